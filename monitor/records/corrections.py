"""Corrections to a machine's record. Each is an entry with its reason, and so is its undoing."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from enum import StrEnum

import numpy as np

from dsp.state import State
from monitor.records.ledger import Periods
from monitor.records.values import Json, as_array, as_text, iso_time


class Action(StrEnum):
    STRIKE = "strike"
    SCALE = "scale"
    STANDSTILL = "standstill"
    RUNNING = "running"


@dataclass(frozen=True)
class Correction:
    number: int
    """A machine's corrections count from 1."""
    action: Action
    from_ns: int
    to_ns: int
    why: str
    made_ns: int
    factor: float | None = None
    points: Sequence[str] = ()
    """As they were named then. What the machine did holds for all, and names none."""
    undone_ns: int | None = None
    undone_why: str | None = None

    @property
    def what(self) -> str:
        return {
            Action.STRIKE: "struck out",
            Action.SCALE: f"stresses multiplied by {self.factor or 1:g}",
            Action.STANDSTILL: "declared standstill",
            Action.RUNNING: "declared running",
        }[self.action]

    def __str__(self) -> str:
        return f"{self.what} from {iso_time(self.from_ns)} to {iso_time(self.to_ns)}"

    def reaches(self, periods: Periods) -> np.ndarray:
        """Which periods it applies to: those in its time that had been measured when it was made."""
        middles = periods.middles_ns
        return (periods.rows["epoch"] < self.number) & (middles >= self.from_ns) & (middles < self.to_ns)

    def json(self) -> Json:
        return {
            "number": self.number,
            "action": str(self.action),
            "from": iso_time(self.from_ns),
            "to": iso_time(self.to_ns),
            "factor": self.factor,
            "points": list(self.points),
            "why": self.why,
            "made": iso_time(self.made_ns),
            "undone": self.undone_ns and iso_time(self.undone_ns),
            "undone_why": self.undone_why,
        }


def factors_of(corrections: Sequence[Correction], periods: Periods) -> np.ndarray:
    """What the stresses of each period are multiplied by, which is 0 if it is struck out."""
    factors = np.ones(len(periods))
    for correction in corrections:
        if correction.undone_ns is None:
            factors[correction.reaches(periods)] *= correction.factor or 0.0
    return factors


def corrections_state(corrections: Sequence[Correction]) -> State:
    return {"json": as_array(json.dumps([asdict(each) for each in corrections]))}


def restored_corrections(state: State) -> list[Correction]:
    return [
        Correction(**each | {"action": Action(each["action"])}) for each in json.loads(as_text(state["json"]))
    ]
