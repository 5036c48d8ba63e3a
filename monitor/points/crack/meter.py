"""The meter of one crack: it gathers vibration cycles, starts and hot hours for its point."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from acquisition.block import Block
from damage.fracture.propagation import Ranges
from damage.histogram import Cycles
from damage.rotor.creep import METAL_C
from monitor.errors import UserError, did_you_mean
from monitor.points.conditions import Conditions
from monitor.points.contradictions import not_driven, too_cold
from monitor.points.crack.point import CrackPoint
from monitor.points.crack.vibration import NO_VIBRATION, felt, interleaved
from monitor.points.meter import Piece
from monitor.points.point import Changes, Point
from monitor.points.process import ProcessMeter
from monitor.points.tally import PRESENT, Pending
from monitor.records.coverage import UNDATED
from monitor.records.faults import Fault
from monitor.records.intervals import ends_ns
from monitor.records.spans import Spans
from monitor.records.timeline import IMPOSSIBLE_ABOVE
from monitor.settings.cracks import CrackSettings

if TYPE_CHECKING:
    from monitor.settings.root import Settings

SAME_TIME_NS = 1_000_000
COLD_UNDER_LOAD = "the metal reads cold under load"
IDLING = (
    "the speed has read rated for hours without load, so the tachometer may have frozen: a start is charged "
    "when the load comes back. Say whether the machine stood or ran with `bladelife correct`"
)
TOO_SLOW = "there is load without the speed for it: creep is charged at rated speed, and starts may be missed"


class CrackMeter(ProcessMeter):
    """With `vibration`, its intervals are those of the watched point, so that loads keep their order."""

    def __init__(
        self, crack: CrackSettings, settings: "Settings", conditions: Conditions, points: Mapping[str, Point]
    ):
        self._settings, point = crack, CrackPoint(crack, conditions)
        units = dict.fromkeys(crack.process_channels(), "°C")
        clock = set(units) or {
            settings.machine.speed_channel,
            *(channel for wheel in settings.wheels for channel in wheel.channels),
        }
        super().__init__(point, units, () if crack.vibration else clock, crack.interval_s, conditions)
        self._seen: list[tuple[Ranges, np.ndarray, np.ndarray]] = []
        self.watched = _vibrating_point(crack, points) if crack.vibration else None
        if self.watched:
            self.watched.watchers.append(self._watch)
            point.sees_starts_twice = bool(self.watched.static_mpa)

    @property
    def point(self) -> CrackPoint:
        [point] = self.points
        assert isinstance(point, CrackPoint)
        return point

    def _watch(self, cycles: Cycles, ends: np.ndarray, rows: np.ndarray, changes: Changes) -> None:
        """This runs on the watched meter's thread, so it only takes copies."""
        ratio, rows = self._settings.vibration_stress_ratio, rows.copy()
        rows["amplitude_mpa"] *= ratio
        closed, changed = felt(cycles, ratio, True, True), felt(changes[0], ratio, False, True)
        self._seen.append((*interleaved(closed, ends, changed, changes[1]), rows))

    def feed(self, block: Block, pieces: Sequence[Piece]) -> None:
        super().feed(block, pieces)
        self._follow()

    def finish(self) -> None:
        super().finish()
        self._follow()

    def _follow(self) -> None:
        """Book what the watched point has counted since the last call."""
        seen, self._seen = self._seen, []
        for cycles, ends, rows in seen:
            coverage, spans = self.point.coverage, Spans.of(rows["start_ns"], ends_ns(rows))
            if len(rows) and not len(spans & coverage.life):
                continue
            for start_ns, end_ns in spans:
                coverage.count(start_ns, end_ns, SAME_TIME_NS)
                self.position_ns = max(self.position_ns or 0, end_ns)
            coverage.undated |= spans & UNDATED
            self._grow(cycles, ends, rows)

    def unknown(self, rows: np.ndarray) -> np.ndarray:
        return np.isnan(rows["speed_rpm"]) | np.isnan(self._temperature_c(rows))

    def _temperature_c(self, rows: np.ndarray) -> np.ndarray:
        """NaN also for a reading that no metal can have."""
        channel = self._settings.temperature_channel
        values = self.values(channel, rows) if channel else np.zeros(len(rows))
        return np.where(METAL_C.holds(values), values, np.nan)

    def _cold(self, rows: np.ndarray) -> np.ndarray:
        """Cold metal under load is not believed: that time is unobserved, or hot if it has vibration."""
        if self._settings.hot_above_c is None:
            return np.zeros(len(rows), bool)
        temperature_c, unknown = self._temperature_c(rows), np.full(len(rows), np.nan)
        cold = temperature_c < self._settings.hot_above_c
        belied = cold & too_cold(temperature_c, rows["load_mw"], unknown, unknown)
        if self.watched:
            self._flag(rows, belied, f"{COLD_UNDER_LOAD}; such time counts as hot", Fault.CONTRADICTION)
        else:
            self._contradict(rows, belied, COLD_UNDER_LOAD)
        return cold & ~belied

    def book(self, rows: np.ndarray) -> None:
        self._grow(NO_VIBRATION, np.zeros(len(rows), np.int64), rows)

    def _grow(self, cycles: Ranges, ends: np.ndarray, rows: np.ndarray) -> None:
        """A speed that is unknown or too low for the load counts as rated, an unknown temperature as hot."""
        crack = self._settings
        rows["faults"][self.unknown(rows) & (rows["observed_s"] > 0)] |= Fault.STALE_PROCESS
        share = np.nan_to_num(rows["speed_rpm"] / self.conditions.machine.rated_speed_rpm, nan=1.0)
        share[not_driven(rows["load_mw"], np.full(len(rows), np.nan), share)] = 1.0
        rows["faults"][share >= IMPOSSIBLE_ABOVE] |= Fault.OUTSIDE_MODEL
        centrifugal = np.minimum(share, IMPOSSIBLE_ABOVE) ** 2
        hot_h, severity = np.zeros(len(rows)), np.ones(len(rows))
        if crack.norton_exponent and crack.creep_growth_exponent:
            cold = self._cold(rows)
            hot_h = np.where(cold, 0.0, rows["observed_s"] / 3600)
            # Creep growth goes with stress to the power (n + 1) φ.
            severity = centrifugal ** ((crack.norton_exponent + 1) * crack.creep_growth_exponent)
        self.lose(rows[rows["observed_s"] == 0])
        terms = np.array([hot_h, hot_h * severity, self.count_starts(rows)])
        self.point.grow(cycles, ends, rows, terms, np.where(share < IMPOSSIBLE_ABOVE, centrifugal, 1.0))
        false = self.point.false_speeds
        for spans, why in ((false.idling, IDLING), (false.too_slow, TOO_SLOW)):
            if len(spans):
                self._tell(int(spans.starts[-1]), why)

    def settle(self) -> None:
        self._follow()
        super().settle()
        if self.watched:
            tally, ratio = self.point.tallies[self.lane], self._settings.vibration_stress_ratio
            tally.pending = Pending(
                faults=tally.pending.faults | self.watched.tallies[PRESENT].pending.faults
            )
            self.point.still_open = Ranges.joined(
                felt(self.watched.open_cycles(), ratio, True, False),
                *(felt(each.pending.untold, ratio, False, True) for each in self.watched.tallies),
            )

    def forget(self, point: Point) -> None:
        """All that belongs to the part is in its point."""


def _vibrating_point(crack: CrackSettings, points: Mapping[str, Point]) -> Point:
    ids = [id for id, point in points.items() if point.curve]
    if crack.vibration not in ids:
        cure = did_you_mean(str(crack.vibration), ids, "give an id such as g1 or L0/7/1F")
        raise UserError(
            f"crack {crack.name!r}: vibration: there is no gauge or blade point {crack.vibration!r}; {cure}"
        )
    return points[str(crack.vibration)]
