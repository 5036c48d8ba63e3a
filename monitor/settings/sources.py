"""`[source]` or several `[[source]]`, and `[captures]`."""

from typing import Annotated, Literal, Self

from pydantic import Field, SecretStr, model_validator

from monitor.settings.section import LocalPath, Name, NotNegative, Positive, Section
from monitor.settings.serve import parse_address


class ReplaySource(Section):
    kind: Literal["replay"]
    path: LocalPath
    speed: NotNegative = 1.0
    """Times real time; 0 is as fast as can be."""


class SimulatorSource(Section):
    kind: Literal["simulator"]
    speed: Positive = 1.0
    seed: Annotated[int, Field(ge=0)] = 0
    shrouded: bool = False
    flutter: bool = False
    """A wheel that flutters is a shrouded one."""


class FolderSource(Section):
    kind: Literal["folder"]
    path: LocalPath
    pattern: Name = "*"
    settle_s: NotNegative = 5.0


class ZeromqSource(Section):
    kind: Literal["zeromq"]
    endpoint: str = "tcp://127.0.0.1:5572"
    secret_key: LocalPath | None = None
    allowed_clients: LocalPath | None = None
    insecure: bool = False

    @model_validator(mode="after")
    def _no_stranger_gets_in(self) -> Self:
        if (self.secret_key is None) != (self.allowed_clients is None):
            raise ValueError("give both secret_key and allowed_clients; `bladelife keygen` makes the keys")
        if not (parse_address("query", self.endpoint).loopback or self.secret_key or self.insecure):
            raise ValueError(
                f"anyone on the network could send data to {self.endpoint}: set secret_key and "
                "allowed_clients (see `bladelife keygen`), or accept that with insecure = true"
            )
        return self


class NiStrain(Section):
    """No default would suit every module, so the bridge must be described."""

    name: Name
    input: Name
    bridge: Literal["quarter-1", "quarter-2", "half-1", "half-2", "full-1", "full-2", "full-3"]
    resistance_ohm: Positive
    excitation_v: Positive
    gauge_factor: Positive
    poisson_ratio: NotNegative = 0.3
    range_strain: Positive = 0.01


class NiVoltage(Section):
    name: Name
    input: Name
    range_v: Positive = 10.0


class NidaqmxSource(Section):
    kind: Literal["nidaqmx"]
    sample_rate_hz: Positive
    strain: tuple[NiStrain, ...] = ()
    voltage: tuple[NiVoltage, ...] = ()
    grpc: str | None = None

    @model_validator(mode="after")
    def _has_channels(self) -> Self:
        if not (self.strain or self.voltage):
            raise ValueError("list its inputs under [[source.strain]] or [[source.voltage]]")
        return self


class OpcuaValue(Section):
    name: Name
    node: Name
    unit: Name


class OpcuaSource(Section):
    kind: Literal["opcua"]
    endpoint: Annotated[str, Field(pattern=r"^opc\.tcp://[^@]+$")]
    values: Annotated[tuple[OpcuaValue, ...], Field(min_length=1)]
    period_s: Annotated[float, Field(ge=0.05, strict=True)] = 1.0
    user: Name | None = None
    password: SecretStr | None = None
    certificate: LocalPath | None = None
    private_key: LocalPath | None = None
    private_key_password: SecretStr | None = None
    server_certificate: LocalPath | None = None

    @model_validator(mode="after")
    def _certificates_are_whole(self) -> Self:
        if len({file is None for file in (self.certificate, self.private_key, self.server_certificate)}) > 1:
            raise ValueError("give certificate, private_key and server_certificate together")
        return self


SourceSettings = Annotated[
    ReplaySource | SimulatorSource | FolderSource | ZeromqSource | NidaqmxSource | OpcuaSource,
    Field(discriminator="kind"),
]


class CaptureSettings(Section):
    path: LocalPath
    above_mpa: Positive | None = None
    """By default, each point's fatigue limit."""
    before_s: Annotated[float, Field(ge=0, le=600, strict=True)] = 5.0
    after_s: Annotated[float, Field(ge=0, le=600, strict=True)] = 5.0
    continuous: bool = False
    most_mb: Positive = 2000.0
