"""Results waiting for the store, held within a bound while it is away."""

from collections import defaultdict, deque
from dataclasses import replace

import numpy as np

from damage.sn_curve import SNCurve
from dsp.state import State
from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.records.events import Event, EventKind, note
from monitor.records.intervals import INTERVAL
from monitor.records.ledger import Periods
from monitor.records.signals import Spectrum, Waveform, thinned
from monitor.store.trends import coarsen
from monitor.store.writer import Store

MOST_ROWS = 100_000
PERIOD_COSTS_ROWS = 4
MOST_EVENTS = 20_000
MOST_SPECTRA = 240  # of a gauge, in each series


class Backlog:
    """Later totals and states replace earlier ones, so only trends, spectra and events can grow.

    Past `most_rows`, neighbouring intervals and periods are merged: they get coarser, and sums stay exact.
    Past `most_events`, the oldest are dropped and counted: crossings last, and audit entries never.
    Spectra are thinned as the store thins them.
    """

    def __init__(self, most_rows: int = MOST_ROWS, most_events: int = MOST_EVENTS):
        self._most_rows, self._most_events = most_rows, most_events
        # A checkpoint that has been tried must be tried again unchanged, so nothing is merged into it.
        self._sealed: deque[Checkpoint] = deque()
        self._open: _Merger | None = None

    def __bool__(self) -> bool:
        """Whether anything is waiting."""
        return bool(self._sealed or self._open)

    def add(self, checkpoint: Checkpoint) -> None:
        """Its states are kept as they are, not copied."""
        if checkpoint.retired or checkpoint.renamed:
            self._seal()
            self._sealed.append(checkpoint)
            return
        self._open = self._open or _Merger()
        self._open.thin_spectra()  # only those that have had to wait
        self._open.add(checkpoint)
        if self._open.rows > self._most_rows:
            self._open.coarsen(self._most_rows // 2)
        if len(self._open.events) > self._most_events:
            self._open.drop_events(len(self._open.events) - self._most_events * 3 // 4)

    def flush(self, store: Store) -> int:
        """Commit all that waits and return the bytes written. After `StoreUnavailable`, the rest waits on."""
        size = 0
        while self:
            if not self._sealed:
                self._seal()
            size += store.commit(self._sealed[0])
            self._sealed.popleft()
        return size

    def _seal(self) -> None:
        if self._open:
            self._sealed.append(self._open.checkpoint())
        self._open = None


class _Merger:
    def __init__(self) -> None:
        self.time_ns: int | None = None
        self.points: dict[str, SavedPoint] = {}
        self.states: dict[str, State] = {}
        self.intervals: dict[str, bytearray] = defaultdict(bytearray)
        self.periods: dict[str, list[Periods]] = defaultdict(list)
        self.former: dict[str, SavedPoint] = {}
        self.spectra: dict[tuple[str, bool], list[Spectrum]] = defaultdict(list)
        self.waveforms: dict[str, Waveform] = {}
        self.events: list[Event] = []
        self.rows = self.dropped = 0

    def add(self, checkpoint: Checkpoint) -> None:
        if checkpoint.time_ns is not None:
            self.time_ns = checkpoint.time_ns
        self.points.update((point.id, point) for point in checkpoint.points)
        self.states.update(checkpoint.states)
        for point_id, rows in checkpoint.intervals.items():
            self.intervals[point_id] += rows.tobytes()
            self.rows += len(rows)
        for point_id, periods in checkpoint.periods.items():
            self.periods[point_id].append(periods)
        self.former.update((point.id, point) for point in checkpoint.former)
        self.events += checkpoint.events
        self.waveforms.update(checkpoint.waveforms)
        for point_id, spectra in checkpoint.spectra.items():
            for spectrum in spectra:
                self.spectra[point_id, spectrum.transient].append(spectrum)

    def thin_spectra(self) -> None:
        for held in self.spectra.values():
            if len(held) > MOST_SPECTRA:
                times_ns, peaks_mpa = (
                    np.array([each.time_ns for each in held]),
                    np.array([each.peak_mpa for each in held]),
                )
                held[:] = [held[place] for place in thinned(times_ns, peaks_mpa, MOST_SPECTRA * 7 // 8)]

    def coarsen(self, wanted_rows: int) -> None:
        most = max(wanted_rows // len(self.intervals), 1)
        for point_id, held in self.intervals.items():
            rows = np.frombuffer(held, INTERVAL)
            if len(rows) > most:
                self.intervals[point_id] = bytearray(coarsen(rows, most).tobytes())
        for point_id, parts in self.periods.items():
            if len(periods := Periods.joined(parts)) > most // PERIOD_COSTS_ROWS + 1:
                periods = periods.take(periods.rows["start_ns"].argsort(kind="stable"))
                constants = (self.points.get(point_id) or self.former[point_id]).constants["curve"]
                elapsed_s = periods.rows["duration_s"].cumsum()
                steps = elapsed_s // (elapsed_s[-1] / (most // PERIOD_COSTS_ROWS + 1))
                periods = periods.merged(
                    np.unique(steps, return_index=True)[1], constants and SNCurve(**constants)
                )
            self.periods[point_id] = [periods]
        self.rows = sum(map(len, self.intervals.values())) // INTERVAL.itemsize

    def drop_events(self, count: int) -> None:
        spare = [i for i, event in enumerate(self.events) if event.kind != EventKind.AUDIT]
        dropped = set(sorted(spare, key=lambda i: self.events[i].kind == EventKind.CROSSING)[:count])
        self.events = [event for i, event in enumerate(self.events) if i not in dropped]
        self.dropped += len(dropped)

    def checkpoint(self) -> Checkpoint:
        events = self.events
        if self.dropped:
            message = f"{self.dropped} events were dropped while the store was unavailable"
            events = [*events, note(self.time_ns or 0, "store", message)]
        intervals = {point_id: np.frombuffer(held, INTERVAL) for point_id, held in self.intervals.items()}
        periods = {point_id: Periods.joined(parts) for point_id, parts in self.periods.items()}
        points, former = list(self.points.values()), list(self.former.values())
        spectra: dict[str, list[Spectrum]] = defaultdict(list)
        for (point_id, _), series in self.spectra.items():
            spectra[point_id] += series
        merged = Checkpoint(self.time_ns, points, self.states, intervals, events, periods, former)
        return replace(merged, spectra=spectra, waveforms=self.waveforms)
