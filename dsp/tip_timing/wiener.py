"""The Wiener filter that parts the waves in each bin of the all-blade spectrum, by the probes' phases.

Powers and amplitudes stand in one flat array: by mode, nodal diameter and line, and then the common motion's
by bin.
"""

import numpy as np

from dsp.jit import inner, kernel, on_stack

MOST_PROBES, MOST_WAVES = 32, 33  # in a bin: four for each of eight modes, and the common motion


@inner
def _waves_in(
    bin: int,
    length: int,
    blades: int,
    firsts: np.ndarray,
    powers: np.ndarray,
    places: np.ndarray,
    turns: np.ndarray,
) -> int:
    """List the waves that show in a bin: where their powers stand, and their signed diameters."""
    count, in_phase = 0, False
    for mode in range(len(firsts)):
        for sign in (1, -1):  # a wave shows with its negative frequency too
            lowest = (sign * bin - firsts[mode]) % length
            for line in (lowest, lowest + length):
                diameter = (firsts[mode] + line - sign * bin) // length
                place = (mode * blades + diameter % blades) * 2 * length + line
                if powers[place] > 0:
                    places[count], turns[count] = sign * (place + 1), sign * diameter
                    count, in_phase = count + 1, in_phase or diameter == 0
    place = len(firsts) * blades * 2 * length + bin
    if not in_phase and powers[place] > 0:
        places[count], turns[count] = place + 1, 0
        count += 1
    return count


@kernel
def part_waves(
    probes: tuple[float, ...],
    spectrum: np.ndarray,
    patterns: np.ndarray,
    layout: tuple[int, int, np.ndarray],
    powers: np.ndarray,
    noise: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
    """In each bin, with C = Σ S a aᴴ + noise I = L D Lᴴ for the waves of power S and pattern a:

    each wave's amplitude S aᴴC⁻¹y, and the share S aᴴC⁻¹a of its power that the data decide; C⁻¹y; the mean
    of C⁻¹'s last diagonal element; and the mean of yᴴC⁻¹y for each probe, which is 1 if the powers are right.
    """
    (length, blades, firsts), size = layout, len(probes)
    amplitudes, decided = np.zeros(len(powers), np.complex128), np.zeros(len(powers))
    whitened = np.empty_like(spectrum)
    places, turns = np.empty(MOST_WAVES, np.int64), np.empty(MOST_WAVES, np.int64)
    c = np.empty((size, size), np.complex128)
    y, v = np.empty(size, np.complex128), np.empty(size, np.complex128)
    inverse, misfit, precision = on_stack(MOST_PROBES), 0.0, 0.0
    for bin in range(spectrum.shape[1]):
        count = _waves_in(bin, length, blades, firsts, powers, places, turns)
        for i in range(size):
            for j in range(i + 1):
                c[i, j] = noise if i == j else 0.0
        for wave in range(count):
            a, power = turns[wave] % len(patterns), powers[abs(places[wave]) - 1]
            for i in range(size):
                for j in range(i + 1):
                    c[i, j] += power * (patterns[a, i] * np.conj(patterns[a, j]))
        for i in range(size):
            y[i] = spectrum[i, bin]
            for j in range(i):
                for k in range(j):
                    c[i, j] -= v[k] * np.conj(c[j, k])
                v[j] = c[i, j]
                c[i, j] *= inverse[j]
                c[i, i] -= v[j] * np.conj(c[i, j])
                y[i] -= c[i, j] * y[j]
            inverse[i] = 1 / max(c[i, i].real, noise)
            misfit += (y[i].real ** 2 + y[i].imag ** 2) * inverse[i]
        precision += inverse[size - 1]
        for wave in range(count):
            a, place, found, expected = turns[wave] % len(patterns), abs(places[wave]) - 1, 0j, 0.0
            for i in range(size):
                v[i] = patterns[a, i]
                for j in range(i):
                    v[i] -= c[i, j] * v[j]
                found += np.conj(v[i]) * y[i] * inverse[i]
                expected += (v[i].real ** 2 + v[i].imag ** 2) * inverse[i]
            amplitudes[place] = powers[place] * (found if places[wave] > 0 else np.conj(found))
            decided[place] = powers[place] * expected
        for i in range(size - 1, -1, -1):
            v[i] = y[i] * inverse[i]
            for j in range(i + 1, size):
                v[i] -= np.conj(c[j, i]) * v[j]
            whitened[i, bin] = v[i]
    return amplitudes, decided, whitened, precision / spectrum.shape[1], misfit / spectrum.size


@kernel
def powers_shown(amplitudes: np.ndarray, decided: np.ndarray) -> np.ndarray:
    """Each wave's power as the data show it, smoothed over the next lines."""
    found, shown = amplitudes.real**2 + amplitudes.imag**2, np.zeros(len(decided))
    for i in range(1, len(shown) - 1):
        if decided[i] > 0:
            shown[i] = (found[i - 1] + found[i] + found[i + 1]) / (
                decided[i - 1] + decided[i] + decided[i + 1]
            )
    shown[0], shown[-1] = found[0] / (decided[0] + 1e-300), found[-1] / (decided[-1] + 1e-300)
    return shown
