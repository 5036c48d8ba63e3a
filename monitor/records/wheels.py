"""What belongs to a wheel as a whole, and the `life` result that holds it beside the points."""

from collections.abc import Collection, Iterable

from monitor.records.figures import Figures
from monitor.records.values import Json


def wheels_of(points: Iterable[Figures]) -> list[Json]:
    """Each wheel's `name`, `waves` and `torsion`, the strongest first."""
    carriers: dict[str, list[Figures]] = {}
    for point in points:
        if point.wheel:
            carriers.setdefault(point.group, []).extend([] if point.waves is None else [point])
    # A store also holds the points of modes that are no longer configured, with the waves of their day.
    latest = {name: max(some, key=lambda point: point.time or "") for name, some in carriers.items() if some}
    return [
        {"name": name, "waves": [], "torsion": []} | (latest[name].of_wheel if name in latest else {})
        for name in carriers
    ]


def life_result(machine: str, points: Collection[Figures]) -> Json:
    return {"machine": machine, "points": [point.json for point in points], "wheels": wheels_of(points)}
