"""How well a rotor's temperature has been followed: its unbroken stretches, the gaps and the joins between
them, and the ramps that were too fast for the readings."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from damage.rotor.conduction import BORE, MEAN, MODES, SURFACE, Conduction
from damage.rotor.creep import creep_factor
from damage.rotor.low_cycle import LowCycleCurve
from dsp.state import Stage
from monitor.points.process import SAME_TIME_NS
from monitor.points.rotor.metal import GAP
from monitor.points.rotor.ramps import FASTEST_K_PER_S
from monitor.points.rotor.runs import GATE_MPA, START_LASTS_NS
from monitor.points.rotor.thermal_fatigue import ThermalRows
from monitor.records.coverage import Coverage
from monitor.records.intervals import ends_ns
from monitor.records.spans import Spans

OPENING_STEPS = 24  # in which the creep of a stretch is kept until its metal has settled
AT_ONCE = np.zeros(1, np.int64), np.zeros(1)  # a hold of no time, before any step

STRETCH = np.dtype(
    [(name, "i8") for name in ("count_ns", "from_ns", "until_ns", "epoch")]
    + [("head_ns", "i8"), ("head_c", "f8"), ("head_lags_k", "f8", 3)]  # its first reading; NaN if none yet
    + [("tail_ns", "i8"), ("tail_c", "f8"), ("modal_lags_k", "f8", MODES)]  # and its last
    + [("steady_k", "f8", 2)]  # the steady differences that its meter then held
    + [("highest_mpa", "f8"), ("opening_mpa", "f8")]  # the second, for as long as a start may last
    + [("opening_creep", "f8", (OPENING_STEPS, 2))]  # at bore and surface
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
    more_creep: np.ndarray
    """At bore and surface, had each joined stretch begun with the temperatures of the one before it."""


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
        self._settle_ns = conduction.settle_ns
        self._stretches, self._gaps, self._ramps = (np.empty(0, each) for each in (STRETCH, GAP, FAST_RAMP))

    def add(
        self, rows: np.ndarray, creep: np.ndarray, steady_k: np.ndarray, thermal: ThermalRows, epoch: int
    ) -> None:
        """`INTERVAL` rows that follow each other without a gap, with their creep at bore and surface."""
        from_ns, row_ends_ns = int(rows["start_ns"][0]), ends_ns(rows)
        metal, goes_on = thermal.metal, self._ending_at(from_ns)
        goes_on &= self._stretches["count_ns"] == thermal.count_ns
        if not goes_on.any():
            new = np.zeros(1, STRETCH)
            new["count_ns"], new["from_ns"], new["head_c"] = thermal.count_ns, from_ns, np.nan
            new["epoch"], self._stretches = epoch, np.concatenate([self._stretches, new])
        own = self._stretches[np.flatnonzero(goes_on)[-1] if goes_on.any() else -1]
        first = metal.believed["time_ns"].searchsorted(own["from_ns"] - SAME_TIME_NS)
        if np.isnan(own["head_c"]) and first < len(metal.believed):
            own["head_ns"], own["head_c"], own["head_lags_k"] = metal.believed[first].item()
        own["until_ns"], own["modal_lags_k"], own["steady_k"] = row_ends_ns[-1], metal.modal_lags_k, steady_k
        own["tail_ns"], own["tail_c"], _ = metal.believed[-1].item()
        own["highest_mpa"] = metal.stress_mpa.max(initial=own["highest_mpa"])
        opening = metal.ends[row_ends_ns <= own["from_ns"] + START_LASTS_NS].max(initial=0)
        own["opening_mpa"] = metal.stress_mpa[:opening].max(initial=own["opening_mpa"])
        steps = (rows["start_ns"] - own["from_ns"]) // (self._settle_ns // OPENING_STEPS)
        np.add.at(own["opening_creep"], steps[steps < OPENING_STEPS], creep.T[steps < OPENING_STEPS])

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

    def continued_from(self, time_ns: int, coverage: Coverage) -> np.void | None:
        """The `STRETCH` that data from this time on would continue."""
        own = self._stretches[self._ending_at(time_ns)]
        own = own[~np.isnan(own["tail_c"]) & coverage.counted.holds(own["until_ns"] - SAME_TIME_NS)]
        return own[own["tail_ns"].argmax()] if len(own) else None

    def judged(self, coverage: Coverage, starts_ns: np.ndarray, curve: LowCycleCurve) -> Followed:
        """Put the stretches in time order, and see what their gaps and joins have hidden."""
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
        later, errors_k, to_come_mpa = self._joins(own[joins], own[joins + 1], coverage)
        errors_mpa = self._mpa_per_k * np.abs(errors_k[:, MEAN] - errors_k[:, SURFACE])
        near_starts = Spans.of(starts_ns - self._settle_ns + 1, starts_ns + self._settle_ns)
        torn = (errors_mpa > GATE_MPA) & ((to_come_mpa > GATE_MPA) | near_starts.holds(later["head_ns"]))
        torn_ns, errors_mpa = later["head_ns"][torn], errors_mpa[torn]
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
            more_creep=self._more_creep(later, errors_k),
        )

    def _joins(
        self, earlier: np.ndarray, later: np.ndarray, coverage: Coverage
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `later` stretches whose opening still counts. For each, how much warmer its surface, mean and
        bore were than it took them to be, and how much further the stress was going."""
        later["until_ns"] = later["head_ns"] + self._settle_ns
        kept, conduction = ~struck_out(later, coverage), self._conduction
        errors_k, to_come_mpa = np.empty((kept.sum(), 3)), np.empty(kept.sum())
        for n, (before, after) in enumerate(zip(earlier[kept], later[kept], strict=True)):
            step_s, rise_k = (after["head_ns"] - before["tail_ns"]) / 1e9, after["head_c"] - before["tail_c"]
            [lags_k], _, [was_k] = conduction.follow(
                before["modal_lags_k"].copy(), np.array([step_s]), np.array([rise_k]), AT_ONCE
            )
            errors_k[n] = after["head_lags_k"] - lags_k
            # The bore's lag shows it, free of the readings' noise.
            grown_k = abs(lags_k[BORE] - lags_k[MEAN]) - abs(was_k[BORE] - was_k[MEAN])
            to_come_mpa[n] = self._mpa_per_k * grown_k * conduction.time_constants_s.max() / step_s
        return later[kept], errors_k, to_come_mpa

    def _more_creep(self, stretches: np.ndarray, errors_k: np.ndarray) -> np.ndarray:
        """Conduction is linear, so an error at the head of a stretch fades by itself, whatever came after."""
        step_s, places = self._settle_ns / OPENING_STEPS / 1e9, [BORE, SURFACE]
        warmer_k = self._conduction.fading(errors_k, (np.arange(OPENING_STEPS) + 0.5) * step_s)[..., places]
        metal_c = (stretches["head_c"][:, None] - stretches["head_lags_k"][:, places])[:, None]
        creep = stretches["opening_creep"]
        return (creep * (creep_factor(creep * 3600 / step_s, metal_c, warmer_k) - 1)).sum(axis=(0, 1))


def _spans(records: np.ndarray) -> Spans:
    return Spans.of(records["from_ns"], records["until_ns"])
