"""A wheel's own figures: the signs of a crack in each blade, and the waves of the whole."""

from collections.abc import Iterator

import numpy as np

from dsp.tip_timing.analysis import Analysis
from dsp.tip_timing.disc import BAND
from dsp.tip_timing.flutter import FRAMES
from dsp.tip_timing.lines import NEAR, Line
from monitor.records.values import Json, number
from monitor.settings.wheels import WheelSettings


def blade_figures(wheel: WheelSettings, analysis: Analysis, standing: bool) -> Iterator[Json]:
    """By blade and mode. What is the whole wheel's and no single number stands with its first point."""
    whole, signs, own = analysis.whole, analysis.signs, analysis.own_frequency
    coupled = np.where(whole.disc.coupled, np.nan, 0)
    hz = np.where(own, analysis.estimator.hz, np.nan).tolist()
    drift, error = (signs.drift_percent + coupled).tolist(), (signs.drift_error_percent + coupled).tolist()
    modes_hz = analysis.estimator.modes_hz(float(whole.lines.speed_hz[0]))
    lines = [] if standing else whole.lines.lines(modes_hz)
    twists = [line for line in lines if line.nodal_diameter == 0 and _off(line, modes_hz).min() > NEAR]
    grown = whole.flutter.grown_frames >= FRAMES
    waves = [_wave(line, wheel, modes_hz, grown) for line in lines if line not in twists]
    of_modes = [
        {
            "mode": mode.name,
            "nodal_diameter": next(
                (wave["nodal_diameter"] for wave in waves if wave["mode"] == mode.name), None
            ),
            "flutter_mpa": None if standing else number(whole.flutter.amplitude_mm[m] * mode.mpa_per_mm),
            "torsion_deg": _degrees(twists[0], wheel) if twists else None,
            "torsion_hz": twists[0].frequency_hz if twists else None,
        }
        for m, mode in enumerate(wheel.modes)
    ]
    of_wheel = {
        "waves": waves,
        "torsion": [{**_amplitude(line), "amplitude_deg": _degrees(line, wheel)} for line in twists],
    }
    shift_error = number(signs.shift_error_mm)
    for blade, shift in enumerate(map(number, signs.shift_mm.tolist())):
        for m, of_mode in enumerate(of_modes):
            yield {
                "blade": blade + 1,
                "current_frequency_hz": number(hz[blade][m]),
                "frequency_drift_percent": number(drift[blade][m]),
                "frequency_drift_error_percent": number(error[blade][m]),
                "static_shift_mm": shift,
                "static_shift_error_mm": None if shift is None else shift_error,
                **of_mode,
                **(of_wheel if blade == m == 0 else {}),
            }


def _off(line: Line, modes_hz: np.ndarray) -> np.ndarray:
    return np.abs(line.frequency_hz / modes_hz - 1)


def _wave(line: Line, wheel: WheelSettings, modes_hz: np.ndarray, grown: np.ndarray) -> Json:
    """`grown` is by mode and nodal diameter. A wave is the nearest mode's, if it lies in that one's band."""
    off = _off(line, modes_hz)
    nearest, in_band = int(off.argmin()), bool(off.min() <= BAND)
    return {
        "nodal_diameter": line.nodal_diameter,
        **_amplitude(line),
        "mode": wheel.modes[nearest].name if in_band else None,
        "flutter": in_band and bool(grown[nearest, line.nodal_diameter % wheel.blades]),
    }


def _amplitude(line: Line) -> Json:
    return {
        "frequency_hz": line.frequency_hz,
        "amplitude_um": 1000 * line.amplitude_mm,
        "decrement": line.decrement,
    }


def _degrees(line: Line, wheel: WheelSettings) -> float:
    return float(np.degrees(line.amplitude_mm / wheel.tip_radius_mm))
