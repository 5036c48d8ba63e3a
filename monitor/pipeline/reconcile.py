"""Matching a configuration against what its store holds, so that no change goes unrecorded."""

import json
from dataclasses import replace

from monitor.errors import UserError
from monitor.pipeline.pipeline import Pipeline
from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.records.events import Event, audit
from monitor.records.values import Json, as_array, as_text


def resume(pipeline: Pipeline, saved: Checkpoint) -> Checkpoint:
    """Restore the pipeline, and give the checkpoint that records how its configuration has changed."""
    used = {point.id: point for point in saved.points if point.figures.cycles or point.figures.observed_s}
    noted = json.loads(as_text(saved.states["dormant"]["json"])) if "dormant" in saved.states else []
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
        now = pipeline.points[point.id]
        if point.kind != now.kind:
            raise UserError(f"the store holds {point.id!r} as a {point.kind}: run `bladelife remove` first")
        if point.constants["curve"] != now.constants["curve"]:
            raise UserError(
                f"the S-N constants of {point.id!r} are not those of its stored damage "
                f"({differences(point.constants['curve'], now.constants['curve'])}). Put them back, or run "
                "`bladelife recompute` to work that damage out again with the new ones"
            )
    pipeline.restore(saved)
    audits = [audit(id, "no longer configured; its record is kept") for id in vanished]
    audits += [change for point in kept if (change := change_of(point, pipeline.points[point.id].constants))]
    first = pipeline.checkpoint()
    return replace(
        first,
        states={**first.states, "dormant": {"json": as_array(json.dumps(dormant))}},
        events=[*audits, *first.events],
        retired=sorted(stored_ids - used.keys() - pipeline.points.keys()),
    )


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
