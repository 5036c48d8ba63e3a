"""A plan: how the machine is to be run. What it leaves out stays as it has been."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from monitor.settings.section import NotNegative, Positive, Section

MOST_STARTS_PER_H = 120  # of running: no shaft runs up and down in half a minute


class PlannedLoad(Section):
    from_mw: NotNegative
    to_mw: Positive
    share: Annotated[float, Field(ge=0, le=1, strict=True)]
    """Of the running hours."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.to_mw <= self.from_mw:
            raise ValueError("to_mw must be above from_mw")
        return self


class Plan(Section):
    hours_per_year: Annotated[float, Field(ge=1, le=8784, strict=True)] | None = None
    starts_per_year: Annotated[float, Field(ge=0, le=10_000, strict=True)] | None = None
    loads: Annotated[tuple[PlannedLoad, ...], Field(max_length=50)] = ()

    @model_validator(mode="after")
    def _starts_fit(self) -> Self:
        if self.hours_per_year and (self.starts_per_year or 0) > MOST_STARTS_PER_H * self.hours_per_year:
            raise ValueError(
                "so many starts do not fit in so few hours: raise hours_per_year or lower starts_per_year"
            )
        return self

    @model_validator(mode="after")
    def _loads_fit(self) -> Self:
        if sum(load.share for load in self.loads) > 1 + 1e-6:
            raise ValueError("the shares of the loads add up to more than 1: write 40% as 0.4")
        if any(
            low.to_mw > high.from_mw
            for low, high in pairwise(sorted(self.loads, key=lambda load: load.from_mw))
        ):
            raise ValueError("two bands of load overlap: give each load one share")
        return self


AS_IT_HAS_BEEN = Plan()
