"""The waves and modes of a wheel at steady speed.

A probe meets each blade once a revolution, so its spectrum folds into one engine order. That is taken by
blade, or by nodal diameter, which is the all-blade spectrum. In either, a *cell* seldom holds more than one
motion, and the phases exp(2πi ν θ) that it leaves at probes θ turns apart tell which of its *readings*, ν
cycles a revolution, is the true one.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d
from scipy.signal import butter, sosfiltfilt
from scipy.special import gammainccinv, gammaincinv

from dsp.tip_timing import LEAST_BLADES_FOR_MARKS
from dsp.tip_timing.all_blade import QUIET_SHARE
from dsp.tip_timing.disc import band_hz
from dsp.tip_timing.lines import HALF_WIDTH, LEAST_ORDERS, PROMINENT, SIDE_LOBE, WHIRL_ORDERS

SEGMENT_S, SHORTEST = 2.5, 16  # the latter in revolutions
SHAFT_ORDERS = 0.04  # the speed itself changes more slowly; what is faster is jitter or torsion
OUTLIER = 10.0  # mean sizes of the deflections in the revolution: beyond it a pulse is false
STATIC_BINS = 2  # so near an engine order, vibration is not told from drift
FALSE_ALARM, ABOVE_NOISE = 1e-8, 2.0  # for a cell; and its least power, however long the record
USUAL_HZ, MOST_ORDERS = 600.0, 40  # a reading above the first is taken only if none below it fits
DECISIVE, MODEL_ERROR = 12.0, 0.002  # noise variances, and a share of the power, by which a reading must lose
MIXED, MIXED_IF_HIGH = 0.15, 0.03  # the share of a cell that its best reading may leave unexplained
MOST_WAVES, MOST_CELLS, MOST_MODES = 48, 4000, 8
SKIRT, LOW_SKIRT = 0.05, 0.3  # of a wave's frequency and amplitude: a peak so near and so low is its own
MISTUNED = 0.1  # of their frequency: free-standing blades so near it belong to one mode
RIVAL = 0.6  # of a mode's motion: another frequency that fits so much of it is a candidate too
LEAST_MODE = 0.01  # of the strongest mode's power; less may be its echo
CLEAR, LEAST_CELLS = 8.0, 4  # a cell's power over the noise; and the cells of one line and its mirror image
PLAIN = (
    0.3  # a mode is sure if so much of it is in clear cells that it fits, or if it is so much of all motion
)
MANY_CELLS = 40  # so many clear ones are no mimicry, whatever their share
ROUNDING = 1e-10  # turns: a line so low is of the arithmetic
ONE_WAVE = 0.5  # of a mode's power, in one diameter
LEAST_READ = 0.2  # of the motion: if no more can be read, the readings are chance


class Wave(NamedTuple):
    nodal_diameter: int
    frequency_hz: float
    amplitude_turns: float
    """Of a steady sine with the same power."""


class SteadyMode(NamedTuple):
    candidates_hz: tuple[float, ...]
    """Just one if the probes can tell."""
    range_hz: tuple[float, float]
    amplitude_turns: float
    one_wave: bool
    """It may then be a forced response."""
    sure: bool
    """False if it rests on cells that are faint, or in which several motions may mimic it."""


@dataclass(frozen=True)
class Steady:
    speed_hz: float
    amplitude_turns: np.ndarray
    """The all-blade spectrum, in steps of `step_hz`."""
    step_hz: float
    waves: list[Wave]
    in_phase: list[Wave]
    """Of the shaft: its torsion, or its sideways motion if the diameter is not 0."""
    unread_lines: int
    """Those that fit no single diameter, and are not low beside the waves."""
    coupled: bool
    modes: list[SteadyMode]
    unread: bool
    """There is vibration, but too little of it fits any frequency."""


class _Readings(NamedTuple):
    """By cell and reading."""

    orders: np.ndarray
    """Signed. Each differs from the cell's own by a whole number."""
    fits: np.ndarray
    best: np.ndarray
    """By cell."""
    unexplained: np.ndarray
    """By cell: the share of its power, beyond noise, that the best reading leaves."""


def usual_orders(speed_hz: float) -> float:
    """Up to which a frequency is a candidate as soon as it fits."""
    return min(max(LEAST_ORDERS, USUAL_HZ / speed_hz), MOST_ORDERS)


def smoothed(marks_s: np.ndarray) -> np.ndarray:
    """Marks without the sensor's jitter and torsion, whose aliases would show as lines in phase."""
    turns = np.arange(len(marks_s))
    rest_s = marks_s - np.polynomial.Polynomial.fit(turns, marks_s, 3)(turns)
    rough_s = rest_s - sosfiltfilt(butter(4, 2 * SHAFT_ORDERS, output="sos"), rest_s, padlen=len(turns) - 1)
    reach_s = OUTLIER / 2 * np.median(np.abs(rough_s))  # a corner of the speed is kept
    return marks_s - rough_s.clip(-reach_s, reach_s)


def steady_vibration(leads: np.ndarray, behind: np.ndarray, speed_hz: float) -> Steady | None:
    """Of leads in turns, by probe, revolution and blade. None if they are too few."""
    leads = leads[:, :-2]  # the later probes meet the last blades after the last mark
    working = np.isfinite(leads).mean(axis=(1, 2)) > QUIET_SHARE
    if leads.shape[1] < SHORTEST or not working.any():
        return None
    spectra = _Spectra(leads[working], behind[working], speed_hz)
    waves, in_phase, unread_lines, of_shaft, of_waves = spectra.lines()
    by_diameter = spectra.cells * ~of_shaft
    coupled = spectra.blades >= LEAST_BLADES_FOR_MARKS and spectra.is_coupled(by_diameter)
    # A wave on free-standing blades is forced, or flutter. Their own frequencies are in what it leaves.
    modes, unread = spectra.modes(
        by_diameter if coupled else spectra.by_blade(by_diameter * ~of_waves), coupled
    )
    if waves and modes and modes[0].one_wave:  # so strong a wave makes any wheel look coupled
        rest = by_diameter * ~(of_waves | spectra.strongest_diameter(by_diameter))
        if not spectra.is_coupled(rest):
            own, _ = spectra.modes(spectra.by_blade(rest), False)
            decided_hz = np.array([mode.candidates_hz[0] for mode in own if len(mode.candidates_hz) == 1])
            if (np.abs(decided_hz - waves[0].frequency_hz) < band_hz(decided_hz, speed_hz)).any():
                coupled, modes = False, own
    amplitude = 2 * np.sqrt(_power(spectra.cells)[: spectra.cells.shape[-1] // 2] * 1.5)  # Hann's bandwidth
    step_hz = speed_hz / spectra.length
    return Steady(speed_hz, amplitude, step_hz, waves, in_phase, unread_lines, coupled, modes, unread)


def _power(cells: np.ndarray) -> np.ndarray:
    return (cells.real**2 + cells.imag**2).mean(axis=(0, 1))


def _deflections(leads: np.ndarray) -> np.ndarray:
    """Without static positions and false pulses, and with 0 where none came."""
    for _ in range(2):
        seen = np.isfinite(leads)
        leads = leads - np.nansum(leads, axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True).clip(1)
        sizes = np.abs(np.nan_to_num(leads))
        usual = np.maximum(np.median(sizes, axis=(0, 2), keepdims=True), np.median(sizes, axis=(0, 1)))
        leads = np.where(sizes > OUTLIER * usual, np.nan, leads)
    seen = np.isfinite(leads).mean(axis=(1, 2), keepdims=True, dtype=np.float32)
    return np.nan_to_num(leads) / seen.clip(QUIET_SHARE)


class _Spectra:
    """Welch's segments of the all-blade series. Cells are by segment, probe and place, and a place is
    `length` times a diameter or a blade, plus the bin within an engine order."""

    def __init__(self, leads: np.ndarray, behind: np.ndarray, speed_hz: float):
        probes, rows, self.blades = leads.shape
        self.behind, self.speed_hz = behind, speed_hz
        self.length = length = min(max(round(SEGMENT_S * speed_hz), 4 * SHORTEST), rows)
        self.seen = np.isfinite(leads).any(axis=(0, 1))
        series, size = _deflections(leads).reshape(probes, -1), length * self.blades
        taper = np.hanning(size).astype(np.float32)
        taper /= np.sqrt(np.mean(taper**2))
        starts = np.linspace(0, rows - length, int(np.ceil(2 * rows / length)) - 1).astype(int) * self.blades
        self.cells = np.array([fft.fft(series[:, i : i + size] * taper, norm="forward") for i in starts])
        self.segments = 1 + 1.8 * (rows / length - 1)  # as many independent ones would do as well
        power, freedom = _power(self.cells), self.segments * probes
        self.noise = (
            np.quantile(power, QUIET_SHARE) * freedom / gammaincinv(freedom, QUIET_SHARE) + ROUNDING**2
        )
        self.least = self.noise * max(gammainccinv(freedom, FALSE_ALARM) / freedom, ABOVE_NOISE)
        bins = np.arange(size) % length
        self.moving = np.minimum(bins, length - bins) > STATIC_BINS

    def by_blade(self, cells: np.ndarray) -> np.ndarray:
        """The same motion by blade, each with a phase of its own."""
        table = cells.reshape(*cells.shape[:2], self.blades, self.length)
        return fft.ifft(table, axis=2, norm="ortho").reshape(cells.shape)

    def strongest_diameter(self, cells: np.ndarray) -> np.ndarray:
        """By place: whether it is of that diameter, or of its mirror image."""
        rows = np.arange(cells.shape[-1]) // self.length
        row = np.bincount(rows, _power(cells) * self.moving).argmax()
        return (rows == row) | (rows == self.blades - 1 - row)

    def is_coupled(self, by_diameter: np.ndarray) -> bool:
        """By Whittle's likelihood, which is the greater where the power lies in fewer cells."""
        seen = self.moving & np.repeat(self.seen, self.length)
        as_disc = np.log(_power(by_diameter)[self.moving] + self.least).mean()
        scale = self.seen.mean()  # silent blades leave all the power to the others
        return bool(as_disc < np.log(_power(self.by_blade(by_diameter))[seen] * scale + self.least).mean())

    def _read(self, cells: np.ndarray, places: np.ndarray) -> _Readings:
        probes, fraction = len(self.behind), places % self.length / self.length
        whole = np.arange(-MOST_ORDERS, MOST_ORDERS)
        orders = fraction[:, None] + whole
        turned = cells[..., places] * np.exp(-2j * np.pi * np.outer(self.behind, fraction))
        cross = np.einsum("spc,sqc->cpq", turned, turned.conj()) / len(cells)
        steering = np.exp(2j * np.pi * np.outer(self.behind, whole))
        total = np.einsum("cpp->c", cross).real[:, None]
        misfit = total - (steering.conj() * (cross @ steering)).sum(axis=1).real / probes
        excess = (misfit - (probes - 1) * self.noise).clip(0)
        usual = np.abs(orders) <= usual_orders(self.speed_hz)
        fits_usual = (usual & (excess < MIXED * total)).any(axis=1, keepdims=True)
        clean = (excess < MIXED_IF_HIGH * total) & (probes > 2)
        only_high = clean.any(axis=1, keepdims=True) & ~(fits_usual & self._near(misfit, total) & usual).any(
            axis=1, keepdims=True
        )
        misfit = np.where(usual | only_high, misfit, np.inf)
        unexplained = (misfit.min(axis=1) - (probes - 1) * self.noise) / total[:, 0]
        fits = self._near(misfit, total) & (fits_usual | only_high)
        return _Readings(orders, fits, misfit.argmin(axis=1), unexplained)

    def _near(self, misfit: np.ndarray, total: np.ndarray) -> np.ndarray:
        """Which readings the best does not beat. What it leaves unexplained may have misled it."""
        best, others = misfit.min(axis=1, keepdims=True), len(self.behind) - 1
        noise = np.maximum(self.noise, best / max(others, 1))
        unexplained = (best - others * self.noise).clip(0)
        return misfit <= best + unexplained + DECISIVE * noise / self.segments + MODEL_ERROR * total

    def lines(self) -> tuple[list[Wave], list[Wave], int, np.ndarray, np.ndarray]:
        """The waves, the shaft's lines and the number of neither; and the places of the last two's power."""
        power, length = _power(self.cells), self.length
        size = len(power)
        alike = np.tile(np.median(power.reshape(-1, length), axis=0), self.blades)
        prominent = (power > np.maximum(self.least, PROMINENT * alike)) & (
            self.blades >= LEAST_BLADES_FOR_MARKS
        )
        places = np.flatnonzero(prominent[: size // 2])
        places = np.sort(places[np.argsort(-power[places])[:MOST_CELLS]])
        orders, fits, best, _ = self._read(self.cells, places)
        diameters = np.rint(orders - places[:, None] / length).astype(int)
        whirl = (np.abs(diameters) == 1) & (places[:, None] <= WHIRL_ORDERS * length)
        shaft = fits & ((diameters == 0) | whirl) & (len(self.behind) > 1)
        of_shaft, of_waves = np.zeros((2, size), bool)
        for mask, chosen in ((of_shaft, places[shaft.any(axis=1)]), (of_waves, places[~shaft.any(axis=1)])):
            mask[chosen] = mask[-chosen] = True

        strongest = power.reshape(-1, length).max(axis=0)[places % length]
        peaks = (power == maximum_filter1d(power, HALF_WIDTH - 1, mode="wrap")) & self.moving
        peaks &= power > SIDE_LOBE * maximum_filter1d(power, 2 * HALF_WIDTH + 1, mode="wrap")
        # Silent blades echo a line at every other diameter.
        rows = np.flatnonzero(
            peaks[places] & (power[places] > 2 * (1 / self.seen.mean() - 1) ** 2 * strongest)
        )
        rows = rows[np.argsort(-power[places[rows]])]
        waves, in_phase, unread = list[Wave](), list[Wave](), 0
        offsets = np.arange(-HALF_WIDTH, HALF_WIDTH + 1)
        for row in rows:
            near = places[row] + offsets
            own = places[rows[np.abs(near[:, None] - places[rows]).argmin(axis=1)]] == places[row]
            shape = (power[near % size] - self.noise).clip(0) * own
            shift, amplitude = shape**2 @ offsets / (shape @ shape) / length, 2 * np.sqrt(shape.sum())
            if fits[row].sum() != 1:
                unread += int(amplitude > LOW_SKIRT * max((w.amplitude_turns for w in waves), default=0))
                continue
            order, diameter = orders[row, best[row]] + shift, diameters[row, best[row]]
            if shaft[row].any():
                hz = (places[row] / length + shift) * self.speed_hz
                if hz > 2 * SHAFT_ORDERS * self.speed_hz:
                    _gather(
                        in_phase, Wave(int(diameter), float(hz), float(amplitude)), self.speed_hz / length
                    )
            else:
                signed = (int(diameter * np.sign(order)) + self.blades // 2) % self.blades - self.blades // 2
                wave = Wave(signed, float(abs(order) * self.speed_hz), float(amplitude))
                _gather(waves, wave, self.speed_hz / length)
        waves, in_phase = (sorted(each, key=lambda w: -w.amplitude_turns) for each in (waves, in_phase))
        return waves[:MOST_WAVES], in_phase[:MOST_WAVES], unread, of_shaft, of_waves

    def modes(self, cells: np.ndarray, coupled: bool) -> tuple[list[SteadyMode], bool]:
        """Each cell votes with its power for every frequency that fits it. The strongest mode comes first."""
        power = _power(cells)
        places = np.flatnonzero((power > self.least) & self.moving)
        places = places[np.argsort(-power[places])[:MOST_CELLS]]
        if not len(places):
            return [], False
        orders, fits, _, unexplained = self._read(cells, places)
        weights, hz = power[places] - self.noise, np.abs(orders) * self.speed_hz
        slow = np.abs(orders) <= WHIRL_ORDERS
        drift = (fits & (np.abs(orders) < 2 * SHAFT_ORDERS)).any(axis=1) & (len(self.behind) > 1)
        fits, weights = fits & ~slow, weights * ~drift
        clean = (unexplained < MIXED_IF_HIGH) & (power[places] > CLEAR * self.noise)
        total = weights.sum()
        if weights @ fits.any(axis=1) < LEAST_READ * weights.sum():
            return [], True
        grid_hz = np.geomspace(WHIRL_ORDERS, MOST_ORDERS, 400) * self.speed_hz
        reach_hz = np.minimum(MISTUNED * grid_hz, self.speed_hz / 4)  # short of the next alias
        cell, reading = np.nonzero(fits)
        votes = np.zeros((len(grid_hz), len(places)), bool)
        for row, (middle, reach) in enumerate(zip(grid_hz, reach_hz, strict=True)):
            votes[row, cell[np.abs(hz[cell, reading] - middle) < reach]] = True

        def nearest(middle_hz: float, reach_hz: float, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Which cells fit a frequency so near, and those frequencies."""
            away = np.where(fits, np.abs(hz - middle_hz), np.inf)
            own = (away.min(axis=1) < reach_hz) & (weights > 0)
            return own, hz[own, away[own].argmin(axis=1)]

        def gathered(middle_hz: float, reach_hz: float, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """The same cells, and the 5%, 50% and 95% points of their frequencies."""
            own, own_hz = nearest(middle_hz, reach_hz, weights)
            return own, np.quantile(own_hz, [0.05, 0.5, 0.95], weights=weights[own], method="inverted_cdf")

        found, least = list[SteadyMode](), 0.0
        while len(found) < MOST_MODES and (support := votes @ weights).max() > least:
            top = int(support.argmax())
            core, (_, middle_hz, _) = gathered(grid_hz[top], reach_hz[top], weights)
            candidates_hz, rivals = [float(middle_hz)], votes @ (weights * core)
            needed = RIVAL * rivals[top]
            rivals[np.abs(grid_hz - middle_hz) < 2 * reach_hz] = 0
            while rivals[rival := int(rivals.argmax())] > needed:
                candidates_hz.append(float(gathered(grid_hz[rival], reach_hz[rival], weights * core)[1][1]))
                rivals[np.abs(grid_hz - candidates_hz[-1]) < 2 * reach_hz] = 0
                rivals[rival] = 0
            family_hz = float(band_hz(middle_hz, self.speed_hz)) if coupled else MISTUNED * middle_hz
            own, (low_hz, middle_hz, high_hz) = gathered(middle_hz, family_hz, weights)
            if len(candidates_hz) == 1:  # a family's median lies high, where its diameters crowd
                bulk, own_hz = nearest(middle_hz, (MISTUNED if coupled else SKIRT) * middle_hz, weights)
                candidates_hz = [float(np.average(own_hz, weights=weights[bulk]))]
            by_diameter = np.bincount(
                np.minimum(places, len(power) - places)[own] // self.length, weights[own]
            )
            mixed = np.average(unexplained[own], weights=weights[own]) > MIXED_IF_HIGH
            plain = (own & clean).sum() >= LEAST_CELLS and weights @ (own & clean) > PLAIN * weights[
                own
            ].sum()
            plain |= (own & clean).sum() >= MANY_CELLS
            bulky = own.sum() >= LEAST_CELLS / PLAIN and weights[own].sum() > PLAIN * total and not mixed
            found.append(
                SteadyMode(
                    tuple(sorted(candidates_hz)),
                    (float(low_hz), float(high_hz)),
                    float(np.sqrt(2 * weights[own].sum())),
                    bool(coupled and by_diameter.max() > ONE_WAVE * by_diameter.sum()),
                    bool(plain or bulky),
                )
            )
            least = max(least, LEAST_MODE * weights[own].sum())
            weights = weights * ~(own | core)
        return sorted(found, key=lambda mode: -mode.amplitude_turns), False


def _gather(waves: list[Wave], wave: Wave, step_hz: float) -> None:
    """A wave driven by noise has a ragged line, whose peaks are one wave."""
    for n, other in enumerate(waves):
        apart_hz = abs(other.frequency_hz - wave.frequency_hz)
        if other.nodal_diameter != wave.nodal_diameter:
            continue
        if apart_hz < SKIRT * wave.frequency_hz and wave.amplitude_turns < LOW_SKIRT * other.amplitude_turns:
            return
        if apart_hz <= HALF_WIDTH * step_hz:
            powers = np.square([other.amplitude_turns, wave.amplitude_turns])
            hz = np.average([other.frequency_hz, wave.frequency_hz], weights=powers)
            waves[n] = Wave(wave.nodal_diameter, float(hz), float(np.sqrt(powers.sum())))
            return
    waves.append(wave)
