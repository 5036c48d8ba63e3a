"""Forecasts of many records of one duty, through the whole pipeline, against its true life."""

import tomllib
from dataclasses import dataclass
from functools import cache

import numpy as np

from monitor.pipeline.forecast.life import forecast
from monitor.pipeline.pipeline import Pipeline
from monitor.settings.plan import Plan
from monitor.settings.root import Settings
from testkit.duties import LIMIT_MPA, LOW_SHARE, PROBES_DEG, WHEEL_RPM, WheelDuty
from testkit.wheels import wheel_toml

EXPONENTS = (8, 12, 42)
LIFE_H = 10_000.0  # each material's knee is put where the duty has this life, so no record uses it up
MOST_BLADES = 60
LOW_LOAD_PLAN = Plan.model_validate({"loads": [{"from_mw": 0, "to_mw": 80, "share": LOW_SHARE}]})


@cache
def settings_of(duty, blades=0):
    """A gauge or a wheel for each exponent, all on the same channels."""
    text = f'[machine]\nname = "TG1"\nrated_speed_rpm = {WHEEL_RPM}\n'
    for exponent in EXPONENTS:
        name = f"w{exponent}"
        text += f"[materials.{name}]\nfatigue_limit_mpa = {LIMIT_MPA}\nexponent = 6\n"
        text += f"exponent_below_knee = {exponent}\n"
        text += f"knee_cycles = {duty.true_per_s(exponent) * 3600 * LIFE_H}\n"
        if blades:
            text += wheel_toml(blades, PROBES_DEG, [duty.hz], name=name).replace("steel", name)
        else:
            text += f'[[gauges]]\nname = "{name}"\nchannel = "g"\nmaterial = "{name}"\n'
    return Settings.model_validate(tomllib.loads(text))


def measured(duty, seconds, records, seed=0):
    """The settings, and the saved points of so many records for each exponent. A blade is a record."""
    blades = min(records, MOST_BLADES) if isinstance(duty, WheelDuty) else 0
    settings, points = settings_of(duty, blades), []
    for random in np.random.default_rng([seed, seconds]).spawn(records // (blades or 1)):
        pipeline = Pipeline(settings, ledger=False)
        for block in duty.blocks(seconds, random, blades) if blades else duty.blocks(seconds, random):
            pipeline.feed(block)
        pipeline.finish()
        points += pipeline.checkpoint().points
    return settings, {
        exponent: [point for point in points if point.constants["curve"]["exponent_below_knee"] == exponent]
        for exponent in EXPONENTS
    }


@dataclass(frozen=True)
class Row:
    lives: np.ndarray
    """Each record's p10, p50 and p90, over its true residual life."""
    provisional: np.ndarray

    @classmethod
    def of(cls, duty, settings, points):
        plan = LOW_LOAD_PLAN if getattr(duty, "load_signal", False) else Plan()
        made = [forecast(point, settings, plan) for point in points]
        lives = [np.divide(each.life_range_h or [np.inf] * 3, LIFE_H * (1 - each.damage)) for each in made]
        return cls(np.array(lives), np.array([each.provisional for each in made]))

    @property
    def median(self):
        return np.median(self.lives[:, 1])

    @property
    def below(self):
        """In each record, whether the truth is below p10."""
        return self.lives[:, 0] > 1

    @property
    def holds(self):
        return ~self.below & (self.lives[:, 2] >= 1)

    @property
    def width(self):
        return np.median(self.lives[:, 2] / np.maximum(self.lives[:, 0], 1e-6))

    def meets(self, widest=np.inf):
        calibrated = self.holds.mean() >= 0.7 and self.below.mean() <= 0.15
        return calibrated and 0.5 <= self.median <= 2 and self.width <= widest

    @property
    def misses_are_provisional(self):
        return self.provisional[~self.holds].all()
