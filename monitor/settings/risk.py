"""`[risk]`, and the `scatter` of a material or a critical point."""

from datetime import date
from typing import Annotated

from pydantic import Field

from monitor.settings.section import Section

Variation = Annotated[float, Field(ge=0, le=1, strict=True)]
WideVariation = Annotated[float, Field(ge=0, le=3, strict=True)]
Interval = Annotated[float, Field(ge=1, le=3600, strict=True)]


class Scatter(Section):
    """Coefficients of variation of lognormal factors whose median is 1."""

    fatigue_limit_cov: Variation = 0.0
    k_d_cov: WideVariation = 0.0
    stress_cov: Variation = 0.0


class RiskSettings(Section):
    next_outage: date | None = None
    horizon_days: Annotated[float, Field(gt=0, le=36525, strict=True)] = 365.0
    """How far ahead failure probabilities look when no outage lies ahead."""
