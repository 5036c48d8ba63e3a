"""What the daemon hands to the interfaces."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from monitor.records.alarm import Alarm
from monitor.records.events import Event
from monitor.records.figures import Figures
from monitor.records.signals import Waveform
from monitor.records.status import Status


@dataclass(frozen=True)
class Snapshot:
    """Everything that is served of the present. It is swapped whole and never changed."""

    machine: str
    sequence: int
    points: Mapping[str, Figures]
    status: Status
    alarms: Sequence[Alarm] = ()
    events: Sequence[Event] = ()
    """Those since the snapshot before."""
    waveforms: Mapping[str, Waveform] = field(default_factory=dict)
