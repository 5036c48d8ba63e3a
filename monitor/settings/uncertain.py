"""An input that is a number or a distribution, as TOML writes it."""

from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from monitor.settings.section import NotNegative, Positive, Section

Number = Annotated[float, Field(strict=True)]


class NormalKeys(Section):
    mean: Number
    sd: NotNegative


class LognormalKeys(Section):
    mean: Positive
    sd: NotNegative


class WeibullKeys(Section):
    location: Number = 0.0
    scale: Positive
    shape: Annotated[float, Field(ge=0.1, strict=True)]


class DistributionKeys(Section):
    normal: NormalKeys | None = None
    lognormal: LognormalKeys | None = None
    weibull: WeibullKeys | None = None

    @model_validator(mode="after")
    def _names_one(self) -> Self:
        if len(self.model_dump(exclude_none=True)) != 1:
            raise ValueError(
                "give one of normal, lognormal and weibull, as in { normal = { mean = 1, sd = 0.1 } }"
            )
        return self


def _form(value: Any) -> str:
    return "a table" if isinstance(value, dict | DistributionKeys) else "a number"


Uncertain = Annotated[
    Annotated[Number, Tag("a number")] | Annotated[DistributionKeys, Tag("a table")], Discriminator(_form)
]


def as_input(value: Any) -> Any:
    """A setting as the `damage` package takes it."""
    if not isinstance(value, DistributionKeys):
        return value
    from damage.probability.distributions import Lognormal, Normal, Weibull

    [(name, parameters)] = value.model_dump(exclude_none=True).items()
    return {"normal": Normal, "lognormal": Lognormal, "weibull": Weibull}[name](**parameters)
