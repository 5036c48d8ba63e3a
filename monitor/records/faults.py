"""Why a figure may be wrong. The bits are stored, so a value is never changed or reused."""

from collections.abc import Iterable
from enum import IntFlag, StrEnum


class Quality(StrEnum):
    GOOD = "good"
    UNCERTAIN = "uncertain"
    """The figures may be off."""
    BAD = "bad"
    """The figures say nothing about the present."""

    @property
    def rank(self) -> int:
        """0 for the best."""
        return list(Quality).index(self)


class Fault(IntFlag):
    NO_DATA = 1 << 0
    FLAT_LINE = 1 << 1
    SILENT_PROBE = 1 << 2
    OUT_OF_RANGE = 1 << 3
    CLIPPING = 1 << 4
    SPIKE = 1 << 5
    DRIFT = 1 << 6
    MISSING = 1 << 7
    BAD_PULSES = 1 << 8
    STALE_PROCESS = 1 << 9
    OVERLOAD = 1 << 10
    BLIND = 1 << 11
    UNDERSAMPLED = 1 << 12
    OFF_BAND = 1 << 13
    LEARNING = 1 << 14
    LONG_SUB_INTERVAL = 1 << 15
    OUTSIDE_MODEL = 1 << 16
    POOR_FIT = 1 << 17
    GAP = 1 << 18
    NO_ONCE_PER_REV = 1 << 19
    FEWER_PROBES = 1 << 20
    NO_RATE = 1 << 21
    SYNCHRONOUS = 1 << 22
    GARBLED = 1 << 23
    SPEED_CONFLICT = 1 << 24
    IMPRECISE = 1 << 25
    ONLY_NOISE = 1 << 26
    LOUD_NOISE = 1 << 27
    JUMP = 1 << 28
    DOUBTFUL_DAMAGE = 1 << 29
    WRONG_FREQUENCY = 1 << 30
    SPLIT_FAMILY = 1 << 31
    ONCE_PER_REV_UNUSED = 1 << 32
    PROBE_UNUSED = 1 << 33
    UNCONFIRMED_NUMBERS = 1 << 34
    SILENT_BLADE = 1 << 35
    VANISHED_BLADE = 1 << 36
    CONTRADICTION = 1 << 37
    TEMPERATURE_JUMP = 1 << 38
    UNSEEN_START = 1 << 39
    UNRESOLVED_RAMP = 1 << 40

    def names(self) -> list[str]:
        return [str(fault.name).lower() for fault in self]

    @classmethod
    def named(cls, names: Iterable[str]) -> "Fault":
        return cls(sum(cls[name.upper()] for name in names))


REASONS = {
    Fault.NO_DATA: "no data",
    Fault.FLAT_LINE: "flat line: the sensor may be dead",
    Fault.SILENT_PROBE: "no probe sees this blade: they are silent, or `blades` is wrong",
    Fault.OUT_OF_RANGE: "samples beyond any possible stress were set aside",
    Fault.CLIPPING: "clipping: the true peaks are higher",
    Fault.SPIKE: "spikes that no blade can produce",
    Fault.DRIFT: "drift of the sensor's zero",
    Fault.MISSING: "missing samples",
    Fault.BAD_PULSES: "many lost or false pulses",
    Fault.STALE_PROCESS: "a process value is stale or missing",
    Fault.OVERLOAD: "overload: the mean stress reached the material's strength",
    Fault.BLIND: "the probes are blind to this frequency at this speed",
    Fault.UNDERSAMPLED: "too few samples a cycle to find the peaks",
    Fault.OFF_BAND: "the vibration lies at the edge of the mode's band",
    Fault.LEARNING: "still learning the blade",
    Fault.LONG_SUB_INTERVAL: "the sub-interval is too long for the modulation seen",
    Fault.OUTSIDE_MODEL: "an input lies outside the range of the formula",
    Fault.POOR_FIT: "the configured modes do not explain the motion seen",
    Fault.GAP: "a gap in the data",
    Fault.NO_ONCE_PER_REV: "the once-per-rev sensor is silent",
    Fault.FEWER_PROBES: "a probe is silent",
    Fault.SYNCHRONOUS: "near an engine order, whose steady response cannot be told from a static position",
    Fault.GARBLED: "motion that no configured mode explains was set aside: check the sensors and the modes",
    Fault.SPEED_CONFLICT: "the speed reads too low for the pulses, load or vibration, which are believed",
    Fault.IMPRECISE: (
        "the probes show this mode poorly: they are too few, another mode looks alike, or a blow was too "
        "brief for them"
    ),
    Fault.ONLY_NOISE: "the gauge has lost its modes and gives only noise: it may be dead",
    Fault.LOUD_NOISE: "loud noise in place of the modes was counted: the gauge may be broken",
    Fault.JUMP: "a jump that a blade is unlikely to produce was counted: check the wiring",
    Fault.DOUBTFUL_DAMAGE: (
        "much of the damage was counted while the sensor looked faulty: if it was, strike that time out "
        "with `bladelife correct`"
    ),
    Fault.WRONG_FREQUENCY: "the wheel does not vibrate near this frequency_hz, which sees only an alias",
    Fault.SPLIT_FAMILY: (
        "another mode is so close that it takes part of this one's stress: enter a family as one mode, "
        "or name a critical_point for both"
    ),
    Fault.ONCE_PER_REV_UNUSED: "the once-per-rev sensor is silent or unsteady, and the blades stand in",
    Fault.PROBE_UNUSED: "a probe is silent or loses pulses, and enough others work",
    Fault.UNCONFIRMED_NUMBERS: (
        "the wheel's static pattern does not confirm which blade is which: check `blades`, and whether "
        "blades were replaced"
    ),
    Fault.SILENT_BLADE: "this blade is listed in silent_blades, and gives no pulse",
    Fault.VANISHED_BLADE: "this blade no longer meets any probe, though the others do: it may have broken",
    Fault.CONTRADICTION: "process values contradict each other: the log says which",
    Fault.TEMPERATURE_JUMP: (
        "the temperature jumped: a brief spike is left out, and any other jump is counted"
    ),
    Fault.UNSEEN_START: "the temperatures of a start were not measured, so its cost is an estimate",
    Fault.UNRESOLVED_RAMP: (
        "a change of temperature fell between too few readings, or between files that came out of order: "
        "its stress may have been higher"
    ),
    Fault.NO_RATE: "no life is given without a sample rate: set sample_rate_hz under [files]",
}

NOTICES = Fault.ONCE_PER_REV_UNUSED | Fault.PROBE_UNUSED
"""A sensor needs mending, but the figures are as good as ever."""

ABSENT = Fault.SILENT_BLADE | Fault.VANISHED_BLADE
"""The point is bad, and no sensor is to blame."""

BAD = (
    ABSENT
    | Fault.NO_DATA
    | Fault.FLAT_LINE
    | Fault.SILENT_PROBE
    | Fault.NO_ONCE_PER_REV
    | Fault.OUT_OF_RANGE
    | Fault.OVERLOAD
    | Fault.BLIND
    | Fault.GARBLED
    | Fault.ONLY_NOISE
    | Fault.LOUD_NOISE
)

SENSOR = (
    NOTICES
    | Fault.UNCONFIRMED_NUMBERS
    | Fault.NO_DATA
    | Fault.FLAT_LINE
    | Fault.SILENT_PROBE
    | Fault.NO_ONCE_PER_REV
    | Fault.FEWER_PROBES
    | Fault.OUT_OF_RANGE
    | Fault.CLIPPING
    | Fault.SPIKE
    | Fault.DRIFT
    | Fault.MISSING
    | Fault.BAD_PULSES
    | Fault.STALE_PROCESS
    | Fault.GARBLED
    | Fault.SPEED_CONFLICT
    | Fault.ONLY_NOISE
    | Fault.LOUD_NOISE
    | Fault.JUMP
    | Fault.CONTRADICTION
    | Fault.TEMPERATURE_JUMP
)
DOUBTED = Fault.LOUD_NOISE | Fault.JUMP | Fault.OUT_OF_RANGE | Fault.TEMPERATURE_JUMP
"""Damage that is counted with one of these may well be false."""


def quality(faults: int) -> Quality:
    return Quality.BAD if faults & BAD else Quality.UNCERTAIN if faults & ~NOTICES else Quality.GOOD


def reasons(faults: int) -> list[str]:
    return [REASONS[fault] for fault in Fault(faults)]
