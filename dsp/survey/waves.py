"""The lines of a wheel's all-blade spectrum at steady speed: travelling waves, and the shaft's motion."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from dsp.survey.cells import MOST_CELLS, SHAFT_ORDERS, Spectra, power_of
from dsp.tip_timing import LEAST_BLADES_FOR_MARKS
from dsp.tip_timing.lines import HALF_WIDTH, PROMINENT, SIDE_LOBE, WHIRL_ORDERS, signed_diameter

MOST_WAVES = 48
SKIRT, LOW_SKIRT = 0.05, 0.3  # of a wave's frequency and amplitude: a peak so near and so low is its own


class Wave(NamedTuple):
    nodal_diameter: int
    frequency_hz: float
    amplitude_turns: float
    """Of a steady sine with the same power."""


class Found(NamedTuple):
    waves: list[Wave]
    in_phase: list[Wave]
    unread_lines: int
    of_shaft: np.ndarray
    """By place: whether it holds a line of the shaft's."""
    of_waves: np.ndarray
    """Likewise, any other line."""


def find_waves(spectra: Spectra) -> Found:
    """Lines are the cells that stand out from the other diameters at their frequency."""
    power, length = power_of(spectra.cells), spectra.length
    size = len(power)
    alike = np.tile(np.median(power.reshape(-1, length), axis=0), spectra.blades)
    prominent = power > np.maximum(spectra.least, PROMINENT * alike)
    prominent &= spectra.blades >= LEAST_BLADES_FOR_MARKS
    places = np.flatnonzero(prominent[: size // 2])
    places = np.sort(places[np.argsort(-power[places])[:MOST_CELLS]])
    orders, fits, best, _ = spectra.read(spectra.cells, places)
    diameters = np.rint(orders - places[:, None] / length).astype(int)
    whirl = (np.abs(diameters) == 1) & (places[:, None] <= WHIRL_ORDERS * length)
    shaft = fits & ((diameters == 0) | whirl) & (len(spectra.behind) > 1)
    of_shaft, of_waves = np.zeros((2, size), bool)
    for mask, chosen in ((of_shaft, places[shaft.any(axis=1)]), (of_waves, places[~shaft.any(axis=1)])):
        mask[chosen] = mask[-chosen] = True

    rows, step_hz = _peaks(spectra, power, places), spectra.speed_hz / length
    waves, in_phase, unread = list[Wave](), list[Wave](), 0
    offsets = np.arange(-HALF_WIDTH, HALF_WIDTH + 1)
    for row in rows:
        near = places[row] + offsets
        own = places[rows[np.abs(near[:, None] - places[rows]).argmin(axis=1)]] == places[row]
        shape = (power[near % size] - spectra.noise).clip(0) * own
        shift, amplitude = shape**2 @ offsets / (shape @ shape) / length, 2 * np.sqrt(shape.sum())
        if fits[row].sum() != 1:
            unread += int(amplitude > LOW_SKIRT * max((w.amplitude_turns for w in waves), default=0))
            continue
        order, diameter = orders[row, best[row]] + shift, diameters[row, best[row]]
        if shaft[row].any():
            hz = (places[row] / length + shift) * spectra.speed_hz
            if hz > 2 * SHAFT_ORDERS * spectra.speed_hz:
                _gather(in_phase, Wave(int(diameter), float(hz), float(amplitude)), step_hz)
        else:
            signed = signed_diameter(int(diameter * np.sign(order)), spectra.blades)
            wave = Wave(signed, float(abs(order) * spectra.speed_hz), float(amplitude))
            _gather(waves, wave, step_hz)
    waves, in_phase = (sorted(each, key=lambda w: -w.amplitude_turns) for each in (waves, in_phase))
    return Found(waves[:MOST_WAVES], in_phase[:MOST_WAVES], unread, of_shaft, of_waves)


def _peaks(spectra: Spectra, power: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The rows of `places` that are the top of a line, the strongest first."""
    peaks = (power == maximum_filter1d(power, HALF_WIDTH - 1, mode="wrap")) & spectra.moving
    peaks &= power > SIDE_LOBE * maximum_filter1d(power, 2 * HALF_WIDTH + 1, mode="wrap")
    # Silent blades echo a line at every other diameter.
    strongest = power.reshape(-1, spectra.length).max(axis=0)[places % spectra.length]
    echo = 2 * (1 / spectra.seen.mean() - 1) ** 2 * strongest
    rows = np.flatnonzero(peaks[places] & (power[places] > echo))
    return rows[np.argsort(-power[places[rows]])]


def _gather(waves: list[Wave], wave: Wave, step_hz: float) -> None:
    """A wave driven by noise has a ragged line, whose peaks are one wave."""
    for n, other in enumerate(waves):
        apart_hz = abs(other.frequency_hz - wave.frequency_hz)
        if other.nodal_diameter != wave.nodal_diameter:
            continue
        if apart_hz < SKIRT * wave.frequency_hz and wave.amplitude_turns < LOW_SKIRT * other.amplitude_turns:
            waves[n] = other._replace(
                amplitude_turns=float(np.hypot(other.amplitude_turns, wave.amplitude_turns))
            )
            return
        if apart_hz <= HALF_WIDTH * step_hz:
            powers = np.square([other.amplitude_turns, wave.amplitude_turns])
            hz = np.average([other.frequency_hz, wave.frequency_hz], weights=powers)
            waves[n] = Wave(wave.nodal_diameter, float(hz), float(np.sqrt(powers.sum())))
            return
    waves.append(wave)
