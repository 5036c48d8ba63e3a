import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from monitor.records.spans import Spans

PAIRS = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), max_size=8)


def made(pairs):
    starts, ends = np.array(pairs, np.int64).reshape(-1, 2).T
    return Spans.of(starts, ends), {time for start, end in pairs for time in range(start, end)}


@given(PAIRS, PAIRS)
def test_spans_are_a_set_of_times(some, others):
    (one, times), (other, other_times) = made(some), made(others)
    for spans, expected in (
        (one, times),
        (one | other, times | other_times),
        (one & other, times & other_times),
        (one - other, times - other_times),
    ):
        assert set(np.flatnonzero(spans.holds(np.arange(42)))) == expected
        assert spans.total_ns() == len(expected)
        assert (np.diff(spans.edges) > 0).all()
        assert spans.overlap_ns(np.array([7]), np.array([30]))[0] == len(expected & set(range(7, 30)))
