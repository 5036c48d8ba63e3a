"""Doubling the sample rate where a signal holds vibration too fast for a short polynomial to follow.

A converter's anti-alias filter passes up to about 0.4 of its rate, and a long interpolator rebuilds all that.
But it rings about a step, a spike or a clipped crest, which reach up to half the rate. So it is used only
where the fast content ends below `HIGHEST`, or goes on doing so after a blow.

Each sample is judged by its neighbours, wherever blocks end.
"""

import numpy as np

from dsp.jit import inline, single
from dsp.lanes import WIDTH, Lanes, bits, filled, fused, larger, load, smaller, store, where
from dsp.neighbours import REACH, Neighbours, eighth_difference, less, too_rough, turning

HIGHEST = 0.41  # of the sample rate. Doubling goes a little further, so that it overlaps the flag for more
WIDEST = 0.425
TAPS = 18  # on each side of a midpoint
ORDER = 7  # the reach of the filter for what lies above `HIGHEST`
BOX, FAR = 5, 20  # powers are summed over boxes of so many samples, up to this far away
MARGIN = REACH + ORDER + FAR + 1
"""The samples on each side that a judgement needs, with that of the sample before."""
MOST_ABOVE = np.float32(16.0)  # the power that `_ABOVE` adds at `WIDEST`. Noise and steps gain about 200
CLEANLY_BELOW, RINGS_ON = np.float32(4.0), np.float32(0.02)  # the same beside a blow; and of the blow's power
POWER_OF_A_SINE = np.float32(2 * BOX * 230**2 / 2)  # in two boxes, of an amplitude of 1 above `HIGHEST`
GAIN_OF_A_BLOW = np.float32(12**2)  # in the power above `HIGHEST`, by `_ABOVE`: that near 0.45 of the rate
SOON_DIES = np.float32(0.55)  # of its power, 15 samples on
PLATEAU = np.float32(-100)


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
def _about(window: np.ndarray, i: int) -> tuple[Neighbours, Neighbours]:
    here = load(window, i)
    left = less(here, load(window, i - 1), load(window, i - 2), load(window, i - 3), load(window, i - 4))
    right = less(here, load(window, i + 1), load(window, i + 2), load(window, i + 3), load(window, i + 4))
    return left, right


@inline
def _rough_turns(window: np.ndarray, i: int, left: Neighbours, right: Neighbours, least: float) -> Lanes:
    return turning(load(window, i - 1), load(window, i), load(window, i + 1)) & too_rough(left, right, least)


@inline
def rough_bits(window: np.ndarray, i: int, least: float) -> int:
    """Which of `WIDTH` samples from `i` on are turning points that are `too_rough`. That makes all within
    `BOX` of them so. `window` has `MARGIN` more on each side."""
    left, right = _about(window, MARGIN + i)
    return bits(_rough_turns(window, MARGIN + i, left, right, least))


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
        left, right = _about(window, i + REACH)
        beyond = _rough_turns(window, i + REACH, left, right, least)
        store(eighths, i, eighth_difference(left, right))
        # No fast signal rests for three samples, so that is a plateau, which outweighs all about it.
        store(rough, i, where((left[0] == 0) & (right[0] == 0), PLATEAU, where(beyond, 1, filled(single(0)))))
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
def _struck(room: np.ndarray, i: int, here: Lanes) -> Lanes:
    """The power above `HIGHEST` in a blow just before, if that has aliases too and its ringing soon dies.

    Its first crests then do most of the damage, and they are wrong even if doubled.
    """
    blow = _two(room[ABOVE], i)
    rings = _two(room[ABOVE], i + FAR - 4) < CLEANLY_BELOW * here
    dies = _two(room[POWER], i + 2 * FAR + 1 - 2 * BOX) < SOON_DIES * here
    return where((blow > MOST_ABOVE * _two(room[POWER], i)) & rings & dies, blow * (1 / GAIN_OF_A_BLOW), 0)


@inline
def judge(window: np.ndarray, size: int, least: float, room: np.ndarray) -> None:
    """For `size` samples and the one before them: whether each is to be doubled, in the row `FAST`; and in
    `UNRESOLVED` the amplitude² of what is too fast even for that, in lasting vibration or in a blow."""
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
        unresolved = larger(where(fast, 0, lasting), _struck(room, i, here))
        store(room[FAST], i, where(fast, 1, filled(single(0))))
        store(room[UNRESOLVED], i, where(near, unresolved * (1 / POWER_OF_A_SINE), 0))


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
