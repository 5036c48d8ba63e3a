"""The whole configuration, and the rules that span its sections."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field, field_validator, model_validator

from monitor.errors import did_you_mean
from monitor.settings.alarms import AlarmSettings
from monitor.settings.cracks import CrackSettings
from monitor.settings.files import FileSettings
from monitor.settings.gauges import GaugeSettings
from monitor.settings.machine import MachineSettings
from monitor.settings.materials import CriticalPoint, Material
from monitor.settings.risk import RiskSettings
from monitor.settings.rotors import RotorSettings
from monitor.settings.section import Name, Section
from monitor.settings.serve import ServeSettings
from monitor.settings.sources import CaptureSettings, SourceSettings
from monitor.settings.store import StoreSettings
from monitor.settings.wheels import WheelSettings

if TYPE_CHECKING:
    from acquisition.files.contents import FileOptions


@dataclass(frozen=True)
class Channels:
    """The names that a configuration reads. The `optional` ones are among the process values."""

    sampled: set[str]
    arrivals: set[str]
    process: set[str]
    optional: set[str]

    @property
    def names(self) -> set[str]:
        return self.sampled | self.arrivals | self.process


class Settings(Section):
    machine: MachineSettings
    sources: tuple[SourceSettings, ...] = Field((), alias="source")
    store: StoreSettings | None = None
    serve: ServeSettings = ServeSettings()
    files: FileSettings = FileSettings()
    captures: CaptureSettings | None = None
    alarms: AlarmSettings = AlarmSettings()
    risk: RiskSettings = RiskSettings()
    materials: dict[Name, Material] = Field(default_factory=dict)
    gauges: tuple[GaugeSettings, ...] = ()
    wheels: tuple[WheelSettings, ...] = ()
    rotors: tuple[RotorSettings, ...] = ()
    cracks: tuple[CrackSettings, ...] = ()

    @field_validator("sources", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return [given] if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _names_fit(self) -> Self:
        names = [
            part.name for parts in (self.gauges, self.wheels, self.rotors, self.cracks) for part in parts
        ]
        if not names:
            raise ValueError("nothing to monitor: add [[gauges]], [[wheels]], [[rotors]] or [[cracks]]")
        places = dict(self.critical_points())
        for name, count in Counter([*names, *self._point_ids()]).most_common(1):
            if count > 1:
                raise ValueError(f"the name {name!r} is used {count} times: give each its own")
        for name, place in places.items():
            if place.material not in self.materials:
                cure = did_you_mean(place.material, self.materials, f"add [materials.{place.material}]")
                raise ValueError(f"{name}: there is no material {place.material!r}; {cure}")
        return self

    @model_validator(mode="after")
    def _speed_is_rated(self) -> Self:
        """On a half-speed machine the default would make these lives far too long."""
        needing = [name for name, place in self.critical_points() if place.mean_stress_mpa]
        needing += [
            wheel.name for wheel in self.wheels if any(mode.frequency_at_rest_hz for mode in wheel.modes)
        ]
        needing += [part.name for parts in (self.rotors, self.cracks) for part in parts]
        if needing and "rated_speed_rpm" not in self.machine.model_fields_set:
            raise ValueError(f"the life of {needing[0]!r} depends on speed: add rated_speed_rpm to [machine]")
        return self

    @model_validator(mode="after")
    def _channels_have_one_use(self) -> Self:
        channels = self.channels()
        others = {
            name.lower() for name in (*channels.sampled, *self.machine.required_channels(), *channels.process)
        }
        if shared := sorted(name for name in channels.arrivals if name.lower() in others):
            raise ValueError(f"the channel {shared[0]!r} is a wheel's, and also a gauge's or a process value")
        if self.captures and any(
            getattr(source, "path", None) == self.captures.path for source in self.sources
        ):
            raise ValueError("captures.path is the folder that the source follows: give it its own")
        return self

    def _point_ids(self) -> Iterator[str]:
        """Those that are not simply a name."""
        yield from (f"{gauge.name}/{mode.name}" for gauge in self.gauges for mode in gauge.modes)
        for wheel in self.wheels:
            places = [*(mode.name for mode in wheel.modes), *wheel.critical_points]
            yield from (f"{wheel.name}/{n + 1}/{place}" for n in range(wheel.blades) for place in places)

    def critical_points(self) -> Iterator[tuple[str, CriticalPoint]]:
        for gauge in self.gauges:
            yield gauge.name, gauge
            yield from ((f"{gauge.name}/{mode.name}", mode) for mode in gauge.modes)
        yield from ((f"{wheel.name}/{mode.name}", mode) for wheel in self.wheels for mode in wheel.modes)

    def channels(self) -> Channels:
        sampled = {gauge.channel_name for gauge in self.gauges}
        arrivals = {name for wheel in self.wheels for name in wheel.channels}
        parts: tuple[RotorSettings | CrackSettings, ...] = (*self.rotors, *self.cracks)
        process = self.machine.required_channels().union(*(part.process_channels() for part in parts))
        optional = {self.machine.speed_channel, self.machine.load_channel} - process - sampled - arrivals
        return Channels(sampled, arrivals, process | optional, optional)

    def measuring(self) -> dict[str, dict[str, Any]]:
        """By subject, the settings that decide what is measured, apart from the constants of its points."""
        screening = {"channel", "spikes", "impossible_mpa", "clips_at_mpa", "drift_mpa"}
        wheel_keys = {"blades", "tip_radius_mm", "once_per_rev", "probes", "sub_interval_s"}
        frequencies = {"frequency_hz", "frequency_at_rest_hz"}
        found = {gauge.name: gauge.model_dump(mode="json", include=screening) for gauge in self.gauges}
        for wheel in self.wheels:
            found[wheel.name] = wheel.model_dump(mode="json", include=wheel_keys)
            found |= {
                f"{wheel.name}/{mode.name}": mode.model_dump(include=frequencies) for mode in wheel.modes
            }
        found["[machine]"] = self.machine.model_dump(mode="json")
        return found | {"[files]": self.files.model_dump(mode="json")}

    def file_options(self) -> "FileOptions":
        channels = self.channels()
        return self.files.options(arrivals=channels.arrivals, process=channels.process)
