"""How near the pipeline comes to the truth of a record of `hard_wheels`."""

import tomllib
from dataclasses import dataclass

import numpy as np

from acquisition.block import Block
from monitor.settings.alarms import AlarmSettings
from monitor.settings.root import Settings
from testkit.wheels import counted

ORIGIN_NS = 1_772_323_200 * 10**9  # 1 March 2026
MATTERS = 1e-9  # in half a minute, which is about 1e-3 a year
NEAR, FAR = 1.25, 2.0
DRIFT_ALERT_PERCENT = AlarmSettings().frequency_drift_percent.alert


@dataclass(frozen=True)
class Score:
    """Its counts of points take in only those whose true or found damage matters."""

    total: float  # the wheel's found damage over its true damage
    points: int
    near: int  # within a factor of 1.25
    within_2: int
    silent: int  # wrong by more than a factor of 2, yet `good`
    near_and_good: int
    drifting: tuple[int, ...]  # the blades that end past the drift alert, whatever their damage


def settings_for(record, curve="mild"):
    return Settings.model_validate(tomllib.loads(record.toml(curve)))


def block_of(record):
    end_s = max(times_s[-1] for times_s in record.arrivals.values() if len(times_s))
    return Block(ORIGIN_NS, 0.0, float(np.nextafter(end_s, np.inf)), arrivals=record.arrivals)


def replayed(record, curve="mild"):
    """The pipeline's checkpoint at the end of the record."""
    return counted(settings_for(record, curve), [block_of(record)])


def by_blade_and_mode(record, checkpoint, key, dtype=float):
    figures = {point.figures.json["id"]: point.figures.json for point in checkpoint.points}
    blades = range(1, len(record.peak_mpa) + 1)
    return np.array([[figures[f"W/{b}/{mode}"].get(key) for mode in record.modes] for b in blades], dtype)


def score(record, checkpoint=None, curve="mild"):
    """Judge by the mild curve: on the steep one, 1.7% of amplitude is already a factor of 2."""
    checkpoint = checkpoint or replayed(record, curve)
    found, true = np.nan_to_num(by_blade_and_mode(record, checkpoint, "damage")), record.damage[curve]
    matters = np.maximum(found, true) >= MATTERS
    ratio = found[matters] / true[matters]
    good = (by_blade_and_mode(record, checkpoint, "quality", object) == "good")[matters]
    near, far = (ratio > 1 / NEAR) & (ratio < NEAR), (ratio < 1 / FAR) | (ratio > FAR)
    drifting = np.abs(by_blade_and_mode(record, checkpoint, "frequency_drift_percent")) >= DRIFT_ALERT_PERCENT
    return Score(
        total=float(found.sum() / true.sum()),
        points=int(matters.sum()),
        near=int(near.sum()),
        within_2=int((~far).sum()),
        silent=int((far & good).sum()),
        near_and_good=int((near & good).sum()),
        drifting=tuple((np.flatnonzero(drifting.any(axis=1)) + 1).tolist()),
    )
