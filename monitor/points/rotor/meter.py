"""The meter of one rotor: creep from process values, and fatigue from counted starts."""

from typing import TYPE_CHECKING

import numpy as np

from damage.errors import AssessmentError
from damage.rotor.creep import METAL_C, Rotor
from monitor.points.conditions import Conditions
from monitor.points.point import Point
from monitor.points.process import ProcessMeter, set_aside
from monitor.points.rotor.point import STARTS, RotorPoint
from monitor.records.events import note
from monitor.records.faults import Fault
from monitor.settings.risk import RotorSettings

if TYPE_CHECKING:
    from monitor.settings.root import Settings

VACUUM_MPA = -0.11  # as a gauge pressure shows it
CASING_KEYS = ("inner_diameter_mm", "outer_diameter_mm", "conductivity_w_m_k")


class RotorMeter(ProcessMeter):
    def __init__(self, rotor: RotorSettings, settings: "Settings", conditions: Conditions):
        self._settings, self._rotor = rotor, _model(rotor)
        point = RotorPoint(rotor, settings.machine.recent_h)
        units = dict.fromkeys(rotor.process_channels(), "°C") | {rotor.pressure_channel: "MPa"}
        super().__init__(point, units, {rotor.temperature_channel}, rotor.interval_s, conditions)
        self._told: set[str] = set()

    def _running_state(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        rotor, temperature = self._settings, self.values(self._settings.temperature_channel, rows)
        pressure = self.values(rotor.pressure_channel, rows)
        state = {
            "speed_rpm": rows["speed_rpm"],
            "pressure_mpa": np.where(pressure > VACUUM_MPA, pressure.clip(0), pressure),
        }
        if rotor.casing is None:
            return state | {"surface_temperature_c": temperature}
        return state | {
            "steam_temperature_c": temperature,
            "casing_temperature_c": self.values(rotor.casing.temperature_channel, rows),
            "load_fraction": rows["load_mw"].clip(0) / rotor.casing.maximum_load_mw,
        }

    def unknown(self, rows: np.ndarray) -> np.ndarray:
        return np.isnan(sum(self._running_state(rows).values()))

    def book(self, rows: np.ndarray) -> None:
        terms = np.zeros((3, len(rows)))
        terms[STARTS] = self.count_starts(rows)
        state = self._running_state(rows)
        set_aside(rows, self.unknown(rows), Fault.STALE_PROCESS)
        for name, values in state.items():
            valid = self._rotor.range_of(name)
            self._refuse(rows, ~valid.holds(values), f"{name} is outside its range, {valid}")
        dry = self._rotor.with_values(state).dry()
        self._refuse(rows, np.logical_not(dry), "the steam is wet, or outside 0.001 to 100 MPa and 800 °C")
        if (seen := rows["observed_s"] > 0).any():
            rotor = self._rotor.with_values({name: values[seen] for name, values in state.items()})
            terms[:STARTS, seen] = self._creep_per_h(rotor, rows, seen) * rows["observed_s"][seen] / 3600
        self.lose(rows[rows["observed_s"] == 0])
        [point] = self.points
        assert isinstance(point, RotorPoint)
        point.age(rows, terms)

    def _creep_per_h(self, rotor: Rotor, rows: np.ndarray, seen: np.ndarray) -> np.ndarray:
        temperatures, stresses = rotor.metal()
        impossible, outside = np.zeros((2, len(rows)), bool)
        impossible[seen] = ~METAL_C.holds(temperatures).all(axis=0)
        self._refuse(rows, impossible, f"the metal's temperature in °C is outside its range, {METAL_C}")
        # Every start passes through the cold and lightly loaded, where creep is too slow to matter.
        hottest, highest = (fitted.high for fitted in rotor.fitted())
        outside[seen] = ((temperatures > hottest) | (stresses > highest)).any(axis=0)
        self._flag(
            rows, outside, f"the life law is used beyond its range, {hottest:g} °C and {highest:g} MPa"
        )
        return rotor.creep_per_h(temperatures.clip(METAL_C.low), stresses)

    def _refuse(self, rows: np.ndarray, unusable: np.ndarray, why: str) -> None:
        self._flag(rows, unusable, f"{why}; such time is charged at the average rate")
        set_aside(rows, unusable, Fault.OUTSIDE_MODEL)

    def _flag(self, rows: np.ndarray, outside: np.ndarray, why: str) -> None:
        """The first time since the program started, the log says which range was left."""
        if (outside := outside & (rows["observed_s"] > 0)).any():
            rows["faults"][outside] |= Fault.OUTSIDE_MODEL
            if why not in self._told:
                self._told.add(why)
                self.events.append(note(int(rows["start_ns"][outside][0]), self.name, why))

    def forget(self, point: Point) -> None:
        """All that belongs to the part is in its point."""


def _model(settings: RotorSettings) -> Rotor:
    """The rotor at rest and cold, its constants checked. Each row brings its own running state."""
    keys = {name: value for name, value in settings if name in Rotor.__dataclass_fields__}
    if casing := settings.casing:
        keys |= {f"casing_{name}": getattr(casing, name) for name in CASING_KEYS}
        keys |= {"rotor_conductivity_w_m_k": casing.rotor_conductivity_w_m_k}
        keys |= dict.fromkeys(("steam_temperature_c", "casing_temperature_c", "load_fraction"), 0.0)
    else:
        keys["surface_temperature_c"] = 0.0
    rotor = Rotor(speed_rpm=0.0, pressure_mpa=0.0, **keys)
    try:
        rotor.check()
    except AssessmentError as error:
        raise AssessmentError(f"rotor {settings.name!r}: {error}") from error
    return rotor
