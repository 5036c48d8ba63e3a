"""A rotor's starts, each with what it cost."""

from enum import IntEnum

import numpy as np

from monitor.records.checkpoint import SavedPoint
from monitor.records.values import Json, iso_time, number

WARM_FROM_C, HOT_FROM_C = 200.0, 400.0  # of the mean metal temperature before the heating


class StartKind(IntEnum):
    COLD = 0
    WARM = 1
    HOT = 2
    UNKNOWN = 3


START = np.dtype(
    [
        ("time_ns", "i8"),
        ("metal_c", "f8"),  # this and the next are NaN where unknown
        ("peak_mpa", "f8"),
        ("counted", "f8"),  # the thermal damage that the rainflow count holds of it and of its stop
        ("estimated", "f8"),  # what is charged besides, if it was not measured
        ("measured", "?"),
    ]
)
NO_STARTS = np.empty(0, START)


def kinds_of(metal_c: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(metal_c), StartKind.UNKNOWN, np.digitize(metal_c, (WARM_FROM_C, HOT_FROM_C)))


def starts_of(point: SavedPoint, limit: int) -> Json:
    """The latest starts, newest first, and the number and mean cost of each kind."""
    starts = point.state.get("starts", NO_STARTS)
    kinds, thermal = kinds_of(starts["metal_c"]), starts["counted"] + starts["estimated"]
    damage = thermal + 1 / point.constants["starts_to_crack"]
    return {
        "point": point.id,
        "kinds": [
            {"kind": kind.name.lower(), "starts": int(own.sum()), "mean_damage": float(damage[own].mean())}
            for kind in StartKind
            if (own := kinds == kind).any()
        ],
        "starts": [
            {
                "time": iso_time(int(starts["time_ns"][n])),
                "kind": StartKind(kinds[n]).name.lower(),
                "metal_c": number(starts["metal_c"][n]),
                "peak_stress_mpa": number(starts["peak_mpa"][n]),
                "thermal_damage": float(thermal[n]),
                "damage": float(damage[n]),
                "measured": bool(starts["measured"][n]),
            }
            for n in range(len(starts))[::-1][:limit]
        ],
    }
