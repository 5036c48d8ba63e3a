"""The on-delay and off-delay of one alarm."""

from dataclasses import dataclass

ROUNDING_S = 1e-6  # so that intervals which add up to exactly the delay never pass it


@dataclass
class Delay:
    """A level that follows its cause once a change has lasted."""

    level: int = 0
    rising: bool | None = None
    """The direction of the change that is waiting, if one is."""
    since_ns: int = 0
    """When that began, by the data."""
    lasted_s: float = 0.0
    """Only time with data counts, so a gap neither ends nor serves the delay."""
    heard_s: float = 0.0
    """When data last bore it out, by this PC's clock."""

    @property
    def at_rest(self) -> bool:
        return not (self.level or self.rising)

    def see(self, level: int, start_ns: int, duration_s: float, clock_s: float) -> None:
        rising = None if level == self.level else level > self.level
        if rising != self.rising:
            self.rising, self.since_ns, self.lasted_s, self.heard_s = rising, start_ns, 0.0, clock_s
        if duration_s:
            self.lasted_s, self.heard_s = self.lasted_s + duration_s, clock_s

    def served(self, delay_s: float) -> bool:
        return self.rising is not None and (not delay_s or self.lasted_s > delay_s + ROUNDING_S)

    def settle(self, level: int) -> None:
        self.level, self.rising = level, None
