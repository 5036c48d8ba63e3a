"""What the pipeline hands to the store."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from dsp.state import State
from monitor.records.events import Event
from monitor.records.exposure import Exposure
from monitor.records.figures import Figures, Kind
from monitor.records.ledger import Periods
from monitor.records.signals import Spectrum, Waveform
from monitor.records.values import Json

if TYPE_CHECKING:
    from damage.fracture.crack_history import CrackHistory


@dataclass(frozen=True)
class SavedPoint:
    id: str
    kind: Kind
    constants: Json
    """What its damage was worked out with."""
    figures: Figures
    """Its entry in the `life` result."""
    state: State
    """Its totals and histogram."""
    loadings: Mapping[int, np.ndarray] = field(default_factory=dict)
    """Its `LOADING` in each operating state. One that has not changed is still the same object."""
    exposure: Exposure = Exposure()
    """For its forecast. Neither this nor the next two are stored."""
    crack: "CrackHistory | None" = None
    watched: "SavedPoint | None" = None
    """The point whose vibration a crack feels."""


@dataclass(frozen=True)
class Checkpoint:
    """One transaction. Points and states replace their earlier selves; intervals, periods and events add."""

    time_ns: int | None = None
    """The latest data time reached, if any."""
    points: Sequence[SavedPoint] = ()
    states: Mapping[str, State] = field(default_factory=dict)
    """By owner: each meter, the process values, the sources' cursors, the alarms."""
    intervals: Mapping[str, np.ndarray] = field(default_factory=dict)
    """`INTERVAL` rows by point id."""
    events: Sequence[Event] = ()
    periods: Mapping[str, Periods] = field(default_factory=dict)
    """New entries of the ledger, by point id."""
    former: Sequence[SavedPoint] = ()
    """Lives that have ended, as `g1@1`: all of them when loaded, and otherwise those that have changed."""
    retired: Sequence[str] = ()
    """Points whose life ends first. Their history is kept, and the same id may begin a new life."""
    renamed: Mapping[str, str] = field(default_factory=dict)
    """Old point id to new, applied before `points`."""
    spectra: Mapping[str, Sequence[Spectrum]] = field(default_factory=dict)
    """New ones, by point id."""
    waveforms: Mapping[str, Waveform] = field(default_factory=dict)
    """Each gauge's latest."""
