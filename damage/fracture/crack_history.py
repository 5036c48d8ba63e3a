"""What a crack has been through, kept so that any sample of its uncertain inputs can go through it too."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np

from damage.forecast.loading import classes_of
from damage.fracture.edge_crack import EdgeCrack
from damage.fracture.propagation import Loads, Ranges
from damage.fracture.rises import Rises
from damage.life import run_lengths
from damage.probability.case import Value

C = TypeVar("C", bound=EdgeCrack)

STEPS = 8192
SHALLOWEST = 1e-4  # of the critical depth
CHAPTER_GROWTH = 0.02  # of the depth. Within a chapter the order of the loads is lost
LEAST_CLASS, CLASSES = int(classes_of(np.array([0.125]))[0]), 14 * 16  # ranges up to 2,048 MPa
CHAPTER = np.dtype(
    [
        ("key", "i8"),
        ("until_ns", "i8"),  # the speed cycles up to then are its own
        ("creep_h", "f8"),
        ("cycles", "f8", CLASSES),
        ("ranges_mpa", "f8", CLASSES),  # their sum
    ]
)
NO_CHAPTERS = np.empty(0, CHAPTER)
NOTABLY_DEEPER = 1 + CHAPTER_GROWTH / 10


def with_periods(
    chapters: np.ndarray,
    depths_mm: np.ndarray,
    until_ns: np.ndarray,
    creep_h: np.ndarray,
    vibration: Ranges,
    ends: np.ndarray,
) -> np.ndarray:
    """The chapters with some more periods, before and after which the mean crack had these depths.

    A chapter holds the loads that came while that crack was in one class of depth, or that took it across.
    """
    classes = np.floor(np.log(depths_mm) / CHAPTER_GROWTH).astype(np.int64)
    keys = classes[:-1] + classes[1:]
    begins = keys != np.append(chapters["key"][-1] if len(chapters) else keys[0] - 1, keys[:-1])
    places = len(chapters) - 1 + begins.cumsum()
    chapters = np.append(chapters, np.zeros(begins.sum(), CHAPTER))
    chapters["key"][places] = keys
    # Terms add in order, so how the periods were split changes no bit.
    np.maximum.at(chapters["until_ns"], places, until_ns)
    np.add.at(chapters["creep_h"], places, creep_h)
    cells = (
        places.repeat(run_lengths(ends)),
        (classes_of(vibration.sizes) - LEAST_CLASS).clip(0, CLASSES - 1),
    )
    np.add.at(chapters["cycles"], cells, vibration.counts)
    np.add.at(chapters["ranges_mpa"], cells, vibration.counts * vibration.sizes)
    return chapters


def through_chapters(crack: C, last_mm: Value, chapters: np.ndarray, rises: Rises, gain: Value = 1.0) -> C:
    """The crack after the loads of these chapters, with the vibration times `gain`."""
    crack, since_ns = replace(crack, incubation_h=0.0), np.iinfo(np.int64).min
    for chapter in chapters:
        held = chapter["cycles"] > 0
        vibration = Ranges(chapter["ranges_mpa"][held] / chapter["cycles"][held], chapter["cycles"][held])
        speed, since_ns = rises.between(since_ns, chapter["until_ns"]).cycles(), chapter["until_ns"]
        crack = Loads(vibration, speed, creep_h=chapter["creep_h"], gain=gain).aged(crack, last_mm)
    return crack


class Peak(NamedTuple):
    """A moment's stress at the crack."""

    centrifugal: float
    """(speed / rated speed)²."""
    vibration_mpa: Value

    def mpa(self, crack: EdgeCrack, gain: Value = 1.0) -> Value:
        return crack.stress_mpa * self.centrifugal + gain * self.vibration_mpa


@dataclass(frozen=True)
class CrackHistory:
    inspected: EdgeCrack
    """As last inspected or first configured, with its scatter."""
    measured: EdgeCrack
    """As the measured loads have left it since, at the mean inputs."""
    chapters: np.ndarray
    rises: Rises
    """Those since the inspection."""
    open_cycles: Ranges
    """The vibration that is in no chapter yet."""
    unobserved_h: float
    running_h: float
    """Both since the inspection."""
    speed_cycles: Ranges
    """All those of its record."""
    average: Loads
    """A running hour of its whole record."""
    peak: Peak
    """The highest of its whole record."""

    def aged(self, samples: C, gain: Value) -> C:
        """Samples of the inspected crack after the loads that were measured, times `gain` if vibration."""
        last_mm = samples.final_depth_mm()
        samples = self._through_loads(samples, last_mm, gain)
        # The mean crack is deeper than its chapters make it if its constants have changed, or if it comes
        # from a store of format 1. No sample is spared that growth.
        means = self.inspected.at_means()
        means = self._through_loads(means, means.final_depth_mm(), 1.0)
        if self.measured.crack_depth_mm > NOTABLY_DEEPER * means.crack_depth_mm:
            lacking_h = float(self.average.life(means, self.measured.crack_depth_mm))
            if math.isfinite(lacking_h):
                samples = replace(self.average, gain=gain).aged(samples, last_mm, lacking_h)
            else:
                ratio = self.measured.crack_depth_mm / means.crack_depth_mm
                samples = replace(samples, crack_depth_mm=samples.crack_depth_mm * ratio)
        return replace(samples, incubation_h=self.measured.incubation_h)

    def _through_loads(self, crack: C, last_mm: Value, gain: Value) -> C:
        crack = through_chapters(crack, last_mm, self.chapters, self.rises, gain)
        since_ns = self.chapters["until_ns"].max(initial=np.iinfo(np.int64).min)
        speed = self.rises.between(since_ns, np.iinfo(np.int64).max).cycles()
        return Loads(self.open_cycles, speed, gain=gain).aged(crack, last_mm)


class LifeShare:
    """The share of its growth life that a crack with plain inputs has used at each depth."""

    def __init__(self, crack: EdgeCrack):
        self.last_mm = float(crack.final_depth_mm())
        self._edges = np.geomspace(SHALLOWEST * self.last_mm, self.last_mm, STEPS + 1)
        middles = np.sqrt(self._edges[1:] * self._edges[:-1])
        fatigue, creep = crack.unit_intensity(middles) ** crack.paris_exponent, crack.creep_mm_per_h(middles)
        self._shares = []
        for rate in (fatigue, creep) if np.all(creep) else (fatigue,):
            left = np.append((np.diff(self._edges) / rate)[::-1].cumsum()[::-1], 0)
            if whole := np.interp(crack.crack_depth_mm, self._edges, left):
                self._shares.append(1 - left / whole)

    def at(self, depth_mm: Value) -> np.ndarray:
        """By fatigue or by creep, whichever is more."""
        shares = [np.interp(depth_mm, self._edges, share) for share in self._shares]
        return np.max(shares, axis=0).clip(0) if shares else np.ones_like(depth_mm)
