"""A wheel's all-blade spectrum, wave diagram and stack plot, from the state that its meter last saved."""

import json
import math
from collections.abc import Sequence

import numpy as np

from dsp.state import State, under
from dsp.tip_timing.lines import PEAK_BINS, Lines
from dsp.tip_timing.stack import Stack
from monitor.records.faults import Fault
from monitor.records.figures import Figures
from monitor.records.values import Json, as_text, iso_time, number
from monitor.records.wheels import wheels_of

ABOVE_HIGHEST = 1.25  # engine orders are listed so far beyond the highest wave or mode
DECIMALS = 4  # of µm, Hz and mm: finer than any probe, and it halves a reply


class WheelViews:
    """`points` are the wheel's. Its `state` may be empty, or of an earlier version that lacks a view."""

    def __init__(self, name: str | None, points: Sequence[Figures], state: State):
        self._name, self._points, self._state = name, points, state
        self._layout = json.loads(as_text(state["layout"]) or "{}") if state else {}
        self._blades: int = self._layout.get("blades", 0)

    def spectrum(self, max_rows: int) -> Json:
        """Beyond `max_rows`, each row is the highest of several bins, so that no peak is lost."""
        if not (lines := self._lines()):
            empty: Json = {"frequency_hz": [], "amplitude_um": [], "peaks": []}
            return self._heading() | {"resolution_hz": None, "bandwidth_hz": None} | empty
        amplitude_um, step_hz = 1000 * lines.amplitudes_mm(), lines.bin_hz
        merged = math.ceil(len(amplitude_um) / max_rows)
        groups = np.pad(amplitude_um, (0, -len(amplitude_um) % merged)).reshape(-1, merged)
        bins = groups.argmax(axis=1) + merged * np.arange(len(groups))
        wheel, speed_hz = self._wheel(), float(lines.speed_hz[0])
        return self._heading(lines) | {
            "resolution_hz": step_hz,
            "bandwidth_hz": PEAK_BINS * step_hz,
            "frequency_hz": _listed(bins * step_hz),
            "amplitude_um": _listed(amplitude_um[bins]),
            "peaks": [
                {
                    "seen_hz": self._seen_hz(line, speed_hz),
                    "nodal_diameter": line.get("nodal_diameter"),
                    "frequency_hz": line["frequency_hz"],
                    "amplitude_um": line["amplitude_um"],
                }
                for line in sorted(wheel["waves"] + wheel["torsion"], key=lambda line: -line["amplitude_um"])
            ],
        }

    def wave_diagram(self) -> Json:
        """Order k drives k nodal diameters at k times the speed, which N blades cannot tell from k − N."""
        if not (lines := self._lines()):
            return self._heading() | {"waves": [], "engine_orders": []}
        waves, speed_hz, blades = self._wheel()["waves"], float(lines.speed_hz[0]), self._blades
        highest_hz = max(each["frequency_hz"] for each in (*waves, *self._layout["modes"]))
        return self._heading(lines) | {
            "waves": waves,
            "engine_orders": [
                {
                    "order": order,
                    "nodal_diameter": (order + blades // 2) % blades - blades // 2,
                    "frequency_hz": order * speed_hz,
                }
                for order in range(1, math.ceil(ABOVE_HIGHEST * highest_hz / speed_hz) + 1)
            ],
        }

    def stack(self) -> Json:
        """Where each probe meets each blade, against the baseline."""
        saved = under("stack", self._state)
        if not (saved and self._blades and saved["speed_hz"][0] > 0):
            return self._heading() | {"probes_deg": [], "stack": []}
        angles = self._layout["probes_deg"]
        stack = Stack(self._blades, len(angles))
        stack.restore(saved)
        positions_mm, baseline_mm = stack.levelled_mm()
        # The state has the probes in the order passed, and the result in that of the configuration.
        passed = np.argsort([(angle - angles[0]) % 360 for angle in angles])
        positions_mm = positions_mm[:, np.argsort(passed)]
        silent = {point.blade for point in self._points if Fault.SILENT_BLADE in point.faults}
        columns = zip(positions_mm, _listed(baseline_mm), _listed(stack.shift_mm), strict=True)
        return self._heading() | {
            "time": iso_time(stack.time_ns[0]),
            "speed_rpm": 60 * float(stack.speed_hz[0]),
            "probes_deg": angles,
            "stack": [
                {
                    "blade": blade,
                    "state": _blade_state(at_mm, blade in silent),
                    "position_mm": _listed(at_mm),
                    "baseline_mm": baseline,
                    "shift_mm": shift,
                }
                for blade, (at_mm, baseline, shift) in enumerate(columns, 1)
            ],
        }

    def _lines(self) -> Lines | None:
        if not (self._blades and "whole/lines_ns" in self._state and len(self._state["lines/power"])):
            return None
        lines = Lines(self._blades)
        lines.restore(under("lines", self._state))
        return lines

    def _heading(self, lines: Lines | None = None) -> Json:
        return {
            "wheel": self._name,
            "blades": self._blades or None,
            "time": iso_time(self._state["whole/lines_ns"][0]) if lines else None,
            "speed_rpm": 60 * float(lines.speed_hz[0]) if lines else None,
        }

    def _wheel(self) -> Json:
        return wheels_of(self._points)[0]

    def _seen_hz(self, line: Json, speed_hz: float) -> float:
        """|f − nΩ|, folded about half the rate at which blades pass."""
        passing_hz = self._blades * speed_hz
        seen_hz = (line["frequency_hz"] - line.get("nodal_diameter", 0) * speed_hz) % passing_hz
        return min(seen_hz, passing_hz - seen_hz)


def _blade_state(positions_mm: np.ndarray, silent: bool) -> str:
    if np.isfinite(positions_mm).any():
        return "seen"
    return "silent" if silent else "unseen"


def _listed(values: np.ndarray) -> list[float | None]:
    return list(map(number, values.astype(float).round(DECIMALS).tolist()))
