"""The creep and start-stop damage of a rotor whose operation scatters, by Mitrović and Živković's strips."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from damage.errors import AssessmentError
from damage.probability.case import Assessment, Curve, Input, Value
from damage.probability.reliability import failure_figures, reliability
from damage.rotor import steam
from damage.rotor.creep import METAL_C, OPERATION, Rotor

STRIP_WIDTH = 0.5
STRIPS = np.arange(-3.75, 4, STRIP_WIDTH)
FINE_WIDTH = 0.1
FINE_STRIPS = np.arange(-6.95, 7, FINE_WIDTH)
STRIP_ERROR = 0.05


def strip_areas(centres: np.ndarray, width: float) -> np.ndarray:
    return ndtr(width / 2 - np.abs(centres)) - ndtr(-width / 2 - np.abs(centres))


@dataclass(frozen=True, kw_only=True)
class RotorCreep(Rotor):
    """A distribution of an input in `OPERATION` is its scatter over the running time, and these all move
    together. A distribution of any other input is uncertainty about its one true value."""

    running_h: Input
    starts: Input = None
    starts_to_crack: Input = None
    k_d: Input = 1.0

    def in_strips(self, operation: Self, centres: np.ndarray) -> Self:
        """This realised case with a strip of the operation's scatter along a new first axis."""
        moving = operation.realise(np.repeat(centres[:, None], len(operation.uncertain()), axis=1))
        given = [name for name in OPERATION if getattr(self, name) is not None]
        return self.with_values({name: np.resize(getattr(moving, name), (len(centres), 1)) for name in given})

    def creep(self, operation: Self, centres: np.ndarray = STRIPS, width: float = STRIP_WIDTH) -> np.ndarray:
        """The strip sum Z = Σ A_k t / t_L(T_k, σ_k) at bore and surface, for each sample."""
        strips = self.in_strips(operation, centres)
        return strip_areas(centres, width) @ strips.creep_per_h(*strips.metal()) * self.running_h

    def fatigue(self) -> Value:
        return 0.0 if self.starts is None else self.starts / self.starts_to_crack

    def assess(self) -> Assessment:
        """The damage at the mean inputs and, if any is uncertain, the probability that it reaches `k_d`."""
        self.given("starts", "starts_to_crack")
        warnings, means = self.check(), self.at_means()
        operation = self.at_means(but=OPERATION)
        strips = means.in_strips(operation, STRIPS)
        warnings += _check_strips(strips)
        temperatures, stresses = (each[..., 0] for each in strips.metal())
        bore, surface = map(float, means.creep(operation)[:, 0])
        figures: dict[str, Any] = {
            "damage_bore": bore,
            "damage_surface": surface,
            "fatigue_damage": float(means.fatigue()),
            "combined_damage": max(bore, surface) + float(means.fatigue()),
        }
        for place, temperature, stress in zip(("bore", "surface"), *means.metal(), strict=True):
            figures |= {f"{place}_temperature_c": float(temperature), f"{place}_stress_mpa": float(stress)}
        doubtful = self.at_means(but=self.uncertain().keys() - set(OPERATION))
        if doubtful.uncertain():
            result = reliability(doubtful, lambda x: (x.k_d, x.creep(operation).max(axis=0) + x.fatigue()))
            figures |= failure_figures(result)
        if np.all(means.in_strips(operation, FINE_STRIPS).dry()):
            excess = (
                means.creep(operation, FINE_STRIPS, FINE_WIDTH).max() / (max(bore, surface) or math.inf) - 1
            )
            if excess > STRIP_ERROR:
                warnings.append(
                    f"The strips cover ±4 standard deviations. Scatter this wide does {excess:.0%} more "
                    "damage if its tails are real."
                )
        k = "Standard deviations from the mean"
        shares = (
            strip_areas(STRIPS, STRIP_WIDTH) * means.creep_per_h(temperatures, stresses) * means.running_h
        )
        curves = [
            Curve(title, k, unit, STRIPS, {"bore": values[0], "surface": values[1]}, log_y=values is shares)
            for title, unit, values in (
                ("Creep damage of each strip", "Damage", shares),
                ("Equivalent stress", "MPa", stresses),
                ("Metal temperature", "°C", temperatures),
            )
        ]
        return Assessment(figures, warnings, curves)


def _check_strips(strips: Rotor) -> list[str]:
    """Refuse wet steam and impossible metal, and warn where the life law is used beyond its fit."""
    dry = np.asarray(strips.dry())
    if not dry.all():
        pressure, temperature = strips.pressure_mpa[~dry][0], strips.steam_temperature_c[~dry][0]
        raise AssessmentError(
            f"steam at {pressure:.4g} MPa and {temperature:.4g} °C is wet or outside the tables. The range "
            f"is dry steam: at this pressure above {steam.saturation_c(pressure):.1f} and at most "
            f"{steam.HOTTEST_C:g} °C, with a pressure in MPa {steam.PRESSURES_MPA}"
        )
    temperatures, stresses = strips.metal()
    if not METAL_C.holds(temperatures).all():
        raise AssessmentError(
            f"the metal reaches {temperatures.min():.0f} to {temperatures.max():.0f} °C, "
            f"outside its range, {METAL_C}"
        )
    return [
        f"At the {place} the life law is used at {each.min():.4g} to {each.max():.4g} {unit}, "
        f"outside its range, {valid}."
        for values, valid, unit in zip((temperatures, stresses), strips.fitted(), ("°C", "MPa"), strict=True)
        for place, each in zip(("bore", "surface"), values, strict=True)
        if not valid.holds(each).all()
    ]
