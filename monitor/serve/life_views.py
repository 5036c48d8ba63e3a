"""The points' figures, as the query table and the publisher give them."""

from collections.abc import Iterable
from dataclasses import replace

from monitor.records.figures import FIGURES, Figures, Kind
from monitor.records.snapshot import Snapshot
from monitor.records.values import Json
from monitor.records.wheels import wheels_of
from monitor.serve.latest import LatestSnapshot


def life_of(snapshot: Snapshot, point: str | None = None) -> Json:
    points = [snapshot.points[point]] if point else snapshot.points.values()
    return {
        "machine": snapshot.machine,
        "sequence": snapshot.sequence,
        "stored": snapshot.status.stored,
        "stale": snapshot.status.stale,
        "points": [each.json for each in points],
        **({} if point else {"wheels": wheels_of(points)}),
    }


def update_of(latest: LatestSnapshot, snapshot: Snapshot, since: int) -> Json:
    """All that a snapshot holds, with the events after sequence number `since`."""
    events, complete = latest.events(since, snapshot.sequence)
    return life_of(snapshot) | {
        "ranking": _ranking(snapshot.points.values()),
        "status": snapshot.status.json(),
        "alarms": [alarm.json() for alarm in snapshot.alarms],
        "complete": complete,
        "events": [event.json() for event in events],
    }


def forecast_of(snapshot: Snapshot, planned: Iterable[Figures], point: str | None) -> Json:
    """The lives of a plan, each with the quality that its point is served with now."""
    points = {}
    for figures in planned:
        served = snapshot.points[figures.id]
        points[figures.id] = replace(figures, quality=served.quality, reason=served.reason)
    return life_of(replace(snapshot, points=points), point) | {"ranking": _ranking(points.values())}


def figure_table() -> list[Json]:
    return [
        {
            "key": figure.key,
            "label": figure.label,
            "unit": figure.unit,
            "kinds": [str(kind) for kind in Kind if kind in figure.kinds],
            "number": figure.number,
            "live": figure.live,
        }
        for figure in FIGURES.values()
    ]


def _ranking(points: Iterable[Figures]) -> list[str]:
    return [point.id for point in sorted(points, key=lambda point: point.urgency)]
