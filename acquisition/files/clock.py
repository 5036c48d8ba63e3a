"""Chooses each channel's rate from all the evidence, whatever the format: times, headers and the user.

`time_columns.py` finds the column that holds a channel's times, and `stated_rates.py` reads the headers.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from acquisition.block import InputError
from acquisition.files.contents import FileOptions, Series, StatedRate

SAME_RATE = 0.005  # relative; a life is no truer than this
SAME_PACE = 0.05  # relative; rounded times and a computer's stamps are no steadier over a few rows
SLOWEST_HZ, FASTEST_HZ = 1e-6, 1e12
SETTING = "[files] sample_rate_hz"
OVERRULE = "to overrule the file, set [files] time_column = false and sample_rate_hz"


@dataclass(frozen=True)
class Rate:
    hz: float | None
    source: str | None
    overrules_times: bool = False


def choose_rate(series: Series, measured_hz: float | None, options: FileOptions, notes: list[str]) -> Rate:
    """`measured_hz` is the rate of the channel's times, if it has any.

    Times outrank a stated rate, and that a vaguely named one. The user's rate settles whatever is in doubt,
    and with `time_column = false` it outranks everything.
    """
    stated = [*series.stated_rates, *([StatedRate("its header", series.rate_hz)] if series.rate_hz else [])]
    given = StatedRate(SETTING, options.sample_rate_hz) if options.sample_rate_hz else None
    measured = StatedRate(series.times_from, measured_hz) if measured_hz else None
    sure = [each for each in stated if each.standing == "sure"]
    vague = [each for each in stated if each.standing == "vague"]
    said: list[str] = []
    chosen: StatedRate | None
    if given and options.time_column is False:
        chosen = given
    elif measured and series.times_standing != "guessed":
        rivals = [each for each in sure + vague if _casts_doubt(each, measured, series)]
        chosen = _undisputed(series, [measured, *rivals], given)
    elif sure:
        # Passing over a slower rate can only shorten a life. A faster one has to be settled.
        faster = [each for each in vague if each.rate_hz > sure[0].rate_hz]
        chosen = _undisputed(series, sure + faster, given)
    elif given:
        chosen = given
    elif vague:
        chosen = _undisputed(series, [measured, *vague] if measured else vague, None)
        if len(vague) == 1 and not measured:
            said.append(f"{_told(chosen)} is taken as the sample rate: if it is not, set {SETTING}")
    elif not (chosen := measured) and stated:
        said.append(f"{stated[0].source} is 1, which LabVIEW writes when it knows no step: set {SETTING}")
    if chosen and measured and _agree(chosen, measured):
        chosen = measured
    if chosen:
        _check_range(chosen)
        for other in (measured, *sure, *vague, given):
            if other and other.rate_hz > 0 and not _agree(other, chosen):
                cure = "" if chosen is given else f": {OVERRULE}"
                said.append(f"{_told(chosen)} is used, not {_told(other)}{cure}")
    notes += [note for note in said if note not in notes]
    if not chosen:
        return Rate(None, None)
    return Rate(chosen.rate_hz, chosen.source, overrules_times=bool(measured) and chosen is not measured)


def _agree(one: StatedRate, other: StatedRate) -> bool:
    return abs(one.rate_hz / other.rate_hz - 1) <= SAME_RATE + one.rounding + other.rounding


def _casts_doubt(stated: StatedRate, measured: StatedRate, series: Series) -> bool:
    """A header often keeps the rate from before the data were thinned, so plain times outrank it.

    Times without a unit do not where they look like row numbers, or like thousandths and so on of a second.
    """
    if math.isnan(stated.rate_hz) or _agree(stated, measured):
        return False
    thousands = math.log(stated.rate_hz / measured.rate_hz, 1000)
    other_unit = measured.rate_hz == 1 or abs(thousands - round(thousands)) < 1e-3
    if series.times_standing == "unitless":
        return other_unit and stated.standing == "sure"
    return series.times_standing == "loose" and abs(stated.rate_hz / measured.rate_hz - 1) > SAME_PACE


def _undisputed(series: Series, rates: list[StatedRate], given: StatedRate | None) -> StatedRate:
    if all(_agree(each, rates[0]) for each in rates):
        return min(rates, key=lambda each: each.rounding)
    if given:
        return given
    if len(rates) == 1:
        raise InputError(
            f"{series.name}: {rates[0].source} is not understood as a sample rate: set {SETTING}"
        )
    raise InputError(f"the clock of {series.name!r} is in doubt, between {listed(rates)}: set {SETTING}")


def _check_range(rate: StatedRate) -> None:
    if not SLOWEST_HZ <= rate.rate_hz <= FASTEST_HZ:
        raise InputError(
            f"{_told(rate)} is no sample rate, as those lie from {SLOWEST_HZ:g} to {FASTEST_HZ:g} Hz: "
            + OVERRULE
        )


def _told(rate: StatedRate) -> str:
    return rate.source if math.isnan(rate.rate_hz) else f"{rate.rate_hz:g} Hz from {rate.source}"


def listed(rates: Iterable[StatedRate]) -> str:
    return " and ".join(map(_told, rates))
