"""Figures as a person would say them."""

import math

HOURS_A_YEAR = 8766.0
LONGEST_YEARS = 1000

# Each unit takes over at two of itself, since "36 hours" says more than "1.5 days".
UNITS = (("years", HOURS_A_YEAR), ("days", 24.0), ("hours", 1.0), ("minutes", 1 / 60))


def duration_text(hours: float | None) -> str:
    """Such as "45 seconds", "6.3 days" or "over 1,000 years"."""
    if hours is None:
        return "unknown"
    if hours > LONGEST_YEARS * HOURS_A_YEAR:
        return f"over {LONGEST_YEARS:,} years"
    name, size = next((unit for unit in UNITS if hours >= 2 * unit[1]), ("seconds", 1 / 3600))
    count = hours / size
    text = f"{count:,.0f}" if count >= 10 else f"{count:.2g}"
    return "1 second" if text == "1" else f"{text} {name}"


def life_text(hours: float | None) -> str:
    """A `Life`, which is 0 once it is used up."""
    if hours == math.inf:
        return "no damage seen"
    return "used up" if hours is not None and hours <= 0 else duration_text(hours)
