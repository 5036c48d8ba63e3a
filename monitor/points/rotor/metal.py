"""A rotor's metal temperatures and thermal stress, from every reading of its temperature channel."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from damage.rotor.conduction import BORE, MEAN, MODES, SURFACE, Conduction
from dsp.state import Stage
from monitor.points.conditions import Conditions
from monitor.points.rotor import thermocouple
from monitor.points.rotor.ramps import RAMP, unresolved_ramps
from monitor.points.rotor.thermocouple import HALL_C, SPIKE_K, STEP, new_screen, screen_readings
from monitor.records.intervals import ends_ns
from monitor.settings.rotors import RotorSettings

LONGEST_STEP_S = 600.0  # readings that lie further apart, and have gone stale, may hide a transient
USUAL_CONDUCTIVITY_W_M_K, USUAL_SPECIFIC_HEAT_J_KG_K = 30.0, 600.0  # of rotor steels
COOLING_S = 40 * 3600.0  # a lagged turbine cools no faster than with this time constant
ADMISSION_NS = 10**9

READING = np.dtype([("time_ns", "i8"), ("value_c", "f8"), ("too_cold", "?")])
METAL = np.dtype([("time_ns", "i8"), ("reading_c", "f8"), ("lags_k", "f8", 3)])
"""The latest reading that was believed, and how far surface, mean and bore then lagged behind it."""
GAP = np.dtype([("from_ns", "i8"), ("until_ns", "i8"), ("hid_rise", "?")])
"""Between two believed readings."""


@dataclass(frozen=True)
class MetalRows:
    """For each interval, with its latest believed reading held until it begins. NaN before the first."""

    reading_c: np.ndarray
    surface_c: np.ndarray
    mean_c: np.ndarray
    bore_c: np.ndarray
    known: np.ndarray
    """Whether that reading is recent."""
    settled: np.ndarray
    """Whether the metal has forgotten what was assumed of it at the first reading, or after the last gap."""
    verdict: np.ndarray
    """On the latest reading of all."""
    jumped: np.ndarray
    unseen_rise: np.ndarray
    """Whether a gap has ended in it, over which the temperature rose."""
    stress_mpa: np.ndarray
    """The thermal stress at the surface throughout, with every peak."""
    ends: np.ndarray
    """Where each interval ends in that."""
    believed: np.ndarray
    """A `METAL` for each step, after that which came before them."""
    modal_lags_k: np.ndarray
    """At the last of those."""
    gaps: np.ndarray
    unresolved: np.ndarray
    """Each a `RAMP`."""


def longest_step_ns(stale_after_s: float) -> int:
    """More than this between two readings is a gap."""
    return round(max(LONGEST_STEP_S, stale_after_s) * 1e9)


def conduction_of(rotor: RotorSettings) -> Conduction:
    """Without `[rotors.transient]` it is that of a usual steel, which only tells what is a fast change."""
    radii, table = (rotor.bore_radius_mm, rotor.outer_radius_mm), rotor.transient
    if table is None:
        return Conduction.of(
            *radii, USUAL_CONDUCTIVITY_W_M_K, rotor.density_kg_m3 * USUAL_SPECIFIC_HEAT_J_KG_K
        )
    capacity = rotor.density_kg_m3 * table.specific_heat_j_kg_k
    return Conduction.of(*radii, table.conductivity_w_m_k, capacity, table.heat_transfer_w_m2_k)


def mpa_per_k(rotor: RotorSettings) -> float:
    """E α / (1 − ν)."""
    return rotor.youngs_modulus_mpa * rotor.expansion_per_k / (1 - rotor.poisson_ratio)


class Metal(Stage):
    """An interval takes the steps that are known by its end, so it never waits for a reading to come."""

    SAVED: ClassVar = {
        "readings": "_readings",
        "screen": "_screen",
        "verdict": "_verdict",
        "lags_k": "_lags_k",
        "latest": "_latest",
        "ramp": "_ramp",
        "guessed_ns": "_guessed_ns",
    }

    def __init__(self, rotor: RotorSettings, conditions: Conditions):
        self._conduction, self._mpa_per_k = conduction_of(rotor), mpa_per_k(rotor)
        self._conditions = conditions
        self._reads_steam = bool(rotor.casing or (rotor.transient and rotor.transient.heat_transfer_w_m2_k))
        self.longest_ns = longest_step_ns(conditions.machine.stale_after_s)
        self._stale_ns, self._ramp = round(conditions.machine.stale_after_s * 1e9), np.zeros(1, RAMP)
        self._readings, self._screen = np.empty(0, READING), new_screen()
        self._verdict, self._lags_k = np.array([thermocouple.UNUSABLE]), np.zeros(MODES)
        self._latest = np.array([(0, np.nan, 0.0)], METAL)
        self._guessed_ns = np.zeros(1, np.int64)
        """The time of the last reading that had none shortly before it."""

    @property
    def heard_ns(self) -> int:
        return int(self._readings["time_ns"].max(initial=self._screen["heard_ns"][0]))

    def resume(self, time_ns: int, value_c: float, modal_lags_k: np.ndarray) -> None:
        """Go on from a reading that another meter has conducted."""
        self._screen, self._lags_k = new_screen(time_ns, value_c), modal_lags_k.copy()
        self._latest[0] = time_ns, value_c, self._held_lags_k(0.0)

    def _held_lags_k(self, hold_s: float) -> np.ndarray:
        holds = np.zeros(1, np.int64), np.array([hold_s])
        return self._conduction.follow(self._lags_k, np.empty(0), np.empty(0), holds)[2][0]

    def stresses_mpa(self, now_ns: int) -> tuple[float, float] | None:
        """At the surface and the bore, positive in compression. None if no recent reading is believed."""
        latest = self._latest[0]
        if np.isnan(latest["reading_c"]) or now_ns - latest["time_ns"] > self.longest_ns:
            return None
        since_s = (now_ns - int(latest["time_ns"])) / 1e9
        lags_k = self._held_lags_k(since_s if since_s > LONGEST_STEP_S else 0.0)
        surface, bore = self._mpa_per_k * (lags_k[MEAN] - lags_k[[SURFACE, BORE]])
        return float(surface), float(bore)

    def add(self, times_ns: np.ndarray, values_c: np.ndarray, too_cold: np.ndarray) -> None:
        """Of readings with the same time, the first is taken."""
        new = np.empty(len(times_ns), READING)
        new["time_ns"], new["value_c"], new["too_cold"] = times_ns, values_c, too_cold
        later = times_ns > np.append(0, times_ns[:-1]).clip(self.heard_ns)
        self._readings = np.concatenate([self._readings, new[later]])

    def advance(self, rows: np.ndarray) -> MetalRows:
        """Screen and conduct the readings up to the end of these `INTERVAL` rows."""
        row_ends_ns = ends_ns(rows)
        readings, self._readings = np.split(
            self._readings, [self._readings["time_ns"].searchsorted(row_ends_ns[-1])]
        )
        times_ns, values_c, too_cold = (readings[name].copy() for name in ("time_ns", "value_c", "too_cold"))
        steps = np.zeros(2 * len(readings) + 2, STEP)
        verdicts, count = screen_readings(
            self._screen,
            times_ns,
            values_c,
            too_cold,
            row_ends_ns[-1],
            self._stale_ns,
            self.longest_ns,
            steps,
        )
        ramps = np.empty(count, RAMP)
        ramps = ramps[: unresolved_ramps(steps[:count], self._ramp, self.longest_ns, ramps)].copy()
        steps, gaps, unseen_rise_ns = self._bridged(steps[:count])
        taken = steps["known_ns"].searchsorted(row_ends_ns)
        believed, differences_k, lags_k = self._conduct(steps, taken, rows["start_ns"])

        def within(moments_ns: np.ndarray) -> np.ndarray:
            return np.diff(moments_ns.searchsorted(row_ends_ns), prepend=0) > 0

        doubted = steps["doubted"] | (steps["jump"] & (not self._reads_steam))  # steam does come at once
        jumped = within(times_ns[verdicts == thermocouple.AFTER_SPIKE]) | within(steps["known_ns"][doubted])
        verdicts = np.append(self._verdict, verdicts)
        self._verdict, self._latest, states = verdicts[-1:].copy(), believed[-1:].copy(), believed[taken]
        reading_c = states["reading_c"]
        return MetalRows(
            reading_c=reading_c,
            surface_c=reading_c - lags_k[:, SURFACE],
            mean_c=reading_c - lags_k[:, MEAN],
            bore_c=reading_c - lags_k[:, BORE],
            known=row_ends_ns - states["time_ns"] <= self.longest_ns,
            settled=self._settled(steps, row_ends_ns),
            verdict=verdicts[times_ns.searchsorted(row_ends_ns)],
            jumped=jumped,
            unseen_rise=within(unseen_rise_ns),
            stress_mpa=self._mpa_per_k * differences_k.ravel(),
            ends=taken * differences_k.shape[1],
            believed=believed,
            modal_lags_k=self._lags_k.copy(),
            gaps=gaps,
            unresolved=ramps,
        )

    def _settled(self, steps: np.ndarray, row_ends_ns: np.ndarray) -> np.ndarray:
        guessed = steps[np.isnan(steps["from_c"]) | (steps["to_ns"] - steps["from_ns"] > self.longest_ns)]
        times_ns = np.append(self._guessed_ns, guessed["to_ns"])
        self._guessed_ns = times_ns[-1:]
        return (
            row_ends_ns - times_ns[guessed["known_ns"].searchsorted(row_ends_ns)] > self._conduction.settle_ns
        )

    def _bridged(self, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A gap is crossed in a straight line. Also gives each `GAP`, and when those ended that hid a rise.

        But steam that is read again after a standstill tells nothing of the metal, which has cooled.
        """
        crossing = np.flatnonzero(
            (steps["to_ns"] - steps["from_ns"] > self.longest_ns) & ~np.isnan(steps["from_c"])
        )
        own, gaps = steps[crossing], np.empty(len(crossing), GAP)
        gaps["from_ns"], gaps["until_ns"] = own["from_ns"], own["to_ns"]
        gaps["hid_rise"] = own["to_c"] - own["from_c"] > SPIKE_K
        if self._reads_steam and len(gaps):
            standing, places, coolings = self._conditions.history().standing, [], []
            for gap, n in enumerate(crossing):
                known_ns, from_ns, to_ns, from_c, to_c = steps[n].item()[:5]
                last = int(standing.starts.searchsorted(to_ns)) - 1
                if last >= 0 and standing.ends[last] > to_ns - self.longest_ns:
                    stood_s = (to_ns - max(int(standing.starts[last]), from_ns)) / 1e9
                    cooled_c = HALL_C + (from_c - HALL_C) * np.exp(-stood_s / COOLING_S)
                    if to_c - cooled_c > SPIKE_K:
                        places.append(n)
                        coolings.append((known_ns, from_ns, to_ns - ADMISSION_NS, from_c, cooled_c, 0, 0))
                        steps[n] = known_ns, to_ns - ADMISSION_NS, to_ns, cooled_c, to_c, 0, 0
                        gaps["hid_rise"][gap] = True
            steps = np.insert(steps, places, np.array(coolings, STEP))
        return steps, gaps, own["known_ns"][gaps["hid_rise"]]

    def _conduct(
        self, steps: np.ndarray, taken: np.ndarray, starts_ns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The `METAL` before and after each step, and the course of surface less mean temperature in each.

        Also the lags at the start of each row, which has `taken` so many steps: the metal goes on conducting
        while a reading holds.
        """
        states = np.empty(len(steps) + 1, METAL)
        states[0], after = self._latest[0], states[1:]
        after["time_ns"], after["reading_c"] = steps["to_ns"], steps["to_c"]
        holds_s = (starts_ns - states["time_ns"][taken]).clip(0) / 1e9
        after["lags_k"], differences_k, lags_k = self._conduction.follow(
            self._lags_k,
            (steps["to_ns"] - steps["from_ns"]) / 1e9,
            steps["to_c"] - steps["from_c"],
            (taken, holds_s),
        )
        return states, differences_k, lags_k
