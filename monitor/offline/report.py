"""The report for an outage meeting: one HTML file that needs no network. Its tables need no scripts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import jinja2

from acquisition.block import CALENDAR_FROM_NS
from monitor.records.checkpoint import SavedPoint
from monitor.records.events import EventKind
from monitor.records.faults import Quality
from monitor.records.figures import FIGURES_OF, Figures, Kind
from monitor.records.values import Json
from monitor.records.wheels import wheels_of
from monitor.records.wording import (
    duration_text,
    figure_text,
    is_dated,
    life_text,
    period_text,
    points_text,
    what_is_lacking,
)
from monitor.serve import dashboard
from monitor.serve.cycle_views import histogram_of
from monitor.store.reader import StoreReader

TEMPLATE = Path(__file__).with_name("report.html.j2")
VIBRATING = (Kind.GAUGE, Kind.BLADE)
LOGS = {
    "Latest alarms": EventKind.ALARM,
    "Latest changes to the record": EventKind.AUDIT,
    "Latest gaps": EventKind.GAP,
}
# How many of each the report holds.
RANKED = 20
DRIFTING = 5
PLOTTED = 3
DETAILED = 3
TREND_ROWS = 400
SPANS = 2000
CROSSINGS = 5000
EVENTS = 30


@dataclass(frozen=True)
class _Coverage:
    """Of one gauge, wheel or part."""

    least_observed: Figures
    share: float
    points: int
    doubtful: int


def report_html(reader: StoreReader) -> str:
    """The whole page, with its styles, scripts and data inside it."""
    saved = sorted(reader.points(), key=lambda point: point.figures.urgency)
    points = [point.figures for point in saved]
    vibrating = [point for point in points if point.kind in VIBRATING]
    by_kind = {kind: [point for point in points if point.kind is kind] for kind in Kind}
    plotted = [point for point in saved if point.kind in VIBRATING][:PLOTTED]
    plotted += [point for point in saved if point.kind not in VIBRATING]
    coverages = {point.id: reader.coverage(point.id, SPANS) for point in plotted}
    files = dashboard.files()
    return _template().render(
        machine=reader.machine,
        latest=max((point.time for point in points if point.time), default=None),
        written=datetime.now(UTC).isoformat(),
        first=vibrating[:RANKED],
        others=vibrating[RANKED:],
        lacking=what_is_lacking([*vibrating[:RANKED], *by_kind[Kind.ROTOR], *by_kind[Kind.CRACK]]),
        drifting=_drifting(points),
        wheels=wheels_of(points),
        by_kind=by_kind,
        coverage=list(_coverage(points)),
        coverages=coverages,
        corrections=reader.corrections(),
        detailed={kind: ranked[:DETAILED] for kind, ranked in by_kind.items()},
        figures_of=FIGURES_OF,
        constants=_sharing_constants(saved),
        logs={title: reader.events(kind, limit=EVENTS) for title, kind in LOGS.items()},
        plot_data=_plot_data(reader, saved, coverages),
        style=files["style.css"].read_text(encoding="utf-8"),
        plotly=files["plotly.min.js"].read_text(encoding="utf-8"),
        modules=dashboard.inlined_modules("report.js"),
    )


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"allow_nan": False}
    environment.filters.update(
        chance=_chance,
        duration=duration_text,
        figure=figure_text,
        life=life_text,
        number=_number,
        percent=_percent,
        period=period_text,
        points=points_text,
        time=_time,
    )
    environment.tests["dated"] = is_dated
    return environment.from_string(TEMPLATE.read_text(encoding="utf-8"))


def _plot_data(reader: StoreReader, ranked: Sequence[SavedPoint], coverages: dict[str, Json]) -> Json:
    """What report.js draws. The points with `coverages` get plots of their own."""
    by_id = {point.id: point for point in ranked}
    crossings = reader.events(EventKind.CROSSING, limit=CROSSINGS)
    return {
        "points": [point.figures.json for point in ranked],
        "plotted": [
            {
                "point": by_id[id].figures.json,
                "history": _trend(reader, by_id[id].figures),
                "histogram": histogram_of(by_id[id]),
                "coverage": coverage,
            }
            for id, coverage in coverages.items()
        ],
        "crossings": [{"point": event["subject"], **event["detail"]} for event in crossings],
        "map": reader.operating_map(),
    }


def _trend(reader: StoreReader, point: Figures) -> Json:
    """Undated data would stretch the axis of dated data over decades. Its damage is still in the total."""
    start_ns = CALENDAR_FROM_NS if point.time and is_dated(point.time) else None
    return reader.history(point.id, start_ns, max_rows=TREND_ROWS)


def _drifting(points: Sequence[Figures]) -> list[Figures]:
    def drift(point: Figures) -> float:
        return point.frequency_drift_percent or 0.0

    return sorted((point for point in points if drift(point) < 0), key=drift)[:DRIFTING]


def _coverage(points: Sequence[Figures]) -> Iterator[_Coverage]:
    groups: dict[str, list[Figures]] = {}
    for point in points:
        groups.setdefault(point.group, []).append(point)
    for members in groups.values():
        least = min(members, key=_observed_share)
        doubtful = sum(point.quality is not Quality.GOOD for point in members)
        yield _Coverage(least, _observed_share(least), len(members), doubtful)


def _observed_share(point: Figures) -> float:
    return point.observed_s / (point.observed_s + point.unobserved_s) if point.observed_s else 0.0


def _sharing_constants(points: Sequence[SavedPoint]) -> dict[str, list[str]]:
    """Each set of constants as text, with the ids of the points that use it."""
    sharing: dict[str, list[str]] = {}
    for point in points:
        sharing.setdefault(_listed(point.constants), []).append(point.id)
    return sharing


def _listed(constants: Json) -> str:
    return ", ".join(
        f"{key} ({_listed(value)})" if isinstance(value, dict) else f"{key} = {value}"
        for key, value in constants.items()
        if value not in (None, [])
    )


def _number(value: float | None, form: str) -> str:
    return "–" if value is None else form.format(value)


def _percent(share: float) -> str:
    return "under 0.0001%" if 0 < share < 1e-6 else f"{100 * share:.3g}%" if share < 9 else "over 900%"


def _chance(probability: float) -> str:
    """The models say little about smaller ones."""
    return "under 0.001%" if probability < 1e-5 else _percent(probability)


def _time(iso: str) -> str:
    return f"{iso[:10]} {iso[11:16]} UTC" if is_dated(iso) else "undated"
