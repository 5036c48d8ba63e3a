"""What all assessments share: inputs that may be uncertain, and the form of a result."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Annotated, Any, ClassVar, Self, TypeAlias

import numpy as np

from damage.errors import AssessmentError
from damage.probability.distributions import Distribution

Value: TypeAlias = float | np.ndarray
"""A number, or an array with one for each sample."""

Input: TypeAlias = Annotated[Any, "may be uncertain"]
"""A field of a case: a number or a `Distribution` as given, and a `Value` once the case is realised.

One class serves both stages, so a type checker cannot know which of them a field holds.
"""

WORTH_A_WARNING = 1e-6
REFUSED = 0.05


@dataclass(frozen=True)
class Range:
    """Where a formula holds. Both ends belong to it."""

    low: float = -math.inf
    high: float = math.inf
    why: str = ""

    def __str__(self) -> str:
        low = "above 0" if self.low == POSITIVE.low else f"at least {self.low:g}"
        high = f" and at most {self.high:g}" if self.high < math.inf else ""
        return low + high + (self.why and f" ({self.why})")

    def holds(self, values: Value) -> np.ndarray:
        return np.logical_and(values >= self.low, values <= self.high)


POSITIVE = Range(1e-60)
NOT_NEGATIVE = Range(0)


@dataclass(frozen=True)
class Case:
    """Named, independent inputs. One that is not listed in `RANGES` must be positive."""

    RANGES: ClassVar[Mapping[str, Range]] = {}

    def range_of(self, name: str) -> Range:
        return self.RANGES.get(name, POSITIVE)

    def inputs(self) -> dict[str, float | Distribution]:
        given = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in given.items() if isinstance(value, int | float | Distribution)}

    def uncertain(self) -> dict[str, Distribution]:
        return {name: x for name, x in self.inputs().items() if isinstance(x, Distribution) and x.sd > 0}

    def with_values(self, values: Mapping[str, Value]) -> Self:
        return replace(self, **values)

    def at_means(self, but: Collection[str] = ()) -> Self:
        means = {
            name: np.float64(x.mean if isinstance(x, Distribution) else x)
            for name, x in self.inputs().items()
            if name not in but
        }
        return self.with_values(means)

    def realise(self, u: np.ndarray) -> Self:
        """The case at each row of standard normal values, which has a column for each uncertain input.

        A value that leaves its range is taken at the range's end.
        """
        values = {
            name: np.clip(x.at(column), self.range_of(name).low, self.range_of(name).high)
            for (name, x), column in zip(self.uncertain().items(), u.T, strict=True)
        }
        return self.at_means().with_values(values)

    def check(self) -> list[str]:
        """Refuse an input outside its range, and warn of a distribution whose tail leaves it."""
        means = self.at_means()
        for name in self.inputs():
            if not self.range_of(name).holds(mean := getattr(means, name)):
                raise AssessmentError(f"{name}: {mean:g} is outside its range, {self.range_of(name)}")
        warnings = []
        for name, x in self.uncertain().items():
            valid = self.range_of(name)
            outside = x.below(valid.low) + 1 - x.below(valid.high)
            text = f"{name}: {100 * outside:.2g}% of its distribution is outside its range, {valid}"
            if outside > REFUSED:
                cure = "; a lognormal is never negative" if x.below(0) > REFUSED / 2 else ""
                raise AssessmentError(f"{text}. Give a distribution that stays inside{cure}")
            if outside > WORTH_A_WARNING:
                warnings.append(f"{text}. Such samples are taken at the range's end.")
        return warnings

    def given(self, *names: str) -> bool:
        """Whether inputs that only make sense together are there."""
        missing = [name for name in names if getattr(self, name) is None]
        if 0 < len(missing) < len(names):
            present = next(name for name in names if name not in missing)
            raise AssessmentError(f"{present} also needs {', '.join(missing)}")
        return not missing

    def either(self, first: str, second: str) -> None:
        if (getattr(self, first) is None) == (getattr(self, second) is None):
            raise AssessmentError(f"give exactly one of {first} and {second}")


@dataclass(frozen=True)
class Curve:
    title: str
    x_label: str
    y_label: str
    x: np.ndarray
    lines: Mapping[str, np.ndarray]
    log_y: bool = False


@dataclass(frozen=True)
class Assessment:
    figures: dict[str, Any]
    """Numbers and tables of numbers. An unlimited life or an index without scatter is infinite."""
    warnings: Sequence[str] = ()
    curves: Sequence[Curve] = field(default=(), repr=False)
