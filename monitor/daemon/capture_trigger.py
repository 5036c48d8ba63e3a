"""Decides which blocks are worth capturing."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from acquisition.block import Block
from monitor.points.point import Point
from monitor.records.captured import CAPTURED, Captured, CapturedPart
from monitor.records.checkpoint import Checkpoint
from monitor.settings.root import Settings
from monitor.settings.sources import CaptureSettings


def with_captured(checkpoint: Checkpoint, settings: Settings) -> Checkpoint:
    """Add what a query needs to find the captures and to read them."""
    if not settings.captures:
        return checkpoint
    parts = {
        gauge.name: CapturedPart(
            [gauge.channel_name],
            gauge.mpa_per_unit,
            settings.materials[gauge.material].youngs_modulus_mpa,
            speed_channel=settings.machine.speed_channel,
        )
        for gauge in settings.gauges
    }
    for wheel in settings.wheels:
        parts[wheel.name] = CapturedPart(
            list(wheel.probe_channels), blades=wheel.blades, tip_radius_mm=wheel.tip_radius_mm
        )
    captured = Captured(str(settings.captures.path.absolute()), parts)
    return replace(checkpoint, states={**checkpoint.states, CAPTURED: captured.state()})


class CaptureTrigger:
    def __init__(self, settings: CaptureSettings, points: Iterable[Point]):
        from acquisition.captures import Captures  # it loads HDF5, which a daemon may have no other use for

        self._levels_mpa = {
            point: settings.above_mpa or point.curve.fatigue_limit_mpa for point in points if point.curve
        }
        self._last_seen: dict[Point, np.ndarray] = {}
        self.captures = Captures(
            settings.path, settings.before_s, settings.after_s, settings.continuous, settings.most_mb * 1e6
        )

    def add(self, block: Block) -> None:
        """After the pipeline has been fed this block."""
        moments_ns = []
        for point, level_mpa in self._levels_mpa.items():
            for rows in reversed(point.intervals):
                if rows is self._last_seen.get(point):
                    break
                for start_ns, duration_s, *_ in rows[rows["amplitude_mpa"] >= level_mpa].tolist():
                    moments_ns += [start_ns, start_ns + round(duration_s * 1e9)]
            if point.intervals:
                self._last_seen[point] = point.intervals[-1]
        self.captures.add(block, (min(moments_ns), max(moments_ns)) if moments_ns else None)
