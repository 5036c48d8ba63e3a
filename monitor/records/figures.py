"""A point's figures. Their fields are the one table from which every interface takes them."""

import math
from dataclasses import MISSING, dataclass, field, fields, replace
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple, Self

from monitor.records.faults import Fault, Quality
from monitor.records.values import Json, number


class Kind(StrEnum):
    GAUGE = "gauge"
    BLADE = "blade"
    ROTOR = "rotor"
    CRACK = "crack"


Life = float | None
"""Running hours; `UNLIMITED` for a point that is measured and takes no damage; or None, which is unknown."""
UNLIMITED = math.inf


class LifeState(StrEnum):
    """JSON has no infinity, so this tells apart the two meanings of a life that is `null`."""

    FINITE = "finite"
    UNLIMITED = "unlimited"
    UNKNOWN = "unknown"


class LifeRange(NamedTuple):
    p10: float
    p50: float
    p90: float


@dataclass(frozen=True)
class Figure:
    """One row of the table."""

    key: str
    label: str
    unit: str
    """Empty for a count, a sum of damage or text, and "1" for a share or a probability."""
    kinds: frozenset[Kind]
    number: int | None
    """A figure that is one number has a lasting one, by which Modbus finds it. It is never reused."""
    live: bool
    """It tells of the present, so the protocols that carry bare numbers withhold it from a bad point."""
    optional: bool
    """JSON leaves it out while it is None."""


def figure(
    label: str,
    unit: str = "",
    number: int | None = None,
    *kinds: Kind,
    live: bool = False,
    optional: bool = False,
    default: object = None,
) -> Any:
    """Without `kinds`, every point has it."""
    row = {"label": label, "unit": unit, "number": number, "live": live, "optional": optional}
    return field(default=default, metadata=row | {"kinds": frozenset(kinds or Kind)})


@dataclass(frozen=True, kw_only=True)
class Figures:
    id: str = figure("Point", default=MISSING)
    kind: Kind = figure("Kind", default=MISSING)
    group: str = figure("Gauge, wheel or part", default=MISSING)
    time: str | None = figure("Latest data")
    quality: Quality = figure("Quality", default=Quality.GOOD)
    reason: str | None = figure("Why the quality is not good", optional=True)
    faults: Fault = figure("Present faults", default=Fault(0))

    damage: float = figure("Measured damage", "", 0, default=0.0)
    unobserved_damage: float = figure("Damage charged for unobserved time", "", 1, default=0.0)
    earlier_damage: float = figure("Damage from before monitoring", "", 2, default=0.0)
    life_used: float = figure("Life used", "1", 3, default=0.0)
    damage_rate_per_h: float | None = figure("Recent rate of damage", "1/h", 4)
    cycles: float = figure("Cycles counted", "", 5, default=0.0)
    observed_s: float = figure("Observed running time", "s", 6, default=0.0)
    unobserved_s: float = figure("Unobserved running time", "s", 7, default=0.0)

    residual_life_h: Life = figure("Residual life", "h", 8)
    provisional: bool = figure("Too little has been seen to plan on", "", 28, default=False)
    measured_life_h: Life = figure("Residual life at the measured rate", "h", 29)
    end_of_life: str | None = figure("End of life, at the median")
    costliest_state: str | None = figure("What costs most life")
    recent_life_h: Life = figure("Residual life at the recent rate", "h", 9, live=True)
    life_range_h: LifeRange | None = figure("Residual life, 10% to 90%", "h")
    life_range_note: str | None = figure("Note on the life", optional=True)
    failure_probability: float | None = figure("Failure probability", "1", 10)
    failure_probability_by: str | None = figure("Date of the failure probability")

    amplitude_mpa: float | None = figure("Amplitude of the latest interval", "MPa", 11, live=True)
    max_amplitude_mpa: float | None = figure("Largest amplitude", "MPa", 12)
    frequency_hz: float | None = figure("Dominant frequency", "Hz", 13, live=True)

    wheel: str | None = figure("Wheel", "", None, Kind.BLADE)
    blade: int | None = figure("Blade", "", None, Kind.BLADE)
    mode: str | None = figure("Mode", "", None, Kind.BLADE)
    current_frequency_hz: float | None = figure("Present frequency", "Hz", 14, Kind.BLADE, live=True)
    frequency_drift_percent: float | None = figure("Drift against the wheel", "%", 15, Kind.BLADE, live=True)
    frequency_drift_error_percent: float | None = figure(
        "Standard error of the drift", "%", 30, Kind.BLADE, live=True
    )
    static_shift_mm: float | None = figure("Shift of the tip", "mm", 16, Kind.BLADE, live=True)
    static_shift_error_mm: float | None = figure(
        "Standard error of the shift", "mm", 31, Kind.BLADE, live=True
    )
    nodal_diameter: int | None = figure("Nodal diameter", "", 17, Kind.BLADE, live=True)
    found_frequency_hz: float | None = figure("Frequency found instead", "Hz", 32, Kind.BLADE, live=True)
    flutter_mpa: float | None = figure("Amplitude of a wave that has grown", "MPa", 33, Kind.BLADE, live=True)
    torsion_deg: float | None = figure("The shaft's strongest torsion", "°", 34, Kind.BLADE, live=True)
    torsion_hz: float | None = figure("Frequency of that torsion", "Hz", 35, Kind.BLADE, live=True)
    lost_pulses: int | None = figure("The wheel's lost pulses", "", 18, Kind.BLADE)
    false_pulses: int | None = figure("The wheel's false pulses", "", 19, Kind.BLADE)

    starts: int | None = figure("Starts", "", 20, Kind.ROTOR, Kind.CRACK)
    creep_damage: float | None = figure("Creep damage", "", 21, Kind.ROTOR)
    creep_damage_bore: float | None = figure("Creep damage at the bore", "", 22, Kind.ROTOR)
    creep_damage_surface: float | None = figure("Creep damage at the surface", "", 23, Kind.ROTOR)
    fatigue_damage: float | None = figure("Fatigue damage", "", 24, Kind.ROTOR)
    thermal_damage: float | None = figure("Fatigue damage from thermal stress", "", 39, Kind.ROTOR)
    thermal_stress_mpa: float | None = figure(
        "Thermal stress at the surface", "MPa", 36, Kind.ROTOR, live=True
    )
    bore_thermal_stress_mpa: float | None = figure(
        "Thermal stress at the bore", "MPa", 38, Kind.ROTOR, live=True
    )
    max_thermal_stress_mpa: float | None = figure("Largest thermal stress", "MPa", 37, Kind.ROTOR)

    depth_mm: float | None = figure("Depth", "mm", 25, Kind.CRACK)
    critical_depth_mm: float | None = figure("Critical depth", "mm", 26, Kind.CRACK)
    hot_h: float | None = figure("Time hot", "h", 27, Kind.CRACK)
    next_inspection: str | None = figure("Inspect by", "", None, Kind.CRACK)

    waves: list[Json] | None = None
    torsion: list[Json] | None = None
    """These two are no figures. They are the whole wheel's, and are stored with its first point."""

    def __post_init__(self) -> None:
        # Seeing no damage is worth nothing where nothing is seen.
        if self.quality is Quality.BAD or not self.observed_s:
            for key in LIVES:
                if getattr(self, key) == UNLIMITED:
                    object.__setattr__(self, key, None)

    @property
    def life_state(self) -> LifeState:
        if self.residual_life_h is None:
            return LifeState.UNKNOWN
        return LifeState.UNLIMITED if self.residual_life_h == UNLIMITED else LifeState.FINITE

    @property
    def urgency(self) -> tuple[float, bool, float]:
        """The key of every ranking: the shortest life first, then the unknown, then the most used."""
        known = self.residual_life_h is not None
        return self.residual_life_h if self.residual_life_h is not None else UNLIMITED, known, -self.life_used

    def bare(self, figure: Figure) -> float | None:
        """A number for the protocols that cannot put a reason beside it. None is unknown."""
        return None if figure.live and self.quality is Quality.BAD else getattr(self, figure.key)

    def doubted(self, quality: Quality, reason: str) -> Self:
        """The figures with no better a quality than this."""
        if self.quality is Quality.BAD:
            return self
        return replace(self, quality=quality, reason="; ".join(filter(None, [reason, self.reason])))

    @cached_property
    def json(self) -> Json:
        """Its entry in the `life` result, which is shared and must not be changed."""
        values = {
            figure.key: value
            for figure in FIGURES_OF[self.kind]
            if (value := getattr(self, figure.key)) is not None or not figure.optional
        }
        spread = self.life_range_h
        return values | {
            **{key: number(values[key]) for key in LIVES},
            "life_state": str(self.life_state),
            "life_range_h": spread and {key: number(hours) for key, hours in spread._asdict().items()},
            "kind": str(self.kind),
            "quality": str(self.quality),
            "faults": self.faults.names(),
        }

    @property
    def of_wheel(self) -> Json:
        return {} if self.waves is None else {"waves": self.waves, "torsion": self.torsion}

    @property
    def stored(self) -> Json:
        return self.json | self.of_wheel

    @classmethod
    def from_json(cls, entry: Json) -> Self:
        """The inverse of `json` and `stored`, also for what earlier versions stored."""
        values = {key: value for key, value in entry.items() if key in FIGURES or key in ("waves", "torsion")}
        values |= {"kind": Kind(entry["kind"]), "quality": Quality(entry["quality"])}
        values["faults"] = Fault.named(entry["faults"])
        if spread := entry.get("life_range_h"):
            values["life_range_h"] = LifeRange(
                *(UNLIMITED if spread[p] is None else spread[p] for p in LifeRange._fields)
            )
        unknown = entry.get("life_state") == LifeState.UNKNOWN or Fault.NO_RATE in values["faults"]
        if entry["residual_life_h"] is None and not unknown:
            values["residual_life_h"] = UNLIMITED
        if (
            entry.get("recent_life_h") is None
            and entry.get("damage_rate_per_h") == 0
            and values["kind"] != Kind.CRACK
        ):
            values["recent_life_h"] = UNLIMITED
        if entry.get("measured_life_h") is None:  # as format 1 stored it, or for want of damage
            values["measured_life_h"] = (
                values["residual_life_h"] if "provisional" not in entry or not entry["damage"] else None
            )
        return cls(**values)


FIGURES = {each.name: Figure(each.name, **each.metadata) for each in fields(Figures) if each.metadata}
FIGURES_OF = {kind: [figure for figure in FIGURES.values() if kind in figure.kinds] for kind in Kind}
LIVES = ("residual_life_h", "measured_life_h", "recent_life_h")
