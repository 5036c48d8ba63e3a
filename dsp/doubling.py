"""Doubling the sample rate where a signal holds vibration too fast for a short polynomial to follow.

A converter's anti-alias filter passes up to about 0.4 of its rate, and a long interpolator rebuilds all that.
But it rings about a step, a spike or a clipped crest, which reach up to half the rate. So it is used only
where the fast content ends below `HIGHEST`, or goes on doing so after a blow.

Each sample is judged by its neighbours, wherever blocks end.
"""

import numpy as np

from dsp.jit import inline
from dsp.lanes import WIDTH, Lanes, bits, cast, filled, fused, load, smaller, store, where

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


ROWS = 6
EIGHTHS, ROUGH, POWER, ABOVE, FAST, UNRESOLVED = range(ROWS)
"""The rows of the `room` that `judge` works in."""


@inline
def _pair(window: np.ndarray, i: int, reach: int, here: Lanes) -> tuple[Lanes, Lanes]:
    return cast(load(window, i - reach) - here, single), cast(load(window, i + reach) - here, single)


@inline
def _roughness(window: np.ndarray, i: int, least: float) -> tuple[Lanes, Lanes, Lanes]:
    """From sample `i` on: the eighth difference, whether that is too large, and whether it is a plateau."""
    here = load(window, i)
    (l1, r1), (l2, r2) = _pair(window, i, 1, here), _pair(window, i, 2, here)
    (l3, r3), (l4, r4) = _pair(window, i, 3, here), _pair(window, i, 4, here)
    eighth = fused(-56, l1 + r1, fused(28, l2 + r2, fused(-8, l3 + r3, l4 + r4)))
    rough = abs(eighth) > fused(BEND, abs(l1 + r1), fused(SLOPE, abs(r1 - l1), least))
    return eighth, rough, (l1 == 0) & (r1 == 0)


@inline
def plainly_smooth(window: np.ndarray, i: int, least: float) -> bool:
    """A quicker test, which also shows that none of them, nor their neighbours, is missing."""
    return not bits(~(abs(_roughness(window, MARGIN + i, least)[0]) <= least))


@inline
def rough_bits(window: np.ndarray, i: int, least: float) -> int:
    """Which of `WIDTH` samples from `i` on are too rough for the short polynomial, as are all within `BOX`.

    `window` has `MARGIN` more on each side. An eighth difference below `least` is too small to matter.
    """
    return bits(_roughness(window, MARGIN + i, least)[1])


@inline
def _box(values: np.ndarray, i: int) -> Lanes:
    return (
        load(values, i)
        + load(values, i + 1)
        + load(values, i + 2)
        + load(values, i + 3)
        + load(values, i + 4)
    )


@inline
def _two(boxes: np.ndarray, i: int) -> Lanes:
    return load(boxes, i) + load(boxes, i + BOX)


@inline
def _measure(window: np.ndarray, size: int, least: float, room: np.ndarray) -> None:
    """Boxes of roughness, and of the power of the eighth difference and of its part above `HIGHEST`."""
    eighths, rough, power, above = room[EIGHTHS], room[ROUGH], room[POWER], room[ABOVE]
    for i in range(0, size + 2 * ORDER, WIDTH):
        eighth, beyond, plateau = _roughness(window, i + NEAR, least)
        store(eighths, i, eighth)
        # No fast signal rests for three samples, so that is a plateau, which outweighs all about it.
        store(rough, i, where(plateau, PLATEAU, where(beyond, 1, filled(single(0)))))
    for i in range(0, size, WIDTH):
        eighth = load(eighths, i + ORDER)
        filtered = _ABOVE[ORDER] * eighth
        for k in range(ORDER):
            filtered = fused(_ABOVE[k], load(eighths, i + k) + load(eighths, i + 2 * ORDER - k), filtered)
        store(power, i, eighth * eighth)
        store(above, i, filtered * filtered)
    for i in range(0, size, WIDTH):
        store(rough, i, _box(rough, i + ORDER))
        store(power, i, _box(power, i))
        store(above, i, _box(above, i))


@inline
def _rings(room: np.ndarray, first: int, here: Lanes) -> Lanes:
    beside = _two(room[POWER], first)
    return (beside > RINGS_ON * here) & (_two(room[ABOVE], first) < CLEANLY_BELOW * beside)


@inline
def judge(window: np.ndarray, size: int, least: float, room: np.ndarray) -> None:
    """For `size` samples and the one before them: whether each is to be doubled, in the row `FAST`; and in
    `UNRESOLVED` the amplitude² of lasting vibration that is too fast even for that."""
    _measure(window, size + 2 * (FAR + 1), least, room)
    rough, power, above = room[ROUGH], room[POWER], room[ABOVE]
    for i in range(0, size + 1, WIDTH):
        balance = filled(single(0))
        for first in range(i + FAR - 12, i + FAR + 12, BOX):
            balance = balance + (MOST_ABOVE * load(power, first) - load(above, first))
        here = _two(power, i + FAR - 4)
        rings = _rings(room, i, here) | _rings(room, i + 2 * FAR + 1 - 2 * BOX, here)
        # The balance is NaN wherever the interpolator would reach a missing sample.
        near = (_two(rough, i + FAR - 4) > 0) & (balance == balance)
        fast = near & ((balance > 0) | rings)
        # One step or spike is never on both sides.
        lasting = smaller(_two(power, i + FAR + 5), _two(power, i + FAR - 14))
        store(room[FAST], i, where(fast, 1, filled(single(0))))
        store(room[UNRESOLVED], i, where(near & ~fast, lasting * (1 / POWER_OF_A_SINE), 0))


@inline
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
