"""Units as people spell them. One that is not understood is an error, never a guess."""

import math
import re
import unicodedata

import numpy as np

from acquisition.block import InputError

PSI_MPA = 6.894757293168e-3
KGF_CM2_MPA = 0.0980665
ATMOSPHERE_MPA = 0.101325

_FAHRENHEIT = "°f f degf fahrenheit degreef degreesf degreefahrenheit degreesfahrenheit"
_GAUGE = "mpag kpag mbarg barg barü psig kg/cm2g kgf/cm2g kscg atg atü"
_GAUGE_OR_ABSOLUTE = "kg/cm2 kgf/cm2 kp/cm2 ksc"  # plants write these for either

# For each unit of ours: the spellings of the others, and what one of each is worth.
_WORTH = {
    "MPa": {
        "mpa n/mm2 mn/m2 megapascal mpaa mpaabs mpag": 1.0,
        "pa n/m2 pascal": 1e-6,
        "kpa kpaa kpaabs kpag": 1e-3,
        "mbar mbara mbarg hpa": 1e-4,
        "gpa": 1e3,
        "bar bara barabs barg barü": 0.1,
        "psi psia lbf/in2 psig": PSI_MPA,
        f"{_GAUGE_OR_ABSOLUTE} ata kg/cm2a kgf/cm2a kg/cm2abs ksca": KGF_CM2_MPA,
        "kg/cm2g kgf/cm2g kscg atg atü": KGF_CM2_MPA,
        "atm": ATMOSPHERE_MPA,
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
        "s sec secs second seconds sek sekunden": 1.0,
        "ms msec msecs millis millisecs milliseconds millisekunden": 1e-3,
        "us usec usecs micros microsecs microseconds mikrosekunden": 1e-6,
        "ns nsec nsecs nanos nanosecs nanoseconds": 1e-9,
        "min mins minutes minuten": 60.0,
        "h hr hrs hours stunden": 3600.0,
        "d days": 86400.0,
    },
    "Hz": {"hz 1/s s/s sps samples/s": 1.0, "khz ks/s": 1e3},
    "mm": {"mm": 1.0, "um": 1e-3, "m": 1e3, "in": 25.4, "mil": 0.0254},
    "°C": {
        "°c c degc celsius degreec degreesc degreecelsius degreescelsius gradc oc": 1.0,
        "k kelvin degk °k": 1.0,
        _FAHRENHEIT: 5 / 9,
    },
}
_FACTORS = {
    ours: {spelling: worth for spellings, worth in others.items() for spelling in spellings.split()}
    for ours, others in _WORTH.items()
}
# What each reads at our zero: the freezing point, or a vacuum.
_ZERO = (
    dict.fromkeys(("k", "kelvin", "degk", "°k"), 273.15)
    | dict.fromkeys(_FAHRENHEIT.split(), 32.0)
    | {unit: -ATMOSPHERE_MPA / _FACTORS["MPa"][unit] for unit in _GAUGE.split()}
)
_UNCONVERTED = "v mv volt volts mv/v a ma g n kn nm m/s m/s2 % - counts"
_KNOWN = set(_UNCONVERTED.split()).union(*_FACTORS.values())
# Letter case tells nothing else apart. As written this is a millipascal, but it is usually meant as MPa.
_MILLI_OR_MEGA = re.compile(r"\W*mPa")


def _plain(unit: str) -> str:
    text = (
        unicodedata.normalize("NFKC", unit.replace("º", "°")).casefold().replace("μ", "u").replace("−", "-")
    )
    return re.sub(r"[\s^_()\[\]]|(?<=[a-z])-(?=[a-z])|(?<=deg)\.", "", text)


def is_unit(text: str) -> bool:
    return _plain(text) in _KNOWN


def worth(unit: str, ours: str) -> float | None:
    """How many of our unit one of this is, if it measures the same thing."""
    return None if _MILLI_OR_MEGA.match(unit) else _FACTORS[ours].get(_plain(unit))


def _refuse_millipascals(unit: str) -> None:
    if _MILLI_OR_MEGA.match(unit):
        raise InputError(
            f"the unit {unit!r} is a millipascal, or MPa misspelt: if it is MPa, write that in the source "
            "or in [files] units"
        )


def convert(values: np.ndarray, unit: str, to: str) -> np.ndarray:
    """To rpm, MW, MPa, °C, s or mm. A gauge pressure becomes absolute."""
    _refuse_millipascals(unit)
    factor = worth(unit, to)
    if factor is None:
        given = (
            f"the unit {unit!r} is not understood as {to}" if unit else f"it has no unit, and {to} is needed"
        )
        raise InputError(f"{given}: give one of {', '.join(each.split()[0] for each in _WORTH[to])}")
    return (values - _ZERO.get(_plain(unit), 0.0)) * factor


def pressure_doubt(channel: str, unit: str) -> str | None:
    """What to tell of a process value whose unit does not say whether it counts from a vacuum."""
    if _plain(unit) not in _GAUGE_OR_ABSOLUTE.split():
        return None
    return f"{channel} is in {unit}, which is taken as absolute: give its unit as kg/cm2g or kg/cm2a"


def mpa_per_unit(unit: str, youngs_modulus_mpa: float | None) -> float:
    _refuse_millipascals(unit)
    # A gauge pressure is no stress: such a channel was named by mistake.
    if (stress := worth(unit, "MPa")) and _plain(unit) not in _ZERO:
        return stress
    if strain := worth(unit, "strain"):
        if youngs_modulus_mpa is None:
            raise InputError(f"{unit} is a strain: give the material's youngs_modulus_mpa, or mpa_per_unit")
        return strain * youngs_modulus_mpa
    given = f"the unit {unit!r} is not a known stress or strain" if unit else "it has no unit"
    raise InputError(f"{given}: set mpa_per_unit, the stress that one unit of it stands for")
