"""Doubling the sample rate where a signal holds vibration too fast for a short polynomial to follow.

A converter's anti-alias filter passes up to about 0.4 of its rate, and a long interpolator rebuilds all that.
But it rings about a step, a spike or a clipped crest, which reach up to half the rate. So it is used only
where the fast content ends below `HIGHEST`. Each sample is judged by its neighbours, wherever blocks end.
"""

import numpy as np

from dsp.jit import inner

HIGHEST = 0.41  # of the sample rate. Doubling goes a little further, so that it overlaps the flag for more
WIDEST = 0.425
TAPS = 18  # on each side of a midpoint
NEAR, ORDER, BOX = 4, 7, 5  # the reach of the eighth difference and of the test's filter; half of a sum
MARGIN = NEAR + ORDER + BOX * BOX // 2 + 2
"""The samples on each side that a judgement needs, with that of the sample before."""
# A sine's eighth difference passes this mix of its second and first at 0.15 of the rate.
BEND, SLOPE = np.float32(0.5), np.float32(0.3)
MOST_ABOVE = np.float32(16.0)  # the power that `_ABOVE` adds at `WIDEST`. Noise and steps gain about 200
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
def mark_fast(window: np.ndarray, size: int, least: float, room: np.ndarray, fast: np.ndarray) -> bool:
    """Whether any of `size` samples is to be doubled; if so `fast` says which, from the one before them on.

    `window` has `MARGIN` more on each side. An eighth difference below `least` is too small to matter.
    """
    eighths, rough, spare = room[0], room[1], room[2]
    count, found = size + 2 * (MARGIN - NEAR), False
    for i in range(count):
        here = window[i + NEAR]
        before, after = single(window[i + 3] - here), single(window[i + 5] - here)
        eighths[i] = (
            single(-56) * (before + after)
            + single(28) * (single(window[i + 2] - here) + single(window[i + 6] - here))
            + single(-8) * (single(window[i + 1] - here) + single(window[i + 7] - here))
            + (single(window[i] - here) + single(window[i + 8] - here))
        )
        beyond = abs(eighths[i]) > single(least) + BEND * abs(before + after) + SLOPE * abs(after - before)
        # No fast signal rests for three samples, so that is a plateau, which outweighs all about it.
        rough[i] = PLATEAU if (before == 0) & (after == 0) else single(beyond)
        found |= beyond
    if not found:
        return False

    for i in range(count - 2 * ORDER):
        above = single(0)
        for k in range(2 * ORDER + 1):
            above += _ABOVE[k] * eighths[i + k]
        spare[i] = MOST_ABOVE * eighths[i + ORDER] ** 2 - above**2
    for i in range(count - 2 * ORDER - BOX + 1):
        eighths[i] = spare[i] + spare[i + 1] + spare[i + 2] + spare[i + 3] + spare[i + 4]
    found = False
    for i in range(size + 1):
        balance = near = single(0)
        for k in range(BOX):
            balance += eighths[i + 1 + BOX * k]
        for k in range(2 * NEAR + 1):
            near += rough[i + MARGIN - 1 - 2 * NEAR + k]
        fast[i] = mark = (balance > 0) & (near > 0)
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
