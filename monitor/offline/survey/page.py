"""A survey's plots, as one HTML file that needs no network."""

import json
from pathlib import Path

import jinja2
import numpy as np
from plotly import graph_objects as go
from plotly.offline import get_plotlyjs
from plotly.subplots import make_subplots

from monitor.offline.survey.findings import Findings
from monitor.offline.survey.gauges import HIGHEST_REBUILT, GaugeSurvey

TEMPLATE = Path(__file__).with_name("page.html.j2")
SIGNAL, FIT, LINE = "#2b6cb0", "#c05621", "#4a5568"
LABELLED = 10
SHOWN_DECADES = 10  # of density below the highest peak


def survey_html(findings: Findings) -> str:
    sections = [(gauge.summary(), _gauge_plots(gauge)) for gauge in findings.gauges]
    if findings.wheels:
        sections.append((["Tip timing", *findings.wheels.summary], findings.wheels.plots))
    if findings.process:
        sections.append((["Process values", *findings.process_summary()], []))
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    return environment.from_string(TEMPLATE.read_text("utf-8")).render(
        files=[path.name for path in findings.files],
        doubts=[*findings.undecided(), *findings.notes],
        sections=sections,
        figures=[json.loads(plot.to_json()) for _, plots in sections for plot in plots],
        plotly=get_plotlyjs(),
    )


def _gauge_plots(gauge: GaugeSurvey) -> list[go.Figure]:
    # Plotly reads tags in its labels, and only these entities.
    unit = gauge.unit.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;") or "unit"
    plots = [_spectrum(gauge, unit), _waveforms(gauge, unit)] if gauge.samples else []
    layout = {"template": "plotly_white", "margin": {"l": 70, "r": 20, "t": 50, "b": 50}}
    return [plot.update_layout(layout) for plot in plots if plot.data]


def _spectrum(gauge: GaugeSurvey, unit: str) -> go.Figure:
    """The measured density and the fitted one, with the strongest peaks named."""
    figure = go.Figure()
    if not gauge.spectrum or not gauge.curve:
        return figure
    rate_hz, variance = gauge.rate_hz or 1.0, (gauge.rms or 1) ** 2
    frequency_hz, density = gauge.spectrum.frequency_hz, gauge.spectrum.density * variance
    fitted = gauge.curve.density(frequency_hz) * variance
    figure.add_scatter(x=frequency_hz, y=density, name="measured", line={"color": SIGNAL, "width": 1})
    figure.add_scatter(x=frequency_hz, y=fitted, name="fitted", line={"color": FIT, "width": 1.5})
    labels = {peak: f"{peak.frequency_hz:.5g}" + " Hz" * bool(gauge.rate_hz) for peak in gauge.modes}
    labels |= dict.fromkeys(gauge.hum, "hum")
    labels |= {peak: f"EO {order}" + " or hum" * (peak in gauge.hum) for peak, order in gauge.orders.items()}
    marked = sorted(labels, key=lambda peak: -peak.rms)[:LABELLED]
    for peak in marked:
        nearest = np.argmin(abs(frequency_hz - peak.frequency_hz))
        place = {"x": np.log10(peak.frequency_hz), "y": np.log10(max(fitted[nearest], density[nearest]))}
        colour = FIT if peak in gauge.modes else LINE
        figure.add_annotation(**place, text=labels[peak], ax=0, ay=-18, font_color=colour, arrowwidth=1)
    figure.add_vrect(HIGHEST_REBUILT * rate_hz, rate_hz / 2, fillcolor=LINE, opacity=0.1, line_width=0)
    lowest_hz = max(min((peak.frequency_hz for peak in marked), default=0) / 10, frequency_hz[0])
    shown = np.log10(density[frequency_hz >= lowest_hz])
    per = "Hz" if gauge.rate_hz else "cycles a sample"
    return figure.update_layout(
        title=f"Spectrum. Shaded: above {HIGHEST_REBUILT} of the rate",
        height=400,
        xaxis={"title": f"Frequency, {per}", "type": "log", "range": np.log10([lowest_hz, rate_hz / 2])},
        yaxis={
            "title": f"Density, ({unit})² / {per}",
            "type": "log",
            "exponentformat": "power",
            "range": [max(shown.min(), shown.max() - SHOWN_DECADES) - 0.3, shown.max() + 1],
        },
        xaxis_tickvals=np.outer(10.0 ** np.arange(-6, 7), [1, 2, 5]).ravel().tolist(),
        xaxis_tickformat=",~r",
    )


def _waveforms(gauge: GaugeSurvey, unit: str) -> go.Figure:
    figure = make_subplots(
        1, 2, subplot_titles=["Range of all that was surveyed", "Around the largest swing"]
    )
    step_s, line = 1 / (gauge.rate_hz or 1), {"color": SIGNAL, "width": 1}
    times_s = np.linspace(0, gauge.samples * step_s, gauge.extremes.shape[1], endpoint=False)
    for values, fill in zip(gauge.extremes, ("none", "tonexty"), strict=True):
        figure.add_scatter(x=times_s, y=values, fill=fill, line=line, name="", row=1, col=1)
    figure.add_scatter(x0=0, dx=step_s, y=gauge.waveform, line=line, name="", row=1, col=2)
    figure.update_xaxes(title="Time, s" if gauge.rate_hz else "Samples").update_yaxes(title=unit)
    return figure.update_layout(height=280, showlegend=False)
