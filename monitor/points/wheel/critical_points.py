"""The places of a blade that several modes stress at once. Each is a point, of their summed stress."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from damage.histogram import NO_CYCLES, Cycles
from dsp.tip_timing.summed_stress import summed_cycles
from dsp.tip_timing.window import Vibration
from monitor.points.point import Point
from monitor.records.faults import ABSENT, Fault
from monitor.records.figures import Kind
from monitor.settings.wheels import WheelSettings

if TYPE_CHECKING:
    from monitor.settings.root import Settings


class Summed(NamedTuple):
    """What one frame did to one such point."""

    row: np.ndarray
    cycles: Cycles
    static_mpa: float
    """The centrifugal part of their means."""


class CriticalPoints:
    """Those that a wheel's modes name by one `critical_point`, blade by blade. It keeps no state."""

    def __init__(self, name: str, wheel: WheelSettings, settings: "Settings"):
        self.name, modes = name, wheel.critical_points[name]
        self._modes = [wheel.modes.index(mode) for mode in modes]
        self._mpa_per_mm = np.array([[mode.mpa_per_mm] for mode in modes])
        self._split = Fault.SPLIT_FAMILY * any(wheel.split_from(mode) for mode in modes)
        place = modes[0].model_copy(update={"earlier_damage": sum(mode.earlier_damage for mode in modes)})
        self._static_mpa = place.mean_stress_mpa
        self.points = [
            Point.of_material(
                f"{wheel.name}/{blade + 1}/{name}",
                Kind.BLADE,
                wheel.name,
                place,
                settings,
                mpa_per_mm={mode.name: mode.mpa_per_mm for mode in modes},
                estimator=wheel.estimator,
            )
            for blade in range(wheel.blades)
        ]

    def faults(self, of_modes: np.ndarray) -> np.ndarray:
        """By blade, from those by blade and mode. The sum makes a split family whole, if it holds it all."""
        faults = np.bitwise_or.reduce(of_modes[:, self._modes], axis=1) & ~int(Fault.SPLIT_FAMILY)
        return faults | np.where(faults & int(ABSENT), 0, self._split)

    def unmeasured(self, of_modes: np.ndarray) -> list[Summed]:
        """Of a frame without vibration, from its `INTERVAL` of each blade and mode."""
        return [Summed(row, NO_CYCLES, 0.0) for row in self._rows(of_modes)[:, None]]

    def measured(
        self, of_modes: np.ndarray, vibration: Vibration, centrifugal: float, revolutions_s: float
    ) -> list[Summed]:
        """`revolutions_s` is the length of the frame's revolutions, which stand for its running time."""
        assert vibration.tips_mm is not None
        found, static_mpa = self.unmeasured(of_modes), self._static_mpa * centrifugal
        amplitude_mpa = vibration.amplitude_mm[:, self._modes] * self._mpa_per_mm
        tables = amplitude_mpa, np.angle(vibration.tips_mm[:, self._modes]), vibration.cycles[:, self._modes]
        for blade, (row, *_) in enumerate(found):
            if observed_s := float(row["observed_s"][0]):
                amplitude, mean, count = summed_cycles(*(table[blade].copy() for table in tables))
                row["amplitude_mpa"] = amplitude.max(initial=0)
                cycles = Cycles(amplitude, mean + static_mpa, count * (observed_s / revolutions_s))
                found[blade] = Summed(row, cycles, static_mpa)
        return found

    def _rows(self, of_modes: np.ndarray) -> np.ndarray:
        """A sum is observed only while all its modes are. It has no one frequency."""
        own = of_modes[:, self._modes]
        rows = own[:, 0].copy()
        rows["observed_s"], rows["unobserved_s"] = own["observed_s"].min(1), own["unobserved_s"].max(1)
        rows["faults"] = np.bitwise_or.reduce(own["faults"], axis=1)
        rows["amplitude_mpa"] = rows["frequency_hz"] = np.nan
        return rows
