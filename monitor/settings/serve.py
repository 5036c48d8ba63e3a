"""The `[serve]` table: where each interface listens, and who may use it."""

import ipaddress
import re
from typing import Any, Literal, NamedTuple, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from monitor.settings.section import LocalPath, Name, Section

Interface = Literal["query", "publish", "http", "opcua", "modbus"]

EXAMPLES: dict[Interface, str] = {
    "query": "tcp://127.0.0.1:5570",
    "publish": "tcp://127.0.0.1:5571",
    "http": "127.0.0.1:8570",
    "opcua": "opc.tcp://127.0.0.1:4840",
    "modbus": "127.0.0.1:5020",
}
ADDRESS = re.compile(
    r"(?:(?P<scheme>[a-z.]+)://)?(?P<host>\[[0-9a-fA-F:.]+\]|[\w.-]+|\*):(?P<port>[0-9]{1,5}|\*)(?P<path>/\S*)?"
)
SCHEMES = {
    "query": ("tcp",),
    "publish": ("tcp",),
    "http": ("http", "https"),
    "opcua": ("opc.tcp",),
    "modbus": ("tcp",),
}
CURVE = ("secret_key", "allowed_clients")
TLS = ("certificate", "private_key")
CREDENTIALS = {
    "query": CURVE,
    "publish": CURVE,
    "http": (*TLS, "token_file"),
    "opcua": (*TLS, "opcua_clients"),
}


class Address(NamedTuple):
    host: str
    port: int
    path: str = ""

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False


def parse_address(interface: Interface, text: str) -> Address:
    found = ADDRESS.fullmatch(text)
    port = int(found["port"].replace("*", "0")) if found else 0
    if not found or port > 65535 or found["scheme"] not in (None, *SCHEMES[interface]):
        raise ValueError(f'should be an address such as "{EXAMPLES[interface]}", or false; not {text!r}')
    host = {"*": "0.0.0.0", "localhost": "127.0.0.1"}.get(found["host"].lower(), found["host"].strip("[]"))
    return Address(host, port, found["path"] or "")


class ServeSettings(Section):
    """An interface is off when it is None, which a file writes as `false`."""

    query: str | None = EXAMPLES["query"]
    publish: str | None = EXAMPLES["publish"]
    http: str | None = EXAMPLES["http"]
    opcua: str | None = None
    modbus: str | None = None
    # Clients use the unit ids 0 and 1 for the main map. Ids end at 247, and figures to come need room.
    modbus_figures_unit: int | None = Field(default=None, ge=2, le=128, strict=True)

    secret_key: LocalPath | None = None
    allowed_clients: LocalPath | None = None
    certificate: LocalPath | None = None
    private_key: LocalPath | None = None
    token_file: LocalPath | None = None
    opcua_clients: LocalPath | None = None
    insecure: tuple[Interface, ...] = ()
    host_names: tuple[Name, ...] = ()
    requests_per_s: float = Field(default=500, ge=1, strict=True)

    @field_validator(*EXAMPLES, mode="before")
    @classmethod
    def _address_or_off(cls, value: Any, info: ValidationInfo) -> str | None:
        if value is False or value is None:
            return None
        parse_address(info.field_name, str(value))  # type: ignore[arg-type]
        return value

    @model_validator(mode="after")
    def _credentials_are_whole(self) -> Self:
        needs = [CURVE, CURVE[::-1], TLS, TLS[::-1], ("opcua_clients", "certificate")]
        for key, needed in needs:
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{key} needs {needed} beside it; `bladelife keygen` makes them")
        if (self.http or "").startswith("https://") and not self.certificate:
            raise ValueError("an https address needs certificate and private_key")
        return self

    @model_validator(mode="after")
    def _no_stranger_gets_in(self) -> Self:
        for interface, address in self.addresses().items():
            keys = CREDENTIALS.get(interface, ())
            missing = [key for key in keys if not getattr(self, key)]
            if (missing or not keys) and not address.loopback and interface not in self.insecure:
                cure = f"set {', '.join(missing)} (see `bladelife keygen`)" if keys else "use 127.0.0.1"
                raise ValueError(
                    f"{interface} on {address} would be open to anyone on the network: {cure}, "
                    f'or accept that with insecure = ["{interface}"]'
                )
        return self

    def addresses(self) -> dict[Interface, Address]:
        """Of the interfaces that are on."""
        return {name: parse_address(name, text) for name in EXAMPLES if (text := getattr(self, name))}
