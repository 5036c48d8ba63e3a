"""Matching a configuration against what its store holds, so that no change goes unrecorded."""

import json
from dataclasses import replace
from typing import Any

from monitor.errors import UserError
from monitor.pipeline import format_1
from monitor.pipeline.pipeline import Pipeline, refusing_missing_state
from monitor.points.point import Point
from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.records.events import Event, audit
from monitor.records.ledger import Periods
from monitor.records.values import Json, as_array, as_text


def resume(pipeline: Pipeline, saved: Checkpoint) -> Checkpoint:
    """Restore the pipeline, and give the checkpoint that records how its configuration has changed."""
    upgrade = Checkpoint()
    if format_1.is_format_1(saved):
        with refusing_missing_state():
            upgrade = saved = format_1.upgraded(saved, pipeline)
    used = {point.id: point for point in saved.points if _has_a_record(point)}
    noted = _noted(saved, "dormant") or []
    dormant = sorted(used.keys() - pipeline.points.keys())
    vanished = [id for id in dormant if id not in noted]
    stored_ids = {point.id for point in saved.points}
    for old in vanished:
        for new in pipeline.points.values():
            if new.id not in stored_ids and new.kind == used[old].kind:
                raise UserError(
                    f"the store holds damage for {old!r}, which is no longer configured, and {new.id!r} is "
                    "new. If it is the same part, run `bladelife rename`; if not, `bladelife remove`"
                )
    kept = [point for point in used.values() if point.id in pipeline.points]
    for point in kept:
        _refuse_other_constants(point, pipeline.points[point.id])
    pipeline.restore(saved)
    audits = [audit(id, "no longer configured; its record is kept") for id in vanished]
    audits += [change for point in kept if (change := change_of(point, pipeline.points[point.id].constants))]
    audits += _changed_settings(saved, pipeline)
    if upgrade.periods:
        audits.append(audit("store", format_1.UPGRADED))
    first = pipeline.checkpoint()
    # Points that are not configured just now are brought to today's format too.
    points = {
        point.id: point
        for point in (*upgrade.points, *first.points)
        if point.id in used or point.id in pipeline.points
    }
    former = {point.id: point for point in (*upgrade.former, *first.former)}
    periods = {id: each for id, each in upgrade.periods.items() if id in points or id in former}
    for id, last in first.periods.items():  # of meters that start afresh
        periods[id] = Periods.joined([periods[id], last]) if id in periods else last
    own = {"dormant": dormant, "settings": pipeline.measuring}
    return replace(
        first,
        points=list(points.values()),
        former=list(former.values()),
        periods=periods,
        states={
            **upgrade.states,
            **first.states,
            **{name: {"json": as_array(json.dumps(value))} for name, value in own.items()},
        },
        events=[*audits, *first.events],
        retired=sorted(stored_ids - used.keys() - pipeline.points.keys()),
    )


def _refuse_other_constants(point: SavedPoint, now: Point) -> None:
    """Those that its stored damage would have to be worked out again for."""
    if point.kind != now.kind:
        raise UserError(f"the store holds {point.id!r} as a {point.kind}: run `bladelife remove` first")
    if point.constants["curve"] != now.constants["curve"]:
        raise UserError(
            f"the S-N constants of {point.id!r} are not those of its stored damage "
            f"({differences(point.constants['curve'], now.constants['curve'])}). Put them back, or run "
            "`bladelife recompute` to work that damage out again with the new ones"
        )
    if changed := low_cycle_changes(point.constants, now.constants):
        raise UserError(
            f"the low-cycle constants of {point.id!r} are not those of its stored damage ({changed}). "
            "Put them back, or run `bladelife recompute` to work that damage out again with the new ones"
        )


def _noted(saved: Checkpoint, name: str) -> Any:
    """What `resume` saved under this name the last time, if it did."""
    return json.loads(as_text(saved.states[name]["json"])) if name in saved.states else None


def low_cycle_changes(before: Json, after: Json) -> str:
    """In words, of a rotor that has `[rotors.transient]` both times."""
    if not ("transient" in before and "transient" in after):
        return ""
    keys = ("low_cycle", "stress_concentration")
    return differences(*({key: each["transient"][key] for key in keys} for each in (before, after)))


def _has_a_record(point: SavedPoint) -> bool:
    figures = point.figures
    return bool(
        figures.cycles or figures.observed_s or figures.thermal_damage or len(point.state["corrections"])
    )


def _changed_settings(saved: Checkpoint, pipeline: Pipeline) -> list[Event]:
    """Of those that decide what is measured, and that no point's constants show."""
    before = _noted(saved, "settings") or {}
    return [
        audit(name, f"settings changed: {differences(before[name], now)}", before=before[name], after=now)
        for name, now in pipeline.measuring.items()
        if name in before and differences(before[name], now)
    ]


def change_of(saved: SavedPoint, constants: Json) -> Event | None:
    if saved.constants == constants:
        return None
    message = f"constants changed: {differences(saved.constants, constants)}"
    return audit(saved.id, message, before=saved.constants, after=constants, damage=saved.figures.damage)


def differences(before: Json, after: Json) -> str:
    return ", ".join(
        differences(old, new)
        if isinstance(old, dict) and isinstance(new, dict)
        else f"{key} from {old} to {new}"
        for key in before | after
        if (old := before.get(key)) != (new := after.get(key))
    )
