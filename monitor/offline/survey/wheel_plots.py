"""The plots of a survey of wheels."""

from html import escape

import numpy as np
from plotly import graph_objects as go

from dsp.survey.pulses import SurveyedShaft, SurveyedWheel
from dsp.survey.steady import Steady
from monitor.records.values import Json

MOST_POINTS = 4000  # of a trace; a spectrum keeps its peaks
SMALLEST_PX, LARGEST_PX = 5, 24


def wheel_plots(shaft: SurveyedShaft, wheels: list[Json], tip_radius_mm: float | None) -> list[go.Figure]:
    marks_s = shaft.rotation.marks_s
    every = len(marks_s) // MOST_POINTS + 1
    speed = _figure("Speed", "Time (s)", "Speed (rpm)")
    speed.add_scatter(x=(marks_s[1:] - marks_s[0])[::every], y=60 / np.diff(marks_s)[::every], mode="lines")
    unit, per_turn = ("µm", 2e3 * np.pi * tip_radius_mm) if tip_radius_mm else ("µrad", 2e6 * np.pi)
    figures = [speed]
    for found, wheel in zip(shaft.wheels, wheels, strict=True):
        if found.steady:
            figures.append(_spectrum(found.steady, wheel["name"], unit, per_turn))
            if wheel["waves"]:
                figures.append(_waves(found.steady, wheel["name"], unit, per_turn))
        if wheel["blades"] > 1:
            figures.append(_static_pattern(found, wheel["name"], unit, per_turn))
    return figures


def _figure(title: str, x: str, y: str) -> go.Figure:
    return go.Figure(layout={"title": title, "xaxis_title": x, "yaxis_title": y, "template": "plotly_white"})


def _spectrum(steady: Steady, name: str, unit: str, per_turn: float) -> go.Figure:
    title = f"{name}: all-blade spectrum at {60 * steady.speed_hz:.0f} rpm"
    figure = _figure(title, "Frequency at a probe, |f − n × speed| (Hz)", f"Amplitude ({unit})")
    amplitude = steady.amplitude_turns[1:] * per_turn
    groups = np.array_split(np.arange(len(amplitude)), min(len(amplitude), MOST_POINTS))
    bins = np.array([group[amplitude[group].argmax()] for group in groups])
    figure.add_scatter(x=(bins + 1) * steady.step_hz, y=amplitude[bins], mode="lines", line_width=1)
    return figure.update_yaxes(type="log")


def _waves(steady: Steady, name: str, unit: str, per_turn: float) -> go.Figure:
    figure = _figure(f"{name}: waves", "Nodal diameter", "Frequency (Hz)")
    diameters, hz, turns = np.array(steady.waves).T
    figure.add_scatter(
        x=diameters,
        y=hz,
        mode="markers",
        name="waves, sized by amplitude",
        marker_size=SMALLEST_PX + (LARGEST_PX - SMALLEST_PX) * turns / turns.max(),
        text=[f"{each * per_turn:.1f} {unit}" for each in turns],
    )
    orders = np.array([0, np.ceil(hz.max() / steady.speed_hz)])
    return figure.add_scatter(
        x=orders, y=orders * steady.speed_hz, mode="lines", name="engine orders", line_dash="dot"
    )


def _static_pattern(found: SurveyedWheel, name: str, unit: str, per_turn: float) -> go.Figure:
    figure = _figure(f"{name}: static pattern, alike at all its probes", "Blade", f"Lead ({unit})")
    layout = found.layout
    for probe, static in zip(layout.probes, layout.static_turns, strict=True):
        blades = np.arange(1, layout.blades + 1)
        figure.add_scatter(x=blades, y=static * per_turn, mode="lines+markers", name=escape(probe.channel))
    return figure
