import numpy as np
import pytest
from numba import njit

from dsp import lanes
from dsp.lanes import WIDTH, bits, columns, extremes, fused, larger, load, smaller, store, total, where


@njit
def mixed(x, y):
    one, other, found = load(x, 1), load(y, 0), np.empty(4 * WIDTH, x.dtype)
    store(found, 0, abs(2 * one - other) / (other + 0.5))
    store(found, WIDTH, where((one < other) | ~(one == one), one, -1))
    store(found, 2 * WIDTH, larger(one, other))
    store(found, 3 * WIDTH, smaller(one, other))
    return found.reshape(4, WIDTH), bits(one != other), lanes.count(bits(one >= other))


@njit
def gathered(values, places):
    found, four = np.empty(4 * WIDTH, values.dtype), columns(values, places, 2, 3)
    for k in range(4):
        store(found, k * WIDTH, four[k])
    return found.reshape(4, WIDTH), extremes(four[0], four[3])


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_lanes_work_as_numpy_does(dtype):
    x, y = np.random.default_rng(0).integers(-3, 4, (2, WIDTH + 1)).astype(dtype)
    x[4] = y[9] = np.nan
    one, other = x[1:], y[:-1]
    found, unequal, at_least = mixed(x, y)
    expected = [
        np.abs(2 * one - other) / (other + 0.5),
        np.where((one < other) | np.isnan(one), one, -1),
        np.where(one > other, one, other),
        np.where(one < other, one, other),
    ]
    np.testing.assert_array_equal(found, np.array(expected, dtype))
    assert (unequal, at_least) == ((one != other) @ (1 << np.arange(WIDTH)), (one >= other).sum())


@njit
def summed(x, y):
    one, other = load(x, 0), lanes.cast(load(y, 0), np.float64)
    return total(fused(one, other, 3)), bits((one > 0) ^ (other > 1))


def test_lanes_are_fused_and_added_up():
    x, y = np.arange(WIDTH) - 4.0, np.resize(np.array([0, 2, 2**32 - 1], np.uint32), WIDTH)
    assert summed(x, y) == (x @ y + 3 * WIDTH, ((x > 0) ^ (y > 1)) @ (1 << np.arange(WIDTH)))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_columns_are_the_neighbours_of_each_place(dtype):
    random = np.random.default_rng(1)
    values, places = random.normal(size=200).astype(dtype), random.integers(0, 190, WIDTH + 2, np.uint32)
    expected = values[places[2:] + 3 + np.arange(4)[:, None]]
    found, (high, low) = gathered(values, places)
    np.testing.assert_array_equal(found, expected)
    assert (high, low) == (expected[0].max(), expected[3].min())
