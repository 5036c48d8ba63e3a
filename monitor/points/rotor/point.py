"""A rotor as a point. Its damage is the creep of the worse of bore and surface, plus the fatigue of its
speed cycles and of its thermal cycles."""

from dataclasses import dataclass, replace

import numpy as np

from damage.rotor.low_cycle import LowCycleCurve
from damage.spectrum import NO_RESIDUE, NO_SPECTRUM, STRESS
from dsp.state import State, nested, under
from monitor.points.point import LEAST_DOUBTED, MUCH_DOUBTED, Point
from monitor.points.process import running_sum
from monitor.points.rotor.metal import conduction_of, longest_step_ns, mpa_per_k
from monitor.points.rotor.residues import Residues
from monitor.points.rotor.runs import RUN
from monitor.points.rotor.starts import (
    ASSUMED_RISE_S,
    ASSUMED_RISES_K,
    judged_starts,
    shares_of,
    start_prices,
)
from monitor.points.rotor.stretches import Followed, Stretches
from monitor.points.rotor.thermal_fatigue import ThermalRows, curve_of, recount
from monitor.records.checkpoint import SavedPoint
from monitor.records.exposure import Exposure
from monitor.records.faults import DOUBTED, Fault
from monitor.records.figures import Figures, Kind
from monitor.records.intervals import ends_ns
from monitor.records.ledger import Periods
from monitor.records.operating_states import LOAD_EDGES_MW
from monitor.records.starts import NO_STARTS, StartKind
from monitor.settings.rotors import RotorSettings

BORE, SURFACE, STARTS, FATIGUE, EARLIER_STARTS = range(5)
"""The last are those that a store of format 1 had counted, before the machine had a timeline."""

THERMAL = np.dtype(
    [(name, "f8") for name in ("damage", "largest_mpa", "observed_s", "start_price", "across", "missed")]
)
"""The last three are for the forecast: the thermal damage of a start of unknown kind, that of the cycles
across stretches which came out of order, and how much more may have been missed."""
BY_LOAD = np.dtype([("seconds", "f8"), ("load_mw_s", "f8"), ("creep", "f8", 2)])
"""For each band of load, with the creep at bore and surface."""


@dataclass(frozen=True)
class _Review:
    """What the timeline and the stretches, taken whole, add to the sums. It needs a low-cycle curve."""

    exposure: Exposure
    starts: np.ndarray
    """Each `START` but one that is still to be booked."""
    followed: Followed | None = None
    start_price: float = 0.0
    """The thermal damage of a start of unknown kind."""
    estimated: float = 0.0
    """The thermal damage that is charged for starts that were not measured."""
    across: float = 0.0


class RotorPoint(Point):
    def __init__(self, rotor: RotorSettings, recent_h: float, stale_after_s: float):
        self._starts_to_crack, self._longest_ns = rotor.starts_to_crack, longest_step_ns(stale_after_s)
        self._booked_within_ns = round((rotor.interval_s + stale_after_s) * 1e9)
        self._conduction, self._mpa_per_k = conduction_of(rotor), mpa_per_k(rotor)
        per_k = self._mpa_per_k * self._conduction.ramp_difference(ASSUMED_RISE_S) if rotor.transient else 0
        self._assumed_mpa = per_k * ASSUMED_RISES_K
        constants = rotor.model_dump(exclude={"name", "interval_s", "k_d_cov"}, exclude_none=True)
        super().__init__(
            rotor.name,
            Kind.ROTOR,
            k_d=rotor.k_d,
            earlier_damage=rotor.earlier_damage,
            constants=constants | {"scatter": {"k_d_cov": rotor.k_d_cov}},
            recent_h=recent_h,
        )

    @property
    def low_cycle(self) -> LowCycleCurve | None:
        return curve_of(self.constants)

    def renew(self, fresh_part: bool = False) -> None:
        super().renew(fresh_part)
        self._sums, self._thermal, self._runs = np.zeros(5), np.zeros(1, THERMAL), np.empty(0, RUN)
        self._by_load = np.zeros(len(LOAD_EDGES_MW), BY_LOAD)
        self.stretches = Stretches(self._conduction, self._mpa_per_k, self._longest_ns)
        self._residues, self._review = Residues(self._longest_ns), _Review(Exposure(), NO_STARTS)

    def age(
        self, rows: np.ndarray, terms: np.ndarray, steady_k: np.ndarray, thermal: ThermalRows | None
    ) -> None:
        """Book `INTERVAL` rows, with the creep at bore and surface and the starts in each."""
        rows["damage"], rows["cycles"] = self._add(terms), terms[STARTS]
        if thermal:
            rows["damage"] += thermal.damage
            self._add_thermal(rows, thermal)
            self.stretches.add(rows, terms[:STARTS], steady_k, thermal, self.epoch or 0)
        self._add_by_load(rows, terms)
        unusable = rows["observed_s"] == 0
        self.book(rows, unusable)
        periods = self.ledger_rows(rows, unusable)
        periods["terms"], periods["damage"] = terms.T, rows["damage"]
        periods["doubted_damage"] = rows["damage"] * (rows["faults"] & DOUBTED > 0)
        if thermal:
            for column in ("classes", "points"):
                periods[column] = thermal.cycles.rows[column]
        self.log(
            replace(thermal.cycles, rows=periods) if thermal else Periods(periods, NO_SPECTRUM, NO_RESIDUE)
        )

    def _add(self, terms: np.ndarray) -> np.ndarray:
        fatigue = terms[STARTS] / self._starts_to_crack
        sums = running_sum(self._sums[:EARLIER_STARTS], np.vstack([terms, fatigue]))
        self._sums[:EARLIER_STARTS] = sums[:, -1]
        return np.diff(sums[:STARTS].max(axis=0)) + fatigue

    def _add_thermal(self, rows: np.ndarray, thermal: ThermalRows) -> None:
        total = self._thermal[0]
        total["damage"] = running_sum(total["damage"], thermal.damage)[-1]
        total["observed_s"] = running_sum(total["observed_s"], rows["observed_s"])[-1]
        total["largest_mpa"] = np.abs(thermal.cycles.residue[:, STRESS]).max(initial=total["largest_mpa"])
        again = np.isin(self._runs["up_ns"], thermal.runs["up_ns"]) & np.isin(
            self._runs["epoch"], thermal.runs["epoch"][:1]
        )
        self._runs = np.concatenate([self._runs[~again], thermal.runs])
        from_ns, until_ns = int(rows["start_ns"][0]), int(ends_ns(rows)[-1])
        self._residues.add(thermal.count_ns, from_ns, until_ns, thermal.cycles.residue)

    def _add_by_load(self, rows: np.ndarray, terms: np.ndarray) -> None:
        known = (rows["observed_s"] > 0) & ~np.isnan(rows["load_mw"])
        load_mw, seconds = rows["load_mw"][known].clip(0), rows["observed_s"][known]
        bands = LOAD_EDGES_MW.searchsorted(load_mw, "right") - 1
        np.add.at(self._by_load["seconds"], bands, seconds)
        np.add.at(self._by_load["load_mw_s"], bands, load_mw * seconds)
        for place in (BORE, SURFACE):
            np.add.at(self._by_load["creep"][:, place], bands, terms[place, known])

    def rebuild(self, periods: Periods, watched: Periods | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The ledger holds no loads, so creep by load is learnt anew."""
        self._sums[:EARLIER_STARTS], self._by_load[:] = 0, 0
        damage, residue_mpa = self._add(periods.rows["terms"].T), np.empty(0)
        total = float(damage.sum())
        if curve := self.low_cycle:
            thermal, residue_mpa = recount(periods, curve)
            self._residues.rebuild(periods)
            damage, self._thermal["damage"] = damage + thermal, thermal.sum()
            self._thermal["largest_mpa"] = np.abs(periods.residue[:, STRESS]).max(initial=0)
        self._rebook(
            periods.rows, damage, total + float(self._thermal[0]["damage"]), float(self._sums[STARTS])
        )
        return damage, residue_mpa

    def recount(self, periods: Periods, old_curve: LowCycleCurve, open_runs: list[np.ndarray]) -> None:
        """Work the thermal damage out again with the curve now in force. A run is taken as one cycle."""
        curve = self.low_cycle
        assert curve is not None
        before = self.measured()[0]
        after = float(recount(periods, curve)[0].sum()) - self._residues.across(curve)
        self.amend(after - float(self._thermal[0]["damage"]), 0.0)
        self._thermal["damage"] = after
        for name in ("recent_damage", "doubted_damage"):
            self._totals[name] *= self.measured()[0] / before if before else 1
        for runs in (self._runs, *open_runs):
            runs["damage"] = curve.damage(old_curve.range_mpa(runs["damage"]))

    def _reviewed(self, exposure: Exposure) -> _Review:
        if (curve := self.low_cycle) is None:
            return _Review(exposure, NO_STARTS)
        followed = self.stretches.judged(self.coverage, exposure.starts_ns, curve)
        ahead_ns, assumed = exposure.starts_ns - self.last_ns, curve.damage(self._assumed_mpa)
        due = exposure.starts_ns[(ahead_ns < 0) | (ahead_ns > self._booked_within_ns)]
        counted, across = float(self._thermal[0]["damage"]), self._residues.across(curve)
        runs = shares_of(self._runs, curve, counted, across)
        starts = judged_starts(due, runs, self.coverage, followed, counted + across, assumed)
        price = float(start_prices(starts, assumed)[StartKind.UNKNOWN])
        estimated = float(starts["estimated"].sum() + price * self._sums[EARLIER_STARTS])
        return _Review(exposure, starts, followed, price, estimated, across)

    def _creep(self) -> list[float]:
        """At bore and surface."""
        followed = self._review.followed
        return (self._sums[:STARTS] + (followed.more_creep if followed else 0)).tolist()

    def _unbooked_fatigue(self, exposure: Exposure) -> tuple[float, float]:
        """Its damage and its starts: fewer than none, where a stop has turned out not to be one."""
        starts = len(exposure.starts_ns) + float(self._sums[EARLIER_STARTS] - self._sums[STARTS])
        return starts / self._starts_to_crack + self._review.estimated + self._review.across, starts

    def _unseen_starts(self, exposure: Exposure) -> tuple[float, float]:
        """With the creep that filled gaps have shown."""
        fatigue, starts = self._unbooked_fatigue(exposure)
        return fatigue + (max(self._creep()) - float(self._sums[:STARTS].max())), starts

    def _faults(self, standing: int, exposure: Exposure, remembered_ns: int) -> tuple[int, int]:
        """A rise in a gap is forgotten once the gap is filled. What may have been missed never is."""
        present, passed = super()._faults(standing, exposure, remembered_ns)
        if followed := self._review.followed:
            missed = followed.missed_damage > max(MUCH_DOUBTED * self.measured()[0], LEAST_DOUBTED)
            present |= Fault.UNRESOLVED_RAMP * bool(missed or len(followed.torn_ns))
            if not followed.hid_rise:
                passed &= ~Fault.UNSEEN_START
        return present, passed

    def figures(self, exposure: Exposure, remembered_ns: int, faults: int = 0) -> Figures:
        """They begin with a new review, which `state` then takes as it is."""
        review = self._review = self._reviewed(exposure)
        sums, creep, (fatigue, starts) = self._sums.tolist(), self._creep(), self._unbooked_fatigue(exposure)
        counted = float(self._thermal[0]["damage"])
        thermal = counted + review.across + review.estimated
        faults |= Fault.UNSEEN_START * (review.estimated > MUCH_DOUBTED * thermal)
        modelled = review.followed is not None
        figures = super().figures(exposure, remembered_ns, faults)
        return replace(
            figures,
            damage_rate_per_h=self._rate_with_starts_spread(figures, figures.damage - max(creep)),
            creep_damage=max(creep),
            creep_damage_bore=creep[BORE],
            creep_damage_surface=creep[SURFACE],
            fatigue_damage=sums[FATIGUE] + fatigue + counted,
            thermal_damage=thermal if modelled or counted else None,
            max_thermal_stress_mpa=float(self._thermal[0]["largest_mpa"]) if modelled else None,
            starts=int(sums[STARTS] + starts),
            max_amplitude_mpa=None,
        )

    def state(self, exposure: Exposure) -> State:
        """`starts` is for readers and the forecast."""
        review = self._review if self._review.exposure is exposure else self._reviewed(exposure)
        self._thermal["start_price"] = review.start_price
        if review.followed:
            self._thermal["across"], self._thermal["missed"] = review.across, review.followed.missed_damage
        own = {"rotor": self._sums, "thermal": self._thermal, "runs": self._runs, "by_load": self._by_load}
        return {
            **super().state(exposure),
            **{key: each.copy() for key, each in own.items()},
            **nested("stretches", self.stretches.state()),
            **nested("residues", self._residues.state()),
            "starts": review.starts,
        }

    def restore(self, saved: SavedPoint) -> None:
        """A store of format 1 has only the sums."""
        self.renew()
        super().restore(saved)
        self._sums = saved.state["rotor"].copy()
        if "thermal" in saved.state:
            self._thermal, self._runs, self._by_load = (
                saved.state[key].copy() for key in ("thermal", "runs", "by_load")
            )
            self.stretches.restore(under("stretches", saved.state))
            self._residues.restore(under("residues", saved.state))
