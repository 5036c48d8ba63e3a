"""`bladelife assess`."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.console import AsJson, err, out, print_json
from monitor.errors import UserError

if TYPE_CHECKING:
    from damage.probability.case import Curve


def assess(
    case: Annotated[Path, typer.Argument(help="A TOML file that names a kind of assessment and its inputs.")],
    as_json: AsJson = False,
    plot: Annotated[Path | None, typer.Option(help="Also write plots to this HTML file.")] = None,
) -> None:
    """Assess a weld repair, rotor creep, blade reliability or crack growth."""
    from monitor.cli.tables import fields_table, rows_table
    from monitor.offline import assess as cases

    kind, assessment = cases.assess_file(case)
    if plot:
        _write_plots(assessment.curves, plot)
        err.print(f"Plots are in {plot}")
    if as_json:
        print_json(cases.as_json(kind, assessment))
        return
    figures = dict(assessment.figures)
    design_point, sensitivities = figures.pop("design_point", {}), figures.pop("sensitivities", {})
    out.print(fields_table({"kind": kind, **dict(_readable(figures))}))
    if rows := [
        {"input": name, "alpha": alpha, "design_point": design_point[name]}
        for name, alpha in sensitivities.items()
    ]:
        out.print("", rows_table(rows))
    for warning in assessment.warnings:
        out.print(f"\nWarning: {warning}", style="yellow")


def _readable(figures: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in figures.items():
        if isinstance(value, dict):
            yield from _readable({f"{name} {key}": each for key, each in value.items()})
        elif isinstance(value, str):
            yield name, value
        elif math.isinf(value):
            yield name, "none: no scatter changes the outcome" if "beta" in name else "unlimited"
        elif not math.isnan(value):
            yield name, f"{value:,.0f}" if 1e4 <= value < 1e10 else value


def _write_plots(curves: Sequence["Curve"], path: Path) -> None:
    from plotly.subplots import make_subplots

    if path.suffix.lower() not in (".html", ".htm"):
        raise UserError(f"{path}: plots are one web page; give a name that ends in .html")
    figure = make_subplots(rows=len(curves), subplot_titles=[curve.title for curve in curves])
    for row, curve in enumerate(curves, 1):
        for name, values in curve.lines.items():
            legend = {"name": name, "showlegend": len(curve.lines) > 1, "legendgroup": str(row)}
            figure.add_scatter(
                x=curve.x, y=values, mode="lines+markers", marker_size=4, row=row, col=1, **legend
            )
        figure.update_xaxes(title=curve.x_label, row=row)
        figure.update_yaxes(title=curve.y_label, type="log" if curve.log_y else "linear", row=row)
    figure.update_yaxes(exponentformat="power")
    figure.update_layout(template="simple_white", height=450 * len(curves), legend_tracegroupgap=380)
    try:
        path.write_text(
            figure.to_html(include_plotlyjs=True, config={"displaylogo": False}), encoding="utf-8"
        )
    except OSError as error:
        raise UserError(f"{path}: cannot write it: {error.strerror}") from error
