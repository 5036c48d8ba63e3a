"""Units as people spell them. One that is not understood is an error, never a guess."""

import math
import re
import unicodedata

import numpy as np

from acquisition.block import InputError

PSI_MPA = 6.894757293168e-3

# For each unit of ours: the spellings of the others, and what one of each is worth.
_WORTH = {
    "MPa": {
        "mpa n/mm2 mn/m2 megapascal": 1.0,
        "pa n/m2 pascal": 1e-6,
        "kpa": 1e-3,
        "gpa": 1e3,
        "bar bara": 0.1,
        "psi psia lbf/in2": PSI_MPA,
        "ksi": 1e3 * PSI_MPA,
    },
    "strain": {
        "strain ε m/m mm/mm in/in": 1.0,
        "microstrain microstrains ustrain ustrains ustr ust ue uε ueps um/m uin/in microε 1e-6": 1e-6,
        "millistrain mstrain mε mm/m": 1e-3,
    },
    "rpm": {"rpm 1/min min-1 r/min rev/min u/min": 1.0, "hz rps rev/s 1/s": 60.0, "rad/s": 30 / math.pi},
    "MW": {"mw mwe": 1.0, "kw": 1e-3, "w": 1e-6, "gw": 1e3},
    "s": {
        "s sec secs second seconds": 1.0,
        "ms msec millis milliseconds": 1e-3,
        "us usec micros microseconds": 1e-6,
        "ns nanoseconds": 1e-9,
        "min minutes": 60.0,
        "h hr hours": 3600.0,
        "d days": 86400.0,
    },
    "Hz": {"hz 1/s s/s sps samples/s": 1.0, "khz ks/s": 1e3},
    "mm": {"mm": 1.0, "um": 1e-3, "m": 1e3, "in": 25.4, "mil": 0.0254},
    "°C": {"°c c degc celsius": 1.0, "k kelvin": 1.0, "°f f degf": 5 / 9},
}
_FACTORS = {
    ours: {spelling: worth for spellings, worth in others.items() for spelling in spellings.split()}
    for ours, others in _WORTH.items()
}
_FREEZING = {"k": 273.15, "kelvin": 273.15, "°f": 32.0, "f": 32.0, "degf": 32.0}
_UNCONVERTED = {
    "v",
    "mv",
    "volt",
    "volts",
    "mv/v",
    "a",
    "ma",
    "g",
    "n",
    "kn",
    "nm",
    "m/s",
    "m/s2",
    "%",
    "-",
    "counts",
}


def _plain(unit: str) -> str:
    text = (
        unicodedata.normalize("NFKC", unit.replace("º", "°")).casefold().replace("μ", "u").replace("−", "-")
    )
    return re.sub(r"[\s^_()\[\]]|(?<=[a-z])-(?=[a-z])", "", text)


def is_unit(text: str) -> bool:
    return _plain(text) in _UNCONVERTED or any(_plain(text) in factors for factors in _FACTORS.values())


def worth(unit: str, ours: str) -> float | None:
    """How many of our unit one of this is, if it measures the same thing."""
    return _FACTORS[ours].get(_plain(unit))


def convert(values: np.ndarray, unit: str, to: str) -> np.ndarray:
    """To rpm, MW, MPa, °C, s or mm."""
    factor = worth(unit, to)
    if factor is None:
        given = (
            f"the unit {unit!r} is not understood as {to}" if unit else f"it has no unit, and {to} is needed"
        )
        raise InputError(f"{given}: give one of {', '.join(each.split()[0] for each in _WORTH[to])}")
    return (values - _FREEZING.get(_plain(unit), 0.0)) * factor


def mpa_per_unit(unit: str, youngs_modulus_mpa: float | None) -> float:
    if stress := worth(unit, "MPa"):
        return stress
    if strain := worth(unit, "strain"):
        if youngs_modulus_mpa is None:
            raise InputError(f"{unit} is a strain: give the material's youngs_modulus_mpa, or mpa_per_unit")
        return strain * youngs_modulus_mpa
    given = f"the unit {unit!r} is not a known stress or strain" if unit else "it has no unit"
    raise InputError(f"{given}: set mpa_per_unit, the stress that one unit of it stands for")
