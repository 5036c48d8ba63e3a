"""A point's loading in each operating state, which is what its forecast is made from."""

from collections.abc import Mapping

import numpy as np

from damage.forecast.loading import (
    CLASSES,
    LOADING,
    NO_OPEN_CLASSES,
    add_classes,
    add_loading,
    class_centres_mpa,
    classes_of,
    new_run,
    top_class,
    visited,
)
from damage.histogram import Cycles
from damage.sn_curve import SNCurve
from damage.spectrum import AMPLITUDE, STATIC_AMPLITUDE, as_cycles
from monitor.records.ledger import MANY_INTERVALS, Periods
from monitor.records.operating_states import FORMAT_1, LOAD_EDGES_MW, OperatingHistory, has_load

SHARING_ROUNDS = 12
NUDGE, TINY = 1.01, 1e-300


class Loadings:
    def __init__(self, saved: Mapping[int, np.ndarray] | None = None):
        self._saved = dict(saved or {})
        self._table = np.concatenate([np.empty(0, LOADING), *self._saved.values()])
        self._changed: set[int] = set()

    def add(
        self,
        run: np.ndarray,
        open_classes: np.ndarray,
        cycles: Cycles,
        damage: np.ndarray,
        ends: np.ndarray,
        states: np.ndarray,
        rows: np.ndarray,
    ) -> np.ndarray:
        """As `add_loading`, for `INTERVAL` rows in these states."""
        for state in visited(states).tolist():
            self._touch(state)
        self._changed.add(int(run["extreme_state"][0]))
        columns = rows["observed_s"], rows["amplitude_mpa"], rows["load_mw"]
        return add_loading(
            self._table,
            run,
            open_classes,
            cycles.amplitude_mpa,
            cycles.mean_mpa,
            cycles.count,
            damage,
            ends,
            states,
            *columns,
        )

    def _touch(self, state: int) -> None:
        if state not in self._saved and state not in self._table["state"].tolist():
            self._table = np.append(self._table, np.zeros(1, LOADING))
            self._table["state"][-1] = state
        self._changed.add(state)

    def _record(self, state: int) -> np.ndarray:
        self._touch(state)
        place = int(np.flatnonzero(self._table["state"] == state)[0])
        return self._table[place : place + 1]

    @property
    def states(self) -> np.ndarray:
        return np.sort(self._table["state"])

    def saved(self) -> dict[int, np.ndarray]:
        for place, state in enumerate(self._table["state"].tolist()):
            if state in self._changed:
                self._saved[state] = self._table[place : place + 1].copy()
        self._changed.clear()
        return dict(sorted(self._saved.items()))

    def add_strays(self, open_classes: np.ndarray) -> None:
        """Cycles of no interval go to the state with the largest vibration, whose residue they were."""
        if len(self._table):
            record, classes = self._highest(), open_classes[:, 0].astype(int)
            fitting = classes <= top_class(record) + 1
            add_classes(
                record, classes[fitting], cycles=open_classes[fitting, 1], damage=open_classes[fitting, 2]
            )

    def _highest(self) -> np.ndarray:
        places = range(len(self._table))
        return self._record(
            int(self._table["state"][max(places, key=lambda n: top_class(self._table[n : n + 1]))])
        )

    def add_whole(self, state: int, cycles: Cycles, curve: SNCurve, seconds: float) -> None:
        """Cycles of which no intervals are known."""
        record, power = self._record(state), cycles.count * cycles.amplitude_mpa**2
        add_classes(
            record, classes_of(cycles.amplitude_mpa), cycles=cycles.count, damage=curve.damage(cycles)
        )
        record["seconds"] += seconds
        record["weight"] += power.sum()
        record["weighted_mean"] += power @ cycles.mean_mpa

    def recompute(self, before: SNCurve, curve: SNCurve) -> None:
        for state in self._table["state"].tolist():
            record = self._record(state)[0]
            mean_mpa = record["weighted_mean"] / (record["weight"] or 1)
            centres = Cycles(
                class_centres_mpa(record["lowest"] + np.arange(CLASSES)),
                np.full(CLASSES, mean_mpa),
                record["cycles"].copy(),
            )
            was = before.damage(centres)
            # The damage that a class did tells where in it its cycles lay.
            steepness = np.log(
                np.maximum(before.damage(_larger(centres)), TINY) / np.maximum(was, TINY)
            ) / np.log(NUDGE)
            shifts = (np.maximum(record["damage"], TINY) / np.maximum(was, TINY)) ** (
                1 / np.maximum(steepness, 1)
            )
            record["damage"] = curve.damage(
                Cycles(centres.amplitude_mpa * shifts.clip(0.8, 1.25), centres.mean_mpa, centres.count)
            )

    def rebuild(
        self,
        periods: Periods,
        curve: SNCurve,
        history: OperatingHistory,
        seen_s: np.ndarray,
        still_open: Cycles,
    ) -> None:
        """From periods of the ledger, each of which observed so much running time."""
        for state in self._table["state"].tolist():
            record = self._record(state)
            record[:], record["state"] = 0, state
        rows, states = periods.rows, np.array(list(history.spans))
        seconds = np.array(
            [spans.overlap_ns(rows["start_ns"], rows["end_ns"]) for spans in history.spans.values()], float
        ).T
        seconds *= (seen_s / np.maximum(seconds.sum(axis=1), 1))[:, None]
        single, whole = rows["intervals"] == 1, rows["intervals"] >= MANY_INTERVALS
        for n in np.flatnonzero(whole & (seen_s > 0)):
            self.add_whole(FORMAT_1, as_cycles(periods.take(np.array([n])).spectrum), curve, seen_s[n])
        if (chosen := np.flatnonzero(single & (seconds.sum(axis=1) > 0))).size:
            self._add_intervals(
                periods.take(chosen), curve, states[seconds[chosen].argmax(axis=1)], seen_s[chosen], history
            )
        if (chosen := np.flatnonzero(~single & ~whole & (seconds.sum(axis=1) > 0))).size:
            self._share_out(periods.take(chosen), curve, states, seconds[chosen])
        if len(self._table) and len(still_open):  # the forecast adds these by itself
            record = self._highest()
            fitting = classes_of(still_open.amplitude_mpa) <= top_class(record)
            classes, counts, damage = (
                each[fitting]
                for each in (classes_of(still_open.amplitude_mpa), still_open.count, curve.damage(still_open))
            )
            add_classes(record, classes, cycles=-counts, damage=-damage)
            record["cycles"] = record["cycles"].clip(0)
            record["damage"] = record["damage"].clip(0) * (record["cycles"] > 0)

    def _add_intervals(
        self,
        periods: Periods,
        curve: SNCurve,
        states: np.ndarray,
        seen_s: np.ndarray,
        history: OperatingHistory,
    ) -> None:
        cycles, owners = periods.all_cycles()
        rows = np.zeros(len(periods), [(name, "f8") for name in ("observed_s", "amplitude_mpa", "load_mw")])
        rows["observed_s"], rows["amplitude_mpa"] = seen_s, np.nan_to_num(periods.largest_mpa())
        rows["load_mw"] = history.load_mw.at(periods.middles_ns)
        ends = owners.searchsorted(np.arange(len(periods)), "right")
        self.add(new_run(), NO_OPEN_CLASSES, cycles, curve.damage(cycles), ends, states, rows)

    def _share_out(self, periods: Periods, curve: SNCurve, states: np.ndarray, seconds: np.ndarray) -> None:
        """A merged period may span states. Each is taken to have its own rate of cycles in each class,
        fitted to all periods together (a Poisson mixture, by expectation and maximisation)."""
        cycles, owners = periods.all_cycles()
        classes, places = np.unique(classes_of(cycles.amplitude_mpa), return_inverse=True)
        size, power = (len(periods), len(classes)), cycles.count * cycles.amplitude_mpa**2

        def table(values: np.ndarray) -> np.ndarray:
            return np.bincount(owners * len(classes) + places, values, size[0] * size[1]).reshape(size)

        counts, used = table(cycles.count), seconds.any(axis=0)
        states, seconds = states[used], seconds[:, used]
        rates = np.ones((len(states), len(classes)))
        for _ in range(SHARING_ROUNDS if len(states) > 1 else 0):
            rates *= seconds.T @ (counts / np.maximum(seconds @ rates, TINY)) / seconds.sum(axis=0)[:, None]
        expected = np.maximum(seconds @ rates, TINY)
        shared = [rates * (seconds.T @ (each / expected)) for each in (counts, table(curve.damage(cycles)))]
        # Each period's largest cycle is an event, unless it is a start or a stop.
        spectrum = periods.spectrum[
            np.abs(periods.spectrum[:, STATIC_AMPLITUDE]) < periods.spectrum[:, AMPLITUDE] / 10
        ]
        vibrating = np.isin(classes, classes_of(spectrum[:, AMPLITUDE].copy()))
        tops = np.where(counts * vibrating > 0, np.arange(len(classes)), 0).max(axis=1, initial=0)
        events = np.zeros(rates.shape)
        if len(classes):
            np.add.at(events, ((seconds * rates[:, tops].T).argmax(axis=1), tops), 1)
        for n, state in enumerate(states.tolist()):
            record, held = self._record(state), shared[0][n] > 1e-3
            add_classes(
                record,
                classes[held],
                cycles=shared[0][n, held],
                damage=shared[1][n, held],
                events=events[n, held],
            )
            time_s, weight = seconds[:, n].sum(), shared[0][n] @ class_centres_mpa(classes) ** 2
            record["seconds"] += time_s
            record["load_mw_s"] += time_s * (
                LOAD_EDGES_MW[state % 100 :][:2].mean() if has_load(state) else 0
            )
            record["weight"] += weight
            record["weighted_mean"] += weight * (power @ cycles.mean_mpa) / max(power.sum(), TINY)


def _larger(cycles: Cycles) -> Cycles:
    return Cycles(NUDGE * cycles.amplitude_mpa, cycles.mean_mpa, cycles.count)
