"""Doubling the sample rate where a signal holds vibration too fast for a short polynomial to follow.

A converter's anti-alias filter passes up to about 0.4 of its rate, and a long interpolator rebuilds all that.
But it rings about a step, a spike or a clipped crest, which reach up to half the rate. So it is used only
where the fast content ends below `HIGHEST`, or goes on doing so after a blow.

Each sample is judged by its neighbours, wherever blocks end.
"""

import numpy as np

from dsp.jit import inline, inner
from dsp.lanes import WIDTH, Lanes, bits, cast, filled, load, own_bits, store, where

HIGHEST = 0.41  # of the sample rate. Doubling goes a little further, so that it overlaps the flag for more
WIDEST = 0.425
TAPS = 18  # on each side of a midpoint
NEAR, ORDER = 4, 7  # the reach of the eighth difference, and of the filter for what lies above `HIGHEST`
BOX, FAR = 5, 20  # powers are summed over boxes of so many samples, up to this far away
MARGIN = NEAR + ORDER + FAR + 1
"""The samples on each side that a judgement needs, with that of the sample before."""
# A sine's eighth difference passes this mix of its second and first at 0.15 of the rate.
BEND, SLOPE = np.float32(0.5), np.float32(0.3)
MOST_ABOVE = np.float32(16.0)  # the power that `_ABOVE` adds at `WIDEST`. Noise and steps gain about 200
CLEANLY_BELOW, RINGS_ON = np.float32(4.0), np.float32(0.02)  # the same beside a blow; and of the blow's power
POWER_OF_A_SINE = np.float32(2 * BOX * 230**2 / 2)  # in two boxes, of an amplitude of 1 above `HIGHEST`
PLATEAU = np.float32(-100)

single = np.float32


def _midpoint_weights() -> np.ndarray:
    """Of each pair of samples less the nearest pair, by least squares over the band."""
    turns = 2 * np.pi * np.linspace(0, WIDEST, 400)
    pairs = 2 * np.cos(np.outer(turns, np.arange(TAPS) + 0.5))
    return np.linalg.lstsq(pairs[:, 1:] - pairs[:, :1], 1 - pairs[:, 0] / 2, rcond=None)[0].astype(single)


def _above_weights() -> np.ndarray:
    """Chebyshev's polynomial in sin²(π f): at most 1 up to `HIGHEST`, and 26 at half the rate."""
    shares = np.fft.rfftfreq(2 * ORDER + 1)
    gains = np.polynomial.Chebyshev.basis(ORDER)(
        2 * (np.sin(np.pi * shares) / np.sin(HIGHEST * np.pi)) ** 2 - 1
    )
    return np.fft.fftshift(np.fft.irfft(gains, 2 * ORDER + 1)).astype(single)


_MIDPOINT, _ABOVE = _midpoint_weights(), _above_weights()


@inner
def _boxed(values: np.ndarray, size: int, sums: np.ndarray) -> None:
    for i in range(size - BOX + 1):
        sums[i] = values[i] + values[i + 1] + values[i + 2] + values[i + 3] + values[i + 4]


@inline
def _pair(window: np.ndarray, i: int, reach: int, here: Lanes) -> tuple[Lanes, Lanes]:
    return cast(load(window, i - reach) - here, single), cast(load(window, i + reach) - here, single)


@inline
def _roughness(window: np.ndarray, i: int, least: float) -> tuple[Lanes, Lanes, Lanes]:
    """From sample `i` on: the eighth difference, whether that is too large, and whether it is a plateau."""
    here = load(window, i)
    (l1, r1), (l2, r2) = _pair(window, i, 1, here), _pair(window, i, 2, here)
    (l3, r3), (l4, r4) = _pair(window, i, 3, here), _pair(window, i, 4, here)
    eighth = -56 * (l1 + r1) + 28 * (l2 + r2) - 8 * (l3 + r3) + (l4 + r4)
    return eighth, abs(eighth) > least + BEND * abs(l1 + r1) + SLOPE * abs(r1 - l1), (l1 == 0) & (r1 == 0)


@inline
def mark_rough(window: np.ndarray, size: int, least: float, room: np.ndarray) -> bool:
    """Whether any of `size` samples is near one that is too rough for the short polynomial.

    `window` has `MARGIN` more on each side. An eighth difference below `least` is too small to matter.
    """
    count = size + 2 * (MARGIN - NEAR)
    for i in range(0, count, WIDTH):
        if bits(_roughness(window, i + NEAR, least)[1]) & own_bits(count - i):
            break
    else:
        return False
    for i in range(0, count, WIDTH):
        eighth, beyond, plateau = _roughness(window, i + NEAR, least)
        store(room[0], i, eighth)
        # No fast signal rests for three samples, so that is a plateau, which outweighs all about it.
        store(room[1], i, where(plateau, PLATEAU, where(beyond, 1, filled(single(0)))))
    return True


@inner
def mark_fast(size: int, room: np.ndarray, fast: np.ndarray, unresolved: np.ndarray) -> bool:
    """After `mark_rough`: whether any is to be doubled. From the sample before them on, `fast` says which,
    and `unresolved` has the amplitude² of lasting vibration that is too fast even for that."""
    eighths, squares, squares_above, rough, power, above = (
        room[0],
        room[2],
        room[3],
        room[4],
        room[1],
        room[5],
    )
    count = size + 2 * (FAR + 1)
    for i in range(count):
        filtered = single(0)
        for k in range(2 * ORDER + 1):
            filtered += _ABOVE[k] * eighths[i + k]
        squares[i], squares_above[i] = eighths[i + ORDER] ** 2, filtered**2
    _boxed(room[1, ORDER:], count, rough)
    _boxed(squares, count, power)
    _boxed(squares_above, count, above)
    found = False
    for i in range(size + 1):
        balance = single(0)
        for k in range(5):
            balance += MOST_ABOVE * power[i + FAR - 12 + BOX * k] - above[i + FAR - 12 + BOX * k]
        here, rings = power[i + FAR - 4] + power[i + FAR + 1], False
        for side in range(2):
            first = i + side * (2 * FAR + 1 - 2 * BOX)
            beside = power[first] + power[first + BOX]
            rings |= (beside > RINGS_ON * here) & (above[first] + above[first + BOX] < CLEANLY_BELOW * beside)
        # The balance is NaN wherever the interpolator would reach a missing sample.
        near = (rough[i + FAR - 4] + rough[i + FAR + 1] > 0) & (balance == balance)
        fast[i] = mark = near & ((balance > 0) | rings)
        # One step or spike is never on both sides.
        lasting = min(power[i + FAR - 14] + power[i + FAR - 9], power[i + FAR + 5] + power[i + FAR + 10])
        unresolved[i] = lasting * (single(1) / POWER_OF_A_SINE) if near & ~mark else single(0)
        found |= bool(mark)
    return found


@inner
def double(window: np.ndarray, size: int, room: np.ndarray, doubled: np.ndarray) -> None:
    """`size` samples, each after the midpoint before it. `window` starts `TAPS` before the first."""
    for i in range(size):
        left, right, total = window[i + TAPS - 1], window[i + TAPS], single(0)
        for k in range(1, TAPS):
            total += _MIDPOINT[k - 1] * (
                single(window[i + TAPS - 1 - k] - left) + single(window[i + TAPS + k] - right)
            )
        room[i] = total + single(right - left) * single(0.5)
    for i in range(size):
        doubled[2 * i], doubled[2 * i + 1] = window[i + TAPS - 1] + room[i], window[i + TAPS]
