"""A gauge's waveform, spectrum and waterfall, as the query table gives them."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter
from sqlalchemy import Connection

from dsp.spectra import LEAST_SAMPLES, amplitude_spectrum, pool_starts
from monitor.records.signals import Spectrum, Waveform
from monitor.records.values import Json, iso_time
from monitor.store import points, spectra
from monitor.store.reader import StoreReader, storable_span
from monitor.store.states import load_corrections

MOST_PEAKS = 8
STANDS_OUT = 5.0  # times the median line; among 100,000 lines of white noise, one rarely does
NOTABLE, ROOM = 0.02, 1.25  # of the highest line; and the margin above the last notable one
FIRST_LINE = 2  # those below hold what is left of the mean
ABOVE_SKIRT = 3.0  # a burst's side lobes stay within twice the level around them
AROUND, LOBE = 17, 9  # lines: four times a tone's width; and enough to bridge the null between two side lobes
DIGITS = 5


def waveform_of(reader: StoreReader, point: str, live: Waveform | None) -> Json:
    """The daemon's `live` samples, or else the stored ones as corrected since."""
    waveform, factor = live, 1.0
    if waveform is None:
        with reader.snapshot() as connection:
            key = points.point_key(connection, reader.key, point)
            if waveform := spectra.load_waveform(connection, key):
                middle_ns = waveform.start_ns + round(len(waveform.stress_mpa) * 5e8 / waveform.rate_hz)
                [factor] = _factors(
                    reader, connection, key, np.array([middle_ns]), np.array([waveform.epoch])
                )
    if waveform is None or not factor:
        return dict.fromkeys(("time", "rate_hz", "speed_rpm", "spectrum")) | {
            "point": point,
            "stress_mpa": [],
        }
    stress_mpa = waveform.stress_mpa.astype(float) * factor
    return {
        "point": point,
        "time": iso_time(waveform.start_ns),
        "rate_hz": waveform.rate_hz,
        "speed_rpm": waveform.speed_rpm,
        "stress_mpa": listed(stress_mpa),
        "spectrum": spectrum_of(stress_mpa, waveform.rate_hz, "amplitude_mpa"),
    }


def spectrum_of(values: np.ndarray, rate_hz: float, name: str) -> Json | None:
    """None if a value is missing or beyond all reason. `name` is that of the amplitudes, with their unit."""
    if len(values) < LEAST_SAMPLES or not np.abs(values).max() < 1e15:
        return None
    amplitudes, offsets = amplitude_spectrum(values)
    step_hz, peaks = rate_hz / len(values), np.flatnonzero(np.isfinite(offsets))
    notable = peaks[(amplitudes[peaks] > _least_notable(amplitudes)) & (peaks >= FIRST_LINE)]
    return {
        "step_hz": step_hz,
        name: listed(amplitudes),
        "content_hz": _content_hz(amplitudes, np.arange(len(amplitudes)) * step_hz, rate_hz),
        "peaks": [
            {"frequency_hz": float((n + offsets[n]) * step_hz), name: float(amplitudes[n])}
            for n in _without_side_lobes(amplitudes, notable)
        ],
    }


def _without_side_lobes(amplitudes: np.ndarray, peaks: np.ndarray) -> list[int]:
    """The strongest peaks that are sharp as a tone's, or that a valley parts from every stronger one."""
    around = median_filter(maximum_filter1d(amplitudes, 2), AROUND, mode="mirror")
    envelope = maximum_filter1d(amplitudes, LOBE)
    kept: list[int] = []
    for n in peaks[(-amplitudes[peaks]).argsort()].tolist():
        valleys = (envelope[min(n, other) : max(n, other) + 1].min() for other in kept)
        if amplitudes[n] > ABOVE_SKIRT * min(around[n], max(valleys, default=0)):
            kept.append(n)
        if len(kept) == MOST_PEAKS:
            break
    return kept


def listed(values: np.ndarray, digits: int = DIGITS) -> list:
    """To so many digits of the usual size, which keeps the JSON short. None stands for what is unknown."""
    known = np.isfinite(values)
    sizes = np.abs(values[known & (values != 0)])
    usual = np.median(sizes[:: len(sizes) // 256 + 1]) if len(sizes) else 1.0
    rounded = values.astype(float).round(int(np.clip(digits - 1 - np.floor(np.log10(usual)), 2, 12)))
    return (rounded if known.all() else np.where(known, rounded, None)).tolist()  # type: ignore[call-overload]


def _least_notable(amplitudes: np.ndarray) -> float:
    return float(max(NOTABLE * amplitudes[FIRST_LINE:].max(), STANDS_OUT * np.median(amplitudes)))


def _content_hz(amplitudes: np.ndarray, frequencies_hz: np.ndarray, rate_hz: float) -> float:
    """A round frequency below which lies all that stands out."""
    notable_hz = frequencies_hz[amplitudes > _least_notable(amplitudes)].max(initial=0)
    if not notable_hz:
        return rate_hz / 2
    rounds = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(ROOM * notable_hz))
    return float(min(rounds[rounds >= ROOM * notable_hz][0], rate_hz / 2))


def waterfall_of(
    reader: StoreReader,
    point: str,
    against: str,
    span_ns: tuple[int | None, int | None],
    to_hz: float | None,
    max_rows: int,
    max_lines: int,
) -> Json:
    """At most `max_rows` of the stored spectra, as corrected since, on one axis of frequency."""
    with reader.snapshot() as connection:
        key = points.point_key(connection, reader.key, point)
        held = spectra.list_spectra(connection, key, *storable_span(*span_ns))
        factors = _factors(reader, connection, key, held["time_ns"], held["epoch"])
        held["peak_mpa"] *= factors
        usable = (factors > 0) & (np.isfinite(held["speed_rpm"]) | (against == "time"))
        held, factors, rows = held[usable], factors[usable], []
        if len(held):
            chosen = (_by_speed if against == "speed" else _by_time)(held, max_rows)
            times_ns = held["time_ns"][chosen].tolist()
            loaded = spectra.load_spectra(connection, key, times_ns)
            rows = [
                (loaded[at], factor)
                for at, factor in zip(times_ns, factors[chosen], strict=True)
                if at in loaded
            ]
    shown = [spectrum for spectrum, _ in rows]
    step_hz, amplitudes = _on_one_grid(shown, to_hz, max_lines) if rows else (None, np.empty((0, 0)))
    return {
        "point": point,
        "against": against,
        "kept": len(held),
        "time": [iso_time(each.time_ns) for each in shown],
        "speed_rpm": [each.speed_rpm for each in shown],
        "step_hz": step_hz,
        "amplitude_mpa": listed(amplitudes * np.array([factor for _, factor in rows])[:, None], 3),
    }


def _by_time(held: np.ndarray, count: int) -> np.ndarray:
    """The strongest of each run of neighbours. Runs are equal in number, so a run-up keeps its share."""
    runs = np.array_split(np.arange(len(held)), min(count, len(held)))
    return np.array([run[held["peak_mpa"][run].argmax()] for run in runs])


def _by_speed(held: np.ndarray, count: int) -> np.ndarray:
    """The latest in each class of speed, slowest first."""
    speeds = held["speed_rpm"][::-1]
    classes = np.rint(speeds / (speeds.max() or 1) * (count - 1))
    return len(held) - 1 - np.unique(classes, return_index=True)[1]


def _on_one_grid(rows: Sequence[Spectrum], to_hz: float | None, most: int) -> tuple[float, np.ndarray]:
    """Columns at whole steps from 0 Hz, with the largest amplitude near each. NaN past half the rate."""
    lines = [each.amplitudes_mpa.astype(np.float32) for each in rows]
    if to_hz is None:
        peak_mpa = max(each.peak_mpa for each in rows)
        to_hz = max(
            _content_hz(own, pool_starts(each.size) * each.rate_hz / each.size, each.rate_hz)
            for each, own in zip(rows, lines, strict=True)
            if each.peak_mpa >= peak_mpa / 10
        )
    to_hz = min(to_hz, max(each.rate_hz for each in rows) / 2)
    finest_hz = min(each.rate_hz / each.size for each in rows)
    step_hz = finest_hz * float(np.ceil(to_hz / finest_hz / (most - 1)))
    edges_hz = (np.arange(int(to_hz / step_hz) + 2) - 0.5) * step_hz
    grid = np.empty((len(rows), len(edges_hz) - 1))
    for row, each, own in zip(grid, rows, lines, strict=True):
        firsts = np.ceil(edges_hz * each.size / each.rate_hz - 1e-6).clip(0)
        starts = np.append(pool_starts(each.size), each.size // 2 + 1)
        row[:] = np.maximum.reduceat(np.append(own, 0), starts.searchsorted(firsts, "right") - 1)[:-1]
        row[firsts[:-1] > each.size // 2] = np.nan
    return step_hz, grid


def _factors(
    reader: StoreReader, connection: Connection, key: int, times_ns: np.ndarray, epochs: np.ndarray
) -> np.ndarray:
    """What the point's corrections multiply the stresses of these times by, which is 0 if struck out."""
    factors = np.ones(len(times_ns))
    if len(times_ns) and (corrections := load_corrections(connection, reader.place, reader.key)):
        own = points.load_point(connection, reader.place, key).state["corrections"]["number"]
        for each in corrections:
            if each.number in own and each.undone_ns is None:
                reached = (epochs < each.number) & (times_ns >= each.from_ns) & (times_ns < each.to_ns)
                factors[reached] *= each.factor or 0.0
    return factors
