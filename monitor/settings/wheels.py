"""`[[wheels]]` and their `[[wheels.modes]]`."""

from itertools import product
from math import log
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from dsp.tip_timing import LEAST_BLADES_FOR_MARKS
from monitor.settings.materials import CriticalPoint
from monitor.settings.section import Name, Positive, Section

SAME_FAMILY = 0.12  # of the frequency
OF_THE_PLACE = [key for key in CriticalPoint.model_fields if key != "earlier_damage"]


class ProbeSettings(Section):
    channel: Name
    angle_deg: Annotated[float, Field(ge=-360, le=360, strict=True)]


class WheelMode(CriticalPoint):
    name: Name
    frequency_hz: Annotated[float, Field(ge=1, le=50_000, strict=True)]
    """Approximate, at rated speed."""
    frequency_at_rest_hz: Positive | None = None
    mpa_per_mm: Positive
    critical_point: Name | None = None
    """Modes that name the same one add a point of that name, of their summed stress."""

    @model_validator(mode="after")
    def _speed_stiffens(self) -> Self:
        if (self.frequency_at_rest_hz or 0) > self.frequency_hz:
            raise ValueError("frequency_at_rest_hz must not exceed frequency_hz, which is at rated speed")
        return self

    def stiffening(self, rated_speed_rpm: float) -> float:
        """B in f² = f₀² + B (rev/s)²."""
        at_rest_hz = self.frequency_at_rest_hz or self.frequency_hz
        return (self.frequency_hz**2 - at_rest_hz**2) / (rated_speed_rpm / 60) ** 2


class WheelSettings(Section):
    name: Name
    blades: Annotated[int, Field(ge=1, le=1000, strict=True)]
    tip_radius_mm: Annotated[float, Field(ge=10, le=20_000, strict=True)]
    once_per_rev: Name | None = None
    silent_blades: tuple[Annotated[int, Field(ge=1, strict=True)], ...] = ()
    """Known to give no pulse. They are among the `blades`, and count from 1."""
    probes: Annotated[tuple[ProbeSettings, ...], Field(min_length=1, max_length=32)]
    estimator: Literal["tracker", "z-transform"] = "tracker"
    sub_interval_s: Annotated[float, Field(ge=0.01, le=100, strict=True)] = 0.32
    modes: Annotated[tuple[WheelMode, ...], Field(min_length=1, max_length=8)]

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if len(set(map(str.lower, self.channels))) < len(self.channels):
            raise ValueError("give each probe, and the once-per-rev sensor, a channel of its own")
        if len({probe.angle_deg % 360 for probe in self.probes}) < len(self.probes):
            raise ValueError("two probes have the same angle_deg: give each its place around the casing")
        if self.estimator == "z-transform" and len(self.modes) > 1:
            raise ValueError('the z-transform follows one mode: for several, use estimator = "tracker"')
        if self.estimator == "tracker" and "sub_interval_s" in self.model_fields_set:
            raise ValueError('sub_interval_s has no effect without estimator = "z-transform"')
        return self

    @model_validator(mode="after")
    def _blades_fit(self) -> Self:
        silent = set(self.silent_blades)
        if len(silent) < len(self.silent_blades):
            raise ValueError("silent_blades names a blade twice: give each once")
        if max(silent, default=0) > self.blades:
            raise ValueError(
                f"silent_blades names blade {max(silent)} of {self.blades}: count them from 1, and let "
                "`blades` include the silent ones"
            )
        if len(silent) == self.blades:
            raise ValueError("silent_blades names every blade: list only those that give no pulse")
        if self.once_per_rev is None and self.blades - len(silent) < LEAST_BLADES_FOR_MARKS:
            raise ValueError(
                f"with fewer than {LEAST_BLADES_FOR_MARKS} blades that give pulses, their vibration cannot "
                "be told from the shaft's turning: add once_per_rev"
            )
        return self

    @model_validator(mode="after")
    def _critical_points_fit(self) -> Self:
        for name, (first, *others) in self.critical_points.items():
            if name in (mode.name for mode in self.modes):
                raise ValueError(f"critical_point {name!r} is also the name of a mode: give it its own")
            if self.estimator == "z-transform":
                raise ValueError('the z-transform gives no phase: critical_point needs estimator = "tracker"')
            for other, key in product(others, OF_THE_PLACE):
                if getattr(first, key) != getattr(other, key):
                    cure = ", and put what differs between modes into mpa_per_mm" * key.endswith("_factor")
                    raise ValueError(
                        f"modes {first.name} and {other.name} name the critical_point {name!r} but differ in "
                        f"{key}: it is one place, so give both the same{cure}"
                    )
        return self

    @property
    def critical_points(self) -> dict[str, list[WheelMode]]:
        """The modes that name each."""
        found: dict[str, list[WheelMode]] = {}
        for mode in self.modes:
            if mode.critical_point:
                found.setdefault(mode.critical_point, []).append(mode)
        return found

    def split_from(self, mode: WheelMode) -> list[str]:
        """The modes of its family with whose stress its own is not summed."""
        summed = [each.name for each in self.critical_points.get(mode.critical_point or "", [])]
        return [name for name in self.family_of(mode) if name not in summed]

    def family_of(self, mode: WheelMode) -> list[str]:
        """The other modes that lie so near it that they may be the same one, at other nodal diameters."""
        near = (each for each in self.modes if abs(log(each.frequency_hz / mode.frequency_hz)) < SAME_FAMILY)
        return [each.name for each in near if each is not mode]

    @property
    def probe_channels(self) -> list[str]:
        return [probe.channel for probe in self.probes]

    @property
    def channels(self) -> list[str]:
        """The once-per-rev if there is one, then the probes."""
        return [self.once_per_rev, *self.probe_channels] if self.once_per_rev else self.probe_channels
