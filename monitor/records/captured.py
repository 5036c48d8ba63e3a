"""Where the daemon keeps captures, and what their channels mean. It is stored, so a store can show them."""

import json
from dataclasses import asdict, dataclass
from typing import Self

from dsp.state import State
from monitor.records.values import as_array, as_text

CAPTURED = "captured"


@dataclass(frozen=True)
class CapturedPart:
    """A gauge, or with `blades` a wheel."""

    channels: list[str]
    mpa_per_unit: float | None = None
    youngs_modulus_mpa: float | None = None
    blades: int = 0
    tip_radius_mm: float = 0.0
    speed_channel: str | None = None
    """Of a gauge, for its orders."""


@dataclass(frozen=True)
class Captured:
    folder: str
    parts: dict[str, CapturedPart]

    def part_of(self, subject: str) -> str | None:
        """The gauge or wheel that an event's subject, which may be one of its points, belongs to."""
        return max(
            (name for name in self.parts if f"{subject}/".startswith(f"{name}/")), key=len, default=None
        )

    def state(self) -> State:
        return {"json": as_array(json.dumps(asdict(self)))}

    @classmethod
    def of(cls, state: State) -> Self:
        saved = json.loads(as_text(state["json"]))
        return cls(saved["folder"], {name: CapturedPart(**part) for name, part in saved["parts"].items()})
