"""Resonance curves on a smooth background, fitted to a spectrum by Whittle's likelihood.

    S(f) = B(f) + Σ q · exp(s·x − (x/REACH)⁴) / (((f² − f₀²) / 2f₀)² + (h·f/f₀)²),   x = ln(f/f₀)

h is the half-width, and the logarithmic decrement is 2πh/f₀. The slope s stands for a force that is not
white. ln B is linear between knots. A mean I of n periodogram values adds n·(I/S + ln S) to the cost.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from dsp.survey.gauge_spectrum import Spectrum

REACH = 0.3  # far tails depend on force and filters, so they are left to the background
SLOPE_SPREAD = 3.0  # displacement to acceleration is a slope of 4
KNOT_STEP = 0.2  # in ln f: too wide for the background to follow a mode
KNOT_RISE = 1.5  # in ln S, from one knot to the next
MEDIAN_CELLS = 51
KNOT_STIFFNESS = 0.3  # only enough to hold the background where a peak hides it
WIDEST = 0.06  # half-width over frequency: a decrement of 0.38
NARROWEST = 1e-3  # half-width, in cells of the spectrum
MOST_COUNTS = 100  # no cell is trusted to better than 10%, as the curve is not exact

COARSE_CELL = 0.01  # of the frequency, away from the peaks
CELL_GROWTH = 1.2  # from one cell to the next, away from a peak
FALSE_PEAKS = 1e-3  # the chance of one in a spectrum of noise
LEAST_EXCESS = 1.6  # over the curve, that calls for another peak
APART = 0.04  # in ln f, between peaks that are added at once
MOST_PEAKS, MOST_ROUNDS, MOST_STEPS = 40, 8, 40
SETTLED = 0.05  # fall of the cost in a step
LEAST_GAIN = 12.0  # fall of the cost that earns a peak its place
NEIGHBOURS = 8  # cells to each side, over which a new peak must stand too
MOST_SPLIT, MOST_REOPENED = 6, 3
SURE_GAIN = 1000.0  # of a peak whose place no other could take

FREQUENCY, LOG_WIDTH, LOG_STRENGTH, SLOPE = range(4)


@dataclass(frozen=True)
class Curve:
    knots: np.ndarray
    """In ln f."""
    log_background: np.ndarray
    peaks: np.ndarray
    """A row of f₀, ln h, ln q and s for each."""

    def background(self, frequency_hz: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(np.log(frequency_hz), self.knots, self.log_background))

    def resonances(self, frequency_hz: np.ndarray) -> np.ndarray:
        """A row for each peak."""
        centre_hz, log_width, log_strength, slope = self.peaks.T[:, :, None]
        ratio = frequency_hz / centre_hz
        x = np.log(ratio)
        denominator = (centre_hz * (ratio**2 - 1) / 2) ** 2 + (np.exp(log_width) * ratio) ** 2
        return np.exp(np.maximum(log_strength + slope * x - np.square((x / REACH) ** 2), -200)) / denominator

    def density(self, frequency_hz: np.ndarray) -> np.ndarray:
        return self.background(frequency_hz) + self.resonances(frequency_hz).sum(axis=0)

    def gradient(self, frequency_hz: np.ndarray) -> np.ndarray:
        """Of ln S: a row for each knot, then four for each peak."""
        centre_hz, log_width, _, slope = self.peaks.T[:, :, None]
        ratio, each = frequency_hz / centre_hz, self.resonances(frequency_hz)
        x, offset_hz = np.log(ratio), centre_hz * (ratio**2 - 1) / 2
        damping = (np.exp(log_width) * ratio) ** 2
        denominator = offset_hz**2 + damping
        by_centre = (offset_hz * (ratio**2 + 1) + 2 * damping / centre_hz) / denominator
        by_centre += (4 * x * x * x / REACH**4 - slope) / centre_hz
        by_peaks = np.stack([by_centre * each, -2 * damping / denominator * each, each, x * each], axis=1)
        hats = np.array([np.interp(np.log(frequency_hz), self.knots, row) for row in np.eye(len(self.knots))])
        background = self.background(frequency_hz)
        rows = np.vstack([hats * background, by_peaks.reshape(self.peaks.size, len(frequency_hz))])
        return rows / (background + each.sum(axis=0))


def fit_resonances(spectrum: Spectrum) -> Curve:
    """Peaks are added where the spectrum stands clear of the curve, until it nowhere does."""
    curve = _background_of(spectrum)
    for _ in range(MOST_ROUNDS):
        if not len(new := _excesses(spectrum, curve)[: MOST_PEAKS - len(curve.peaks)]):
            break
        before = len(curve.peaks)
        curve = replace(curve, peaks=np.vstack([curve.peaks, new]))
        for _ in range(2):  # the cells follow the peaks
            curve = _fit(curve, cells_for(spectrum, curve))[0]
            curve = _pruned(curve, cells_for(spectrum, curve))
        if len(curve.peaks) <= before:
            break
    return _thinned(spectrum, _split(spectrum, _reopened(spectrum, curve)))


def cells_for(spectrum: Spectrum, curve: Curve) -> Spectrum:
    """The spectrum in cells that are fine at the curve's peaks and coarse between them."""
    firsts = [spectrum.cells_of(COARSE_CELL)]
    for centre_hz, log_width, *_ in curve.peaks:
        scale_hz = max(np.exp(log_width), _cell_hz(spectrum, centre_hz))
        growth = np.log(CELL_GROWTH)
        steps = np.ceil(np.arcsinh(COARSE_CELL / growth * centre_hz / scale_hz) / growth)
        offsets_hz = scale_hz * np.sinh(growth * np.arange(-steps, steps + 1))
        firsts.append(spectrum.frequency_hz.searchsorted(centre_hz + offsets_hz))
    return spectrum.pooled(np.unique(np.concatenate(firsts).clip(max=len(spectrum.counts) - 1)))


def standard_errors(curve: Curve, cells: Spectrum) -> np.ndarray:
    """Of `curve.peaks`, for a random response, from Fisher's information."""
    gradient = curve.gradient(cells.frequency_hz)
    information = (gradient * cells.counts) @ gradient.T + _prior(curve)
    scale = np.sqrt(information.diagonal()) + 1e-12
    inverse = np.linalg.inv(information / np.outer(scale, scale) + 1e-10 * np.eye(len(scale)))
    return (np.sqrt(abs(inverse.diagonal())) / scale)[len(curve.knots) :].reshape(-1, 4)


def _cell_hz(spectrum: Spectrum, frequency_hz: float | np.ndarray) -> np.ndarray:
    return spectrum.width_hz[spectrum.frequency_hz[:-1].searchsorted(frequency_hz)]


def _background_of(spectrum: Spectrum) -> Curve:
    cells = spectrum.pooled(spectrum.cells_of(COARSE_CELL))
    x = np.log(cells.frequency_hz)
    # A running median removes peaks but keeps the edge of a filter, which needs knots of its own.
    median = scipy.ndimage.median_filter(np.log(cells.density), MEDIAN_CELLS, mode="nearest")
    knots = [0]
    for n in range(1, len(x) - 1):
        steep = abs(median[n + 1] - median[knots[-1]]) > KNOT_RISE and cells.counts[n] > 1
        if steep or x[n] - x[knots[-1]] >= KNOT_STEP:
            knots.append(n)
    knots.append(len(x) - 1)
    return Curve(x[knots], median[knots], np.empty((0, 4)))


def _excesses(spectrum: Spectrum, curve: Curve) -> np.ndarray:
    """First guesses at the peaks that the curve lacks, the surest first."""
    at_hz = cells_for(spectrum, curve).frequency_hz
    expected = np.exp(np.interp(spectrum.frequency_hz, at_hz, np.log(curve.density(at_hz))))
    ratios = replace(spectrum, density=spectrum.density / expected)
    found: list[tuple[float, float, float, float]] = []
    while len(ratios.counts) > 4:
        ratio, counts = ratios.density, ratios.counts
        at = np.flatnonzero((ratio > LEAST_EXCESS) & (ratios.width_hz < 2 * WIDEST * ratios.frequency_hz))
        # On the flank of a peak that is not yet fitted, the neighbours stand as high.
        around = ratio[(at[:, None] + np.arange(-NEIGHBOURS, NEIGHBOURS + 1)).clip(0, len(ratio) - 1)]
        excess = ratio[at] / np.maximum(np.median(around, axis=1), 1)
        chance = scipy.special.gammaincc(counts[at], counts[at] * excess)
        at = at[(excess > LEAST_EXCESS) & (chance < FALSE_PEAKS / (2 * len(spectrum.counts)))]
        evidence = counts[at] * (ratio[at] - 1 - np.log(ratio[at]))
        found += zip(evidence, ratios.frequency_hz[at], ratios.width_hz[at], ratio[at], strict=True)
        ratios = ratios.pooled(np.arange(0, len(ratio), 2))
    peaks: list[list[float]] = []
    for _, centre_hz, width_hz, excess in sorted(found, reverse=True):
        if len(peaks) < MOST_PEAKS and all(abs(centre_hz / peak[FREQUENCY] - 1) > APART for peak in peaks):
            height = (excess - 1) * np.interp(centre_hz, spectrum.frequency_hz, expected)
            peaks.append([centre_hz, np.log(width_hz / 2), np.log(height * width_hz**2 / 4), 0.0])
    return np.reshape(peaks, (-1, 4))


def _gains(curve: Curve, cells: Spectrum) -> np.ndarray:
    """How much the cost would rise without each peak, if nothing else moved."""
    each, background = curve.resonances(cells.frequency_hz), curve.background(cells.frequency_hz)
    ratio = cells.density / (background + each.sum(axis=0))
    without = cells.density / (background + (1 - np.eye(len(each))) @ each)
    return (without - np.log(without) - ratio + np.log(ratio)) @ np.minimum(cells.counts, MOST_COUNTS)


def _pruned(curve: Curve, cells: Spectrum) -> Curve:
    """Without the peaks that have come to fit only the scatter."""
    while len(curve.peaks) and (gains := _gains(curve, cells)).min() < LEAST_GAIN:
        curve = replace(curve, peaks=np.delete(curve.peaks, gains.argmin(), axis=0))
    return curve


def _thinned(spectrum: Spectrum, curve: Curve) -> Curve:
    """Without the peaks whose work a neighbour, or the background, can take over."""
    cells = cells_for(spectrum, curve)
    curve, cost = _fit(_pruned(curve, cells), cells)
    gains = _gains(curve, cells)
    order = np.argsort(-gains)
    curve = replace(curve, peaks=curve.peaks[order])
    for n in np.flatnonzero(gains[order] < SURE_GAIN)[::-1]:
        fewer, cost_of_fewer = _fit(replace(curve, peaks=np.delete(curve.peaks, n, axis=0)), cells)
        if cost_of_fewer < cost + LEAST_GAIN:
            curve, cost = fewer, cost_of_fewer
    return curve


def _reopened(spectrum: Spectrum, curve: Curve) -> Curve:
    """A peak that has shrunk between two cells cannot cross either, so it is tried beyond each."""
    cells = cells_for(spectrum, curve)
    curve, cost = _fit(curve, cells)
    for n in np.argsort(-curve.peaks[:, LOG_STRENGTH])[:MOST_REOPENED]:
        centre_hz, log_width = curve.peaks[n, :LOG_STRENGTH]
        cell_hz = _cell_hz(spectrum, centre_hz)
        for side in (-1, 1) if np.exp(log_width) < cell_hz / 4 else ():
            peaks = curve.peaks.copy()
            peaks[n, :LOG_STRENGTH] = centre_hz + side * cell_hz, np.log(cell_hz / 2)
            if (moved := _fit(replace(curve, peaks=peaks), cells))[1] < cost:
                curve, cost = moved
    return curve


def _prior(curve: Curve) -> np.ndarray:
    """The cost ½·pᵀ·P·p of a kinked background and of steep slopes."""
    count = len(curve.knots)
    prior = np.diag(np.append(np.zeros(count), np.tile([0, 0, 0, SLOPE_SPREAD**-2], len(curve.peaks))))
    kinks = np.diff(np.eye(count), 2, axis=0)
    prior[:count, :count] = KNOT_STIFFNESS * kinks.T @ kinks
    return prior


def _fit(curve: Curve, cells: Spectrum) -> tuple[Curve, float]:
    """Fisher scoring with Marquardt's damping. Also gives the cost."""
    weights, prior, count = np.minimum(cells.counts, MOST_COUNTS), _prior(curve), len(curve.knots)

    def numbers(curve: Curve) -> np.ndarray:
        return np.append(curve.log_background, curve.peaks)

    def cost_of(curve: Curve) -> float:
        ratio = cells.density / curve.density(cells.frequency_hz)
        return weights @ (ratio - np.log(ratio)) + numbers(curve) @ prior @ numbers(curve) / 2

    def moved(curve: Curve, step: np.ndarray) -> Curve:
        """By no more in a step than the curve is nearly linear over."""
        cell_hz = _cell_hz(cells, curve.peaks[:, FREQUENCY])
        most = np.ones_like(curve.peaks)
        most[:, FREQUENCY] = np.maximum(np.exp(curve.peaks[:, LOG_WIDTH]), cell_hz / 2)
        peaks = curve.peaks + step[count:].reshape(-1, 4).clip(-most, most)
        peaks[:, FREQUENCY] = peaks[:, FREQUENCY].clip(*cells.frequency_hz[[0, -1]])
        limits = np.log(NARROWEST * cells.width_hz.min()), np.log(WIDEST * peaks[:, FREQUENCY])
        peaks[:, LOG_WIDTH] = peaks[:, LOG_WIDTH].clip(*limits)
        return Curve(curve.knots, curve.log_background + step[:count].clip(-2, 2), peaks)

    cost, damping = cost_of(curve), 0.01
    for _ in range(MOST_STEPS):
        gradient = curve.gradient(cells.frequency_hz)
        score = gradient @ (weights * (cells.density / curve.density(cells.frequency_hz) - 1))
        score -= prior @ numbers(curve)
        information = (gradient * weights) @ gradient.T + prior
        scale = np.diag(information.diagonal() + 0.1)
        while damping < 1e6:
            trial = moved(curve, np.linalg.solve(information + damping * scale, score))
            if (trial_cost := cost_of(trial)) < cost:
                break
            damping *= 5
        else:
            break
        curve, cost, fall, damping = trial, trial_cost, cost - trial_cost, damping / 5
        if fall < SETTLED:
            break
    return curve, cost


def _split(spectrum: Spectrum, curve: Curve) -> Curve:
    """Two modes that overlap pass for one wide one, which nowhere stands far from the spectrum."""
    centres_hz, widths_hz = curve.peaks[:, FREQUENCY], np.exp(curve.peaks[:, LOG_WIDTH])
    resolved = np.flatnonzero(widths_hz > 2 * _cell_hz(spectrum, centres_hz))
    power = curve.peaks[resolved, LOG_STRENGTH] - curve.peaks[resolved, LOG_WIDTH]
    for n in resolved[np.argsort(-power)][:MOST_SPLIT]:
        cells = cells_for(spectrum, curve)
        curve, cost = _fit(curve, cells)
        peaks = np.vstack([curve.peaks, curve.peaks[n]])
        peaks[[n, -1], FREQUENCY] += np.exp(peaks[n, LOG_WIDTH]) * np.array([-0.6, 0.6])
        peaks[[n, -1], LOG_WIDTH:SLOPE] -= np.log(2)
        two, cost_of_two = _fit(replace(curve, peaks=peaks), cells)
        if cost_of_two < cost - LEAST_GAIN:
            curve = _fit(two, cells_for(spectrum, two))[0]
    return curve
