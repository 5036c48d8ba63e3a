"""The meter of one rotor: creep from process values, and fatigue from starts and thermal stress."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from damage.errors import AssessmentError
from damage.rotor.creep import METAL_C, Rotor
from dsp.state import State, nested, under
from monitor.points import contradictions
from monitor.points.conditions import LOADED_MW, Conditions
from monitor.points.meter import Piece
from monitor.points.point import Point
from monitor.points.process import ProcessMeter, set_aside
from monitor.points.rotor import thermocouple
from monitor.points.rotor.metal import Metal, MetalRows
from monitor.points.rotor.point import STARTS, RotorPoint
from monitor.points.rotor.thermal_fatigue import ThermalFatigue, ThermalRows
from monitor.records.events import Event, EventKind
from monitor.records.faults import Fault
from monitor.records.figures import Figures
from monitor.records.intervals import ends_ns
from monitor.records.spans import Spans
from monitor.records.starts import StartKind, kinds_of
from monitor.records.timeline import IMPOSSIBLE_ABOVE
from monitor.settings.rotors import RotorSettings

if TYPE_CHECKING:
    from monitor.settings.root import Settings

VACUUM_MPA = -0.11  # as a gauge pressure shows it
CASING_KEYS = ("inner_diameter_mm", "outer_diameter_mm", "conductivity_w_m_k")
# Mean less bore temperature, which the noise of the readings does not reach. 10 K is about 35 MPa.
SOAKED_K, FAST_K = 2.0, 10.0
MOST_STEADY_K = 30.0  # of the bore below the steam: just after a gap, more shows a casing that is warming
LACKS_A_CHANNEL = (
    "the temperature came without another value that creep needs; such time is charged at the average rate. "
    "If a file has that value, strike the time out with `bladelife correct`, and replay all its channels "
    "in one command"
)
CARRIED = np.dtype(
    [("not_driven_ns", "i8"), ("no_steam_ns", "i8"), ("frozen", "f8", 3), ("steady_k", "f8", 2)]
)
"""The last is how far bore and surface were below the reading when the rotor was last soaked."""


class RotorMeter(ProcessMeter):
    def __init__(self, rotor: RotorSettings, settings: "Settings", conditions: Conditions):
        self._settings, self._rotor, machine = rotor, _model(rotor), settings.machine
        point = RotorPoint(rotor, machine.recent_h, machine.stale_after_s)
        units = dict.fromkeys(rotor.process_channels(), "°C") | {rotor.pressure_channel: "MPa"}
        super().__init__(point, units, {rotor.temperature_channel}, rotor.interval_s, conditions)
        self._begin_afresh()

    def _begin_afresh(self) -> None:
        self._metal, self._carried = Metal(self._settings, self.conditions), np.zeros(1, CARRIED)
        self._fatigue = ThermalFatigue(self.conditions.machine.rated_speed_rpm, self._metal.longest_ns)

    @property
    def point(self) -> RotorPoint:
        [point] = self.points
        assert isinstance(point, RotorPoint)
        return point

    def take(self, readings: dict[str, tuple[np.ndarray, np.ndarray]], piece: Piece) -> None:
        """Hand the metal its readings. Data that follows on from a counted stretch goes on from that."""
        if piece.start_ns < self._metal.heard_ns - piece.slack_ns:  # older data is being filled in
            self._begin_afresh()
        if piece.start_ns - self._metal.heard_ns > self._metal.longest_ns:
            before = self.point.stretches.continued_from(piece.start_ns, self.point.coverage)
            if before is not None and before["tail_ns"] > self._metal.heard_ns:
                self._begin_afresh()
                self._metal.resume(int(before["tail_ns"]), float(before["tail_c"]), before["modal_lags_k"])
                self._carried["steady_k"] = before["steady_k"]
        if self._settings.temperature_channel not in readings:
            return
        times_ns, values_c = readings[self._settings.temperature_channel]
        own = slice(*times_ns.searchsorted([piece.start_ns - piece.slack_ns, piece.end_ns]))
        times_ns, values_c = times_ns[own], values_c[own]
        too_cold = values_c < contradictions.COLDEST_C[-1]
        if len(cold_ns := times_ns[too_cold]):
            too_cold[too_cold] = contradictions.too_cold(
                values_c[too_cold],
                self.conditions.load_mw(cold_ns),
                self._tracks[self._settings.pressure_channel].at(cold_ns),
                self.conditions.speed_rpm(cold_ns) / self.conditions.machine.rated_speed_rpm,
            )
        self._metal.add(times_ns, values_c, too_cold)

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

    def _close(self, rows: np.ndarray) -> None:
        """A hole within a file is a gap like that between two, so that later data can fill it."""
        if not len(rows):
            return
        silent = self._silent(rows)
        edges = np.flatnonzero(np.diff(silent)) + 1
        for part, is_gap in zip(np.split(rows, edges), silent[np.append(0, edges)], strict=True):
            if is_gap:
                self._clock["booked_ns"] = end_ns = int(ends_ns(part)[-1])
                self.point.coverage.counted -= Spans.between(int(part["start_ns"][0]), end_ns)
            else:
                super()._close(part)

    def _silent(self, rows: np.ndarray) -> np.ndarray:
        """The rows that lie in a gap of all the rotor's own channels, and that no reading speaks for."""
        row_ends_ns, silent = ends_ns(rows), np.ones(len(rows), bool)
        for track in self._tracks.values():
            if len(times_ns := track.times_ns):
                following = times_ns.searchsorted(row_ends_ns)
                last_ns, next_ns = times_ns[following - 1], times_ns.take(following, mode="clip")
                next_ns = np.where(following < len(times_ns), next_ns, self._clock[0]["reached_ns"])
                stale = (last_ns < rows["start_ns"]) & (row_ends_ns - last_ns > self._stale_ns)
                silent &= stale & (next_ns - last_ns > self._metal.longest_ns)
        return silent

    def book(self, rows: np.ndarray) -> None:
        """Set aside the rows whose values cannot be believed, and charge the others."""
        terms = np.zeros((3, len(rows)))
        terms[STARTS] = self.count_starts(rows)
        state, metal = self._running_state(rows), self._metal.advance(rows)
        belied = rows["faults"] & Fault.SPEED_CONFLICT > 0
        self._contradict(rows, belied & np.isnan(rows["speed_rpm"]), "there is load at a standstill")
        lacking = self.unknown(rows) & (rows["observed_s"] > 0)
        read = ~np.isnan(self.values(self._settings.temperature_channel, rows))
        self._flag(rows, lacking & read, LACKS_A_CHANNEL, Fault.STALE_PROCESS)
        set_aside(rows, lacking, Fault.STALE_PROCESS)
        for name, values in state.items():
            valid = self._rotor.range_of(name)
            self._refuse(rows, ~valid.holds(values), f"{name} is outside its range, {valid}")
        set_aside(rows, np.isnan(metal.reading_c), Fault.STALE_PROCESS)
        self._cross_check(rows, state, metal)
        metal = replace(metal, known=metal.known & ~self._frozen(rows))
        terms[:STARTS] = self._creep_per_h(rows, state, metal) * rows["observed_s"] / 3600
        rows["faults"][metal.jumped] |= Fault.TEMPERATURE_JUMP
        self.lose(rows[rows["observed_s"] == 0])
        thermal = self._thermal_fatigue(rows, terms[STARTS], metal)
        self.point.age(rows, terms, self._carried["steady_k"][0], thermal)

    def _cross_check(self, rows: np.ndarray, state: dict[str, np.ndarray], metal: MetalRows) -> None:
        """Set aside the rows whose values cannot be true together."""
        rotor, load_mw, pressure_mpa = self._settings, rows["load_mw"], state["pressure_mpa"]
        speed_share = rows["speed_rpm"] / self.conditions.machine.rated_speed_rpm
        reading_c = self.values(rotor.temperature_channel, rows)
        self._refuse(rows, speed_share > IMPOSSIBLE_ABOVE, "the speed reads higher than a rotor could bear")
        too_cold = contradictions.too_cold(reading_c, load_mw, pressure_mpa, speed_share)
        self._contradict(rows, too_cold, "the rotor reads cold under load")
        self._contradict(rows, metal.verdict == thermocouple.DEAD, "the temperature fell to cold at once")
        not_driven = contradictions.not_driven(load_mw, pressure_mpa, speed_share)
        self._contradict(
            rows,
            contradictions.lasting(not_driven, ends_ns(rows), self._carried["not_driven_ns"], self._stale_ns),
            "there is load without the pressure or the speed for it",
        )
        no_steam = contradictions.without_steam(load_mw, pressure_mpa, speed_share)
        self._contradict(
            rows,
            contradictions.lasting(
                no_steam, ends_ns(rows), self._carried["no_steam_ns"], contradictions.LONGEST_IDLING_NS
            ),
            "the speed has read rated for hours without steam or load, so starts may be missed",
        )

    def _frozen(self, rows: np.ndarray) -> np.ndarray:
        stood_s = rows["duration_s"] * ~self.conditions.running(rows["speed_rpm"])
        reading_c = self.values(self._settings.temperature_channel, rows)
        frozen = thermocouple.frozen(reading_c, stood_s, self._carried["frozen"][0])
        self._contradict(rows, frozen, "the temperature has not moved at all through a standstill of hours")
        return frozen

    def _creep_per_h(self, rows: np.ndarray, state: dict[str, np.ndarray], metal: MetalRows) -> np.ndarray:
        """At bore and surface. The stress is the steady one: that of a transient is charged as fatigue."""
        below_k = self._steady_differences(rows, state, metal)
        if self._settings.transient:
            temperatures = np.array([metal.bore_c, metal.surface_c]) - below_k
        else:
            # A reading that is not yet borne out may be a spike, which would outweigh years.
            reading_c = self.values(self._settings.temperature_channel, rows)
            temperatures = np.minimum(reading_c, metal.reading_c) - below_k
        impossible = np.asarray(~METAL_C.holds(temperatures).all(axis=0))
        self._refuse(rows, impossible, f"the metal's temperature in °C is outside its range, {METAL_C}")
        seen, per_h = rows["observed_s"] > 0, np.zeros((2, len(rows)))
        rotor = self._rotor.with_values({name: values[seen] for name, values in state.items()})
        stresses = np.zeros((2, len(rows)))
        stresses[:, seen] = rotor.equivalent_stresses_mpa((below_k[0] - below_k[1])[seen])
        # Every start passes through the cold and lightly loaded, where creep is too slow to matter.
        hottest, highest = (fitted.high for fitted in self._rotor.fitted())
        outside = ((temperatures > hottest) | (stresses > highest)).any(axis=0)
        why = f"the life law is used beyond its range, {hottest:g} °C and {highest:g} MPa"
        self._flag(rows, outside & seen, why)
        per_h[:, seen] = rotor.creep_per_h(temperatures[:, seen], stresses[:, seen])
        return per_h

    def _steady_differences(
        self, rows: np.ndarray, state: dict[str, np.ndarray], metal: MetalRows
    ) -> np.ndarray:
        """How far a steady flow of heat keeps bore and surface below the reading."""
        rotor, below_k = self._settings, np.zeros((2, len(rows)))
        if rotor.casing is None:
            below_k[0] = rotor.surface_minus_bore_k or 0.0
            return below_k
        load_mw, dry = rows["load_mw"], np.asarray(self._rotor.with_values(state).dry())
        loaded = (load_mw > LOADED_MW) & (state["pressure_mpa"] >= contradictions.LEAST_MPA_PER_MW * load_mw)
        hotter_k = state["casing_temperature_c"] - state["steam_temperature_c"]
        soaked = np.abs(metal.mean_c - metal.bore_c) < SOAKED_K
        # Off load, steam that is wet or the colder is that of an ordinary start or stop.
        usable = loaded & soaked if rotor.transient else loaded | (dry & (hotter_k <= 0))
        self._refuse(rows, usable & ~dry, "the steam is wet, or outside 0.001 to 100 MPa and 800 °C")
        hotter = usable & (hotter_k > contradictions.HOTTER_CASING_K)
        self._contradict(rows, hotter, "the casing is hotter than its steam")
        if (usable := usable & (rows["observed_s"] > 0)).any():
            running = self._rotor.with_values({name: values[usable] for name, values in state.items()})
            below_k[:, usable] = state["steam_temperature_c"][usable] - np.array(
                running.metal_temperatures_c()
            )
        if rotor.transient:
            # The casing's formula holds for a steady state, and would take its warming for a flow of heat.
            usable &= metal.settled | (below_k[0] < MOST_STEADY_K)
            below_k = np.vstack([self._carried["steady_k"], below_k.T[usable]])[usable.cumsum()].T
            self._carried["steady_k"] = below_k[:, -1]
        return below_k

    def _thermal_fatigue(self, rows: np.ndarray, starts: np.ndarray, metal: MetalRows) -> ThermalRows | None:
        """Count the thermal stress or, without a low-cycle curve, flag the changes that would matter."""
        if (curve := self.point.low_cycle) is None:
            fast = metal.known & (np.abs(metal.mean_c - metal.bore_c) > FAST_K)
            self._flag(
                rows, fast, "the temperature changes fast: add [rotors.transient] to charge its stress"
            )
            return None
        gap_ns = np.array([self._fatigue.reached_ns]), rows["start_ns"][:1]
        started_unseen = 0 < gap_ns[0][0] < gap_ns[1][0] and self.conditions.starts_within(*gap_ns)[0] > 0
        thermal = self._fatigue.feed(rows, starts, bool(started_unseen), metal, curve, self.point.epoch or 0)
        self._flag(
            rows, thermal.beyond_table, "a range of stress lies above the low_cycle table, which is extended"
        )
        rows["faults"][metal.unseen_rise] |= Fault.UNSEEN_START
        self.events += [self._start_event(run) for run in thermal.starts_over]
        return thermal

    def _start_event(self, run: np.void) -> Event:
        time_ns = int(run["up_ns"])
        if run["blind"] or run["unseen_rise"]:
            return Event(time_ns, EventKind.START, self.name, "a start whose temperatures were not all seen")
        kind = StartKind(int(kinds_of(run["metal_c"]))).name.lower()
        damage = float(run["damage"]) + 1 / self._settings.starts_to_crack
        message = (
            f"{kind} start from {run['metal_c']:.0f} °C: a peak of {run['peak_mpa']:.0f} MPa, "
            f"and a damage of {damage:.3g} before its stop"
        )
        detail = {"kind": kind, "peak_stress_mpa": float(run["peak_mpa"]), "damage": damage}
        return Event(time_ns, EventKind.START, self.name, message, detail)

    def own_figures(self, common: list[Figures]) -> list[Figures]:
        stresses = self._metal.stresses_mpa(max(self.point.last_ns, self._heard_ns))
        if not (self._settings.transient and stresses):
            return common
        return [replace(common[0], thermal_stress_mpa=stresses[0], bore_thermal_stress_mpa=stresses[1])]

    def forget(self, point: Point) -> None:
        self._begin_afresh()

    def reopen(self, point: Point, residue_mpa: np.ndarray) -> None:
        self._fatigue.reopen(residue_mpa)

    def kernel_state(self) -> State:
        state = {
            **super().kernel_state(),
            "carried": self._carried.copy(),
            **nested("metal", self._metal.state()),
        }
        return state | (nested("fatigue", self._fatigue.state()) if self._settings.transient else {})

    def restore_kernels(self, state: State) -> None:
        """A store of format 1 has no metal, and a table that is newly configured has no count."""
        super().restore_kernels(state)
        if metal := under("metal", state):
            self._metal.restore(metal)
        if metal or "carried" in state:
            self._carried = state["carried"]
        if fatigue := under("fatigue", state):
            self._fatigue.restore(fatigue)


def _model(settings: RotorSettings) -> Rotor:
    """The rotor at rest and cold, its constants checked. Each row brings its own running state."""
    keys = {name: value for name, value in settings if name in Rotor.__dataclass_fields__}
    if casing := settings.casing:
        keys |= {f"casing_{name}": getattr(casing, name) for name in CASING_KEYS}
        keys |= {"rotor_conductivity_w_m_k": casing.rotor_conductivity_w_m_k}
        keys |= dict.fromkeys(("steam_temperature_c", "casing_temperature_c", "load_fraction"), 0.0)
    else:
        keys |= {"surface_temperature_c": 0.0, "surface_minus_bore_k": settings.surface_minus_bore_k or 0.0}
    rotor = Rotor(speed_rpm=0.0, pressure_mpa=0.0, **keys)
    try:
        rotor.check()
    except AssessmentError as error:
        raise AssessmentError(f"rotor {settings.name!r}: {error}") from error
    return rotor
