"""How well a rotor's temperature has been followed: its unbroken stretches, the gaps and the joins between
them, and the ramps that were too fast for the readings."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from damage.rotor.conduction import BORE, MEAN, MODES, SURFACE, Conduction
from damage.rotor.low_cycle import LowCycleCurve
from dsp.state import Stage
from monitor.points.process import SAME_TIME_NS
from monitor.points.rotor.metal import GAP
from monitor.points.rotor.ramps import FASTEST_K_PER_S
from monitor.points.rotor.runs import GATE_MPA, START_LASTS_NS
from monitor.points.rotor.thermal_fatigue import ThermalRows
from monitor.records.coverage import Coverage
from monitor.records.spans import Spans

SETTLES_AFTER = 3  # time constants, which leave 5% of an error in the metal's temperatures
AT_ONCE = np.zeros(1, np.int64), np.zeros(1)  # a hold of no time, before any step

STRETCH = np.dtype(
    [(name, "i8") for name in ("count_ns", "from_ns", "until_ns", "epoch")]
    + [("head_ns", "i8"), ("head_c", "f8"), ("head_mpa", "f8")]  # its first reading; NaN if none has come
    + [("tail_ns", "i8"), ("tail_c", "f8"), ("modal_lags_k", "f8", MODES)]  # and its last
    + [("highest_mpa", "f8"), ("opening_mpa", "f8")]  # the second, for as long as a start may last
)
FAST_RAMP = np.dtype(
    [("from_ns", "i8"), ("until_ns", "i8"), ("epoch", "i8"), ("seen_mpa", "f8"), ("fastest_mpa", "f8")]
)


@dataclass(frozen=True)
class Followed:
    """What the stretches show, taken together."""

    seen: Spans
    """The time whose stress is in the count."""
    gaps: Spans
    """Those that have not been filled."""
    hid_rise: bool
    """Whether the temperature rose in one of them."""
    joined: np.ndarray
    """The stretches that follow straight on one of another count."""
    torn_ns: np.ndarray
    """Where a stretch began in a transient, without the temperatures that the one before it ended with."""
    settle_ns: int
    missed_damage: float
    """How much more those joins, and the ramps that were not resolved, may have done."""


def struck_out(records: np.ndarray, coverage: Coverage) -> np.ndarray:
    """Those whose time a later correction has touched."""
    struck = np.zeros(len(records), bool)
    for number, (spans, _) in coverage.struck.items():
        struck |= (records["epoch"] < number) & (
            spans.overlap_ns(records["from_ns"], records["until_ns"]) > 0
        )
    return struck


class Stretches(Stage):
    SAVED: ClassVar = {"stretches": "_stretches", "gaps": "_gaps", "ramps": "_ramps"}

    def __init__(self, conduction: Conduction, mpa_per_k: float, longest_ns: int):
        self._conduction, self._mpa_per_k, self._longest_ns = conduction, mpa_per_k, longest_ns
        self._settle_ns = round(SETTLES_AFTER * conduction.time_constants_s.max() * 1e9)
        self._stretches, self._gaps, self._ramps = (np.empty(0, each) for each in (STRETCH, GAP, FAST_RAMP))

    def add(self, from_ns: int, ends_ns: np.ndarray, thermal: ThermalRows, epoch: int) -> None:
        """Rows that follow each other without a gap."""
        metal, goes_on = thermal.metal, self._ending_at(from_ns)
        goes_on &= self._stretches["count_ns"] == thermal.count_ns
        if not goes_on.any():
            new = np.zeros(1, STRETCH)
            new["count_ns"], new["from_ns"], new["head_c"] = thermal.count_ns, from_ns, np.nan
            new["epoch"], self._stretches = epoch, np.concatenate([self._stretches, new])
        own = self._stretches[np.flatnonzero(goes_on)[-1] if goes_on.any() else -1]
        first = metal.believed["time_ns"].searchsorted(own["from_ns"] - SAME_TIME_NS)
        if np.isnan(own["head_c"]) and first < len(metal.believed):
            own["head_ns"], own["head_c"], lags_k = metal.believed[first].item()
            own["head_mpa"] = self._mpa_per_k * (lags_k[MEAN] - lags_k[SURFACE])
        own["until_ns"], own["modal_lags_k"] = ends_ns[-1], metal.modal_lags_k
        own["tail_ns"], own["tail_c"], _ = metal.believed[-1].item()
        own["highest_mpa"] = metal.stress_mpa.max(initial=own["highest_mpa"])
        opening = metal.ends[ends_ns <= own["from_ns"] + START_LASTS_NS].max(initial=0)
        own["opening_mpa"] = metal.stress_mpa[:opening].max(initial=own["opening_mpa"])

        ramps = []
        for began_ns, ended_ns, change_k, _ in metal.unresolved.tolist():
            lasted_s = (ended_ns - began_ns) / 1e9, abs(change_k) / FASTEST_K_PER_S
            per_k = (self._mpa_per_k * self._conduction.ramp_difference(each) for each in lasted_s)
            ramps.append((began_ns, ended_ns, epoch, *(abs(change_k) * each for each in per_k)))
        self._ramps = np.concatenate([self._ramps, np.array(ramps, FAST_RAMP)])
        self._gaps = np.concatenate([self._gaps, metal.gaps])

    def _ending_at(self, time_ns: int) -> np.ndarray:
        since_ns = time_ns - self._stretches["until_ns"]
        return (since_ns >= -SAME_TIME_NS) & (since_ns <= self._longest_ns)

    def tail_before(self, time_ns: int, coverage: Coverage) -> tuple[int, float, np.ndarray] | None:
        """The last reading, with its lags, of a stretch that data from this time on would continue."""
        own = self._stretches[self._ending_at(time_ns)]
        own = own[~np.isnan(own["tail_c"]) & coverage.counted.holds(own["until_ns"] - SAME_TIME_NS)]
        if not len(own):
            return None
        last = own[own["tail_ns"].argmax()]
        return int(last["tail_ns"]), float(last["tail_c"]), last["modal_lags_k"]

    def judged(self, coverage: Coverage, starts_ns: np.ndarray, curve: LowCycleCurve) -> Followed:
        own = self._stretches[~np.isnan(self._stretches["head_c"])]
        own = own[own["from_ns"].argsort(kind="stable")]
        # A gap within a stretch is one of its temperature alone, which no other data can fill.
        gaps, read = self._gaps, Spans.of(own["head_ns"], own["tail_ns"] + self._longest_ns)
        firsts = own["head_ns"].searchsorted(gaps["from_ns"], "right")
        lasts = own["head_ns"].searchsorted(gaps["until_ns"] - self._longest_ns)
        lengths_ns = gaps["until_ns"] - gaps["from_ns"]
        filled = (lasts > firsts) & (read.overlap_ns(gaps["from_ns"], gaps["until_ns"]) == lengths_ns)

        own = own[own["until_ns"] == np.maximum.accumulate(own["until_ns"])]  # less those within another
        steps_ns = own["head_ns"][1:] - own["tail_ns"][:-1]
        joins = np.flatnonzero(
            (np.diff(own["count_ns"]) != 0) & (steps_ns > 0) & (steps_ns <= self._longest_ns)
        )
        torn_ns, errors_mpa = self._torn(own[joins], own[joins + 1], coverage, starts_ns)
        ramps, highest_mpa = (
            self._ramps[~struck_out(self._ramps, coverage)],
            own["highest_mpa"].max(initial=0),
        )
        more = curve.damage(np.append(ramps["fastest_mpa"], highest_mpa + errors_mpa))
        less = curve.damage(np.append(ramps["seen_mpa"], np.full(len(torn_ns), highest_mpa)))
        return Followed(
            seen=read - _spans(gaps[~filled]) - (coverage.heard - coverage.counted),
            gaps=_spans(gaps[~filled]),
            hid_rise=bool(gaps["hid_rise"][~filled].any()),
            joined=own[joins + 1],
            torn_ns=torn_ns,
            settle_ns=self._settle_ns,
            missed_damage=float((more - less).sum()),
        )

    def _torn(
        self, earlier: np.ndarray, later: np.ndarray, coverage: Coverage, starts_ns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The times of the joins that may have lost a peak, and by how much the stress was wrong at each."""
        later["until_ns"] = later["head_ns"] + self._settle_ns
        kept, conduction, times_ns, errors_mpa = ~struck_out(later, coverage), self._conduction, [], []
        for before, after in zip(earlier[kept], later[kept], strict=True):
            step_s, rise_k = (after["head_ns"] - before["tail_ns"]) / 1e9, after["head_c"] - before["tail_c"]
            [lags_k], _, [was_k] = conduction.follow(
                before["modal_lags_k"].copy(), np.array([step_s]), np.array([rise_k]), AT_ONCE
            )
            error_mpa = abs(self._mpa_per_k * (lags_k[MEAN] - lags_k[SURFACE]) - after["head_mpa"])
            # The bore's lag shows how much further the stress was going, free of the readings' noise.
            grown_k = abs(lags_k[BORE] - lags_k[MEAN]) - abs(was_k[BORE] - was_k[MEAN])
            to_come_mpa = self._mpa_per_k * grown_k * conduction.time_constants_s.max() / step_s
            at_start = (np.abs(starts_ns - after["head_ns"]) < self._settle_ns).any()
            if error_mpa > GATE_MPA and (to_come_mpa > GATE_MPA or at_start):
                times_ns.append(after["head_ns"])
                errors_mpa.append(error_mpa)
        return np.array(times_ns, np.int64), np.array(errors_mpa)


def _spans(records: np.ndarray) -> Spans:
    return Spans.of(records["from_ns"], records["until_ns"])
