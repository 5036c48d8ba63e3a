"""Chooses each channel's clock from all the evidence that a file holds, whatever its format."""

import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from acquisition.block import InputError
from acquisition.files.contents import StatedRate
from acquisition.files.recording import attribute_text
from acquisition.files.time_axis import tidy_rate
from acquisition.units import worth

# The names of settings, as `plain` spells them. A unit may follow each.
RATE_NAME = re.compile(
    r"(?:sampl(?:e|ing)|scan|acquisition)(?:rate|freq(?:uency)?)|fs(?:amp)?|s(?:r|rate|freq)|ratehz"
)
STEP_NAME = re.compile(
    r"wfincrement|dt|delta[tx]|[tx]delta|(?:sampl(?:e|ing)|time|t)(?:interval|period|step|increment)|xincrement"
)
VAGUE_RATE_NAME = re.compile(r"(?:data)?rate")
VAGUE_STEP_NAME = re.compile(r"delta|increment|interval|dx")
UNIT_ENDING = r"(k?hz|[mun]?s|sec)?"
NUMBER_AND_UNIT = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?)\s*(\D*)", re.IGNORECASE)
SAMPLES_PER_SECOND = re.compile(r"(?:s|sa|samples?|scans?) ?(?:/|per) ?s(?:ec|econd)?$|sps$", re.IGNORECASE)
SINGLE_PRECISION = 1e-7


def plain(name: object) -> str:
    """A setting's name in lower case and without punctuation."""
    return re.sub(r"[^a-z0-9]", "", re.sub("[µμ]", "u", str(name).lower()))


def rate_name(key: str) -> tuple[str, bool, str] | None:
    """For a `plain` name of a rate or a step: Hz or s, whether it is vague, and the unit that it ends in."""
    for pattern, ours, vague in (
        (RATE_NAME, "Hz", False),
        (STEP_NAME, "s", False),
        (VAGUE_RATE_NAME, "Hz", True),
        (VAGUE_STEP_NAME, "s", True),
    ):
        if found := re.fullmatch(f"(?:{pattern.pattern}){UNIT_ENDING}", key):
            return ours, vague, (found[1] or "").replace("hz", "Hz")
    return None


def stated_rates(settings: Mapping[str, Any], where: str) -> tuple[StatedRate, ...]:
    """The rates among a header's settings or an array's attributes. `where` is such as "the header's".

    A unit may follow the number, end the name or stand in a setting beside it.
    """
    texts = {plain(key): value for key, value in settings.items()}
    rates = []
    for name, value in settings.items():
        if not (meaning := rate_name(key := plain(name))):
            continue
        ours, vague, ending = meaning
        beside = [f"{key}unit", f"{key}units", *(("wfxunitstring", "xunit", "xunits") if ours == "s" else ())]
        text = attribute_text(value).strip()
        found = NUMBER_AND_UNIT.fullmatch(text)
        unit = next((attribute_text(texts[each]) for each in beside if each in texts), "")
        unit = SAMPLES_PER_SECOND.sub("Hz", (found and found[2].strip()) or ending or unit)
        factor = worth(unit, ours) if unit else 1.0
        if not found or not factor:
            if vague:
                continue
            raise InputError(f"{where} {name} should be a number of {ours}, not {text!r} {unit}".strip())
        if not (number := float(found[1].replace(",", ".")) * factor):
            continue
        if not 0 < number < np.inf:
            if vague:
                continue
            raise InputError(f"{where} {name}: {text} is no sample rate")
        standing: Literal["sure", "vague", "placeholder"] = "vague" if vague else "sure"
        if key in ("wfincrement", "deltax") and number == 1:
            standing = "placeholder"
        rate_hz = number if ours == "Hz" else tidy_rate(1 / number, SINGLE_PRECISION)
        rates.append(StatedRate(f"{where} {name}", rate_hz, standing))
    return tuple(rates)
