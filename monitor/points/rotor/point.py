"""A rotor as a point. Its damage is the creep of the worse of bore and surface, plus the starts' share."""

from dataclasses import replace

import numpy as np

from damage.spectrum import NO_RESIDUE, NO_SPECTRUM
from dsp.state import State
from monitor.points.point import Point
from monitor.points.process import running_sum
from monitor.records.checkpoint import SavedPoint
from monitor.records.exposure import Exposure
from monitor.records.figures import Figures, Kind
from monitor.records.ledger import Periods
from monitor.settings.risk import RotorSettings

BORE, SURFACE, STARTS, FATIGUE, EARLIER_STARTS = range(5)
"""The last are those that a store of format 1 had counted, before the machine had a timeline."""


class RotorPoint(Point):
    def __init__(self, rotor: RotorSettings, recent_h: float):
        self._starts_to_crack = rotor.starts_to_crack
        constants = rotor.model_dump(exclude={"name", "interval_s", "k_d_cov"}, exclude_none=True)
        super().__init__(
            rotor.name,
            Kind.ROTOR,
            k_d=rotor.k_d,
            earlier_damage=rotor.earlier_damage,
            constants=constants | {"scatter": {"k_d_cov": rotor.k_d_cov}},
            recent_h=recent_h,
        )

    def renew(self, fresh_part: bool = False) -> None:
        super().renew(fresh_part)
        self._sums = np.zeros(5)

    def age(self, rows: np.ndarray, terms: np.ndarray) -> None:
        """Book `INTERVAL` rows, with the creep at bore and surface and the starts in each."""
        rows["damage"], rows["cycles"] = self._add(terms), terms[STARTS]
        unusable = rows["observed_s"] == 0
        self.book(rows, unusable)
        periods = self.ledger_rows(rows, unusable)
        periods["terms"], periods["damage"] = terms.T, rows["damage"]
        self.log(Periods(periods, NO_SPECTRUM, NO_RESIDUE))

    def _add(self, terms: np.ndarray) -> np.ndarray:
        fatigue = terms[STARTS] / self._starts_to_crack
        sums = running_sum(self._sums[:EARLIER_STARTS], np.vstack([terms, fatigue]))
        self._sums[:EARLIER_STARTS] = sums[:, -1]
        return np.diff(sums[:STARTS].max(axis=0)) + fatigue

    def rebuild(self, periods: Periods, watched: Periods | None = None) -> tuple[np.ndarray, np.ndarray]:
        self._sums[:EARLIER_STARTS] = 0
        damage = self._add(periods.rows["terms"].T)
        self._rebook(periods.rows, damage, float(damage.sum()), float(self._sums[STARTS]))
        return damage, np.empty(0)

    def _unseen_starts(self, exposure: Exposure) -> tuple[float, float]:
        """Fewer than none, where a stop has turned out not to be one."""
        starts = len(exposure.starts_ns) + float(self._sums[EARLIER_STARTS] - self._sums[STARTS])
        return starts / self._starts_to_crack, starts

    def figures(self, exposure: Exposure, remembered_ns: int, faults: int = 0) -> Figures:
        sums, (fatigue, starts) = self._sums.tolist(), self._unseen_starts(exposure)
        return replace(
            super().figures(exposure, remembered_ns, faults),
            creep_damage=max(sums[BORE], sums[SURFACE]),
            creep_damage_bore=sums[BORE],
            creep_damage_surface=sums[SURFACE],
            fatigue_damage=sums[FATIGUE] + fatigue,
            starts=int(sums[STARTS] + starts),
            max_amplitude_mpa=None,
        )

    def state(self, exposure: Exposure) -> State:
        return {**super().state(exposure), "rotor": self._sums.copy()}

    def restore(self, saved: SavedPoint) -> None:
        super().restore(saved)
        self._sums = saved.state["rotor"].copy()
