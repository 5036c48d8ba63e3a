"""The report for an outage meeting: one HTML file that needs no network. Its tables need no scripts."""

import json
import math
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from html import escape

from monitor.records.checkpoint import SavedPoint
from monitor.records.values import Json
from monitor.records.wording import duration_text, life_text
from monitor.serve.dashboard import files
from monitor.serve.queries import histogram_of
from monitor.store.reader import StoreReader

RANKED = 20
DRIFTING = 5
PLOTTED = 3
TREND_ROWS = 400
EVENTS = 30
SCRIPTS = ("plotly.min.js", "text.js", "charts.js", "wheel.js", "report.js")
POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


def report_html(reader: StoreReader) -> str:
    saved = sorted(reader.points(), key=lambda point: _urgency(point.figures))
    points = [point.figures for point in saved]
    fatigue = [point for point in saved if point.kind in ("gauge", "blade")]
    data = {
        "points": points,
        "plotted": [
            {
                "point": point.figures,
                "history": reader.history(point.id, max_rows=TREND_ROWS),
                "histogram": histogram_of(point),
            }
            for point in fatigue[:PLOTTED] + [point for point in saved if point.kind in ("rotor", "crack")]
        ],
        "crossings": [
            {"point": event["subject"], **event["detail"]} for event in reader.events("crossing", limit=5000)
        ],
        "map": reader.operating_map(),
    }
    latest = max((point["time"] for point in points if point.get("time")), default=None)
    title, assets = escape(f"{reader.machine}: life report"), files()
    # With "<" escaped, no name can end the script element.
    embedded = json.dumps(data, allow_nan=False).replace("<", "\\u003c")
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{POLICY}">
<title>{title}</title>
<style>{assets["style.css"].read_text(encoding="utf-8")}</style>
<main class="report">
<h1>{title}</h1>
<p class="quiet">Data up to {_time(latest)}. Written {_time(datetime.now(UTC).isoformat())} by bladelife.
Advisory only: lives assume that the loading seen so far goes on.</p>
{_ranking([point.figures for point in fatigue[:RANKED]], "Blades and gauges to inspect first")}
{_unseen([point.figures for point in fatigue[RANKED:]])}
{_drifting(points)}
{_rotors_and_cracks(points)}
<div id="plots"><noscript>The plots need scripts to be allowed.</noscript></div>
{_coverage(points)}
{_constants(saved)}
{_log(reader)}
{_ranking([point.figures for point in fatigue[RANKED:]], "All other blades and gauges", RANKED + 1)}
</main>
<script id="data" type="application/json">{embedded}</script>
{"".join(f"<script>{assets[name].read_text(encoding='utf-8')}</script>" for name in SCRIPTS)}
</html>
"""


def _urgency(point: Json) -> tuple[float, float]:
    life_h = point["residual_life_h"]
    return math.inf if life_h is None else life_h, -point["life_used"]


def _table(title: str, headings: str, rows: Iterable[Sequence[object]]) -> str:
    """`headings` are parted by "|". Every cell is text, whatever it holds. No rows, no table."""
    body = "".join(f"<tr>{''.join(f'<td>{escape(str(cell))}</td>' for cell in row)}</tr>\n" for row in rows)
    head = "".join(f"<th>{heading}</th>" for heading in headings.split("|"))
    return body and (
        f'<section class="card"><h2>{title}</h2><div class="scroll">'
        f"<table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table></div></section>"
    )


def _ranking(points: Sequence[Json], title: str, first: int = 1) -> str:
    return _table(
        title,
        "Rank|Point|Residual life|10% to 90%|Life used|Failure probability|Largest amplitude|Drift|Quality",
        (
            (
                rank,
                point["id"],
                *_outlook(point),
                _number(point["max_amplitude_mpa"], "{:.0f} MPa"),
                _number(point.get("frequency_drift_percent"), "{:+.2f}%"),
                _quality(point),
            )
            for rank, point in enumerate(points, first)
        ),
    )


def _unseen(points: Sequence[Json]) -> str:
    rows = ((point["id"], point["reason"]) for point in points if point["quality"] == "bad")
    return _table("Ranked lower, but not to be taken as sound: their data is bad", "Point|Why", rows)


def _drifting(points: Sequence[Json]) -> str:
    drift = "frequency_drift_percent"
    falling = sorted(
        (point for point in points if (point.get(drift) or 0) < 0), key=lambda point: point[drift]
    )
    return _table(
        "Largest falls in frequency. A crack shows here, whatever the blade's fatigue life",
        "Point|Drift|Frequency|Static shift",
        (
            (
                point["id"],
                _number(point[drift], "{:+.2f}%"),
                _number(point.get("current_frequency_hz"), "{:.1f} Hz"),
                _number(point.get("static_shift_mm"), "{:+.2f} mm"),
            )
            for point in falling[:DRIFTING]
        ),
    )


def _rotors_and_cracks(points: Sequence[Json]) -> str:
    outlook = "Residual life|10% to 90%|Life used|Failure probability"
    rotors = (
        (
            each["id"],
            *_outlook(each),
            f"{each['creep_damage']:.3g}",
            f"{each['fatigue_damage']:.3g}",
            each["starts"],
            _quality(each),
        )
        for each in points
        if each["kind"] == "rotor"
    )
    cracks = (
        (
            each["id"],
            *_outlook(each),
            f"{each['depth_mm']:.2f} of {each['critical_depth_mm']:.2f} mm",
            each.get("next_inspection") or "–",
            _quality(each),
        )
        for each in points
        if each["kind"] == "crack"
    )
    return _table("Rotors", f"Rotor|{outlook}|Creep damage|Fatigue damage|Starts|Quality", rotors) + _table(
        "Cracks", f"Crack|{outlook}|Depth|Inspect by|Quality", cracks
    )


def _outlook(point: Json) -> tuple[str, str, str, str]:
    blind = point["residual_life_h"] is None and (point["quality"] != "good" or not point["observed_s"])
    spread, probability = point.get("life_range_h"), point.get("failure_probability")
    ends = (
        [life_text(math.inf if spread[key] is None else spread[key]) for key in ("p10", "p90")]
        if spread
        else []
    )
    return (
        "unknown" if blind else life_text(point["residual_life_h"]),
        " to ".join(ends) or "none given",
        _percent(point["life_used"]),
        "–" if probability is None else f"{_chance(probability)} by {point['failure_probability_by']}",
    )


def _coverage(points: Sequence[Json]) -> str:
    groups: dict[str, list[Json]] = {}
    for point in points:
        groups.setdefault(point["group"], []).append(point)
    rows = []
    for name, members in groups.items():
        worst = min(members, key=_seen)
        hours = (duration_text(worst[key] / 3600) for key in ("observed_s", "unobserved_s"))
        doubtful = sum(point["quality"] != "good" for point in members)
        rows.append((name, len(members), *hours, _percent(_seen(worst)), doubtful))
    return _table(
        "Coverage of the least observed point. Unobserved running time is charged at the average rate",
        "Part|Points|Observed|Unobserved|Coverage|Points not good",
        rows,
    )


def _seen(point: Json) -> float:
    return point["observed_s"] and point["observed_s"] / (point["observed_s"] + point["unobserved_s"])


def _constants(points: Sequence[SavedPoint]) -> str:
    sharing: dict[str, list[str]] = {}
    for point in points:
        sharing.setdefault(_listed(point.constants), []).append(point.id)
    rows = (
        (min(ids) + (f" and {len(ids) - 1} more" if ids[1:] else ""), text) for text, ids in sharing.items()
    )
    return _table("Constants used", "Points|Constants", rows)


def _listed(constants: Json) -> str:
    return ", ".join(
        f"{key} ({_listed(value)})" if isinstance(value, dict) else f"{key} = {value}"
        for key, value in constants.items()
        if value not in (None, [])
    )


def _log(reader: StoreReader) -> str:
    titles = {"alarm": "Latest alarms", "audit": "Latest changes to the record", "gap": "Latest gaps"}
    return "".join(
        _table(
            title,
            "Time|Subject|Entry",
            (
                (_time(event["time"]), event["subject"], event["message"])
                for event in reader.events(kind, limit=EVENTS)
            ),
        )
        for kind, title in titles.items()
    )


def _quality(point: Json) -> str:
    return ": ".join(filter(None, (point["quality"], point.get("reason"))))


def _number(value: float | None, form: str) -> str:
    return "–" if value is None else form.format(value)


def _percent(share: float) -> str:
    return "under 0.0001%" if 0 < share < 1e-6 else f"{100 * share:.3g}%" if share < 9 else "over 900%"


def _chance(probability: float) -> str:
    """The models say little about smaller ones."""
    return "under 0.001%" if probability < 1e-5 else _percent(probability)


def _time(iso: str | None) -> str:
    return f"{iso[:10]} {iso[11:16]} UTC" if iso else "no time at all"
