"""Changes to a stored record while its daemon is stopped. Each leaves an audit entry."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from damage.sn_curve import SNCurve
from monitor.errors import UserError
from monitor.pipeline import format_1
from monitor.pipeline.forecast.life import with_forecasts
from monitor.pipeline.pipeline import Pipeline, meter_key, refusing_missing_state
from monitor.pipeline.reconcile import differences, low_cycle_changes, resume
from monitor.points.point import Point
from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.records.corrections import factors_of, restored_corrections
from monitor.records.events import Event, audit
from monitor.records.exposure import Exposure
from monitor.records.values import iso_time
from monitor.settings.root import Settings
from monitor.store.reader import StoreReader
from monitor.store.writer import Store


def _open(settings: Settings) -> Store:
    if settings.store is None:
        raise UserError("there is no store to change: add [store] with its path, or give --store")
    StoreReader(settings.store.location, settings.machine.name)  # refuses, where a writer would begin one
    return Store(settings.store.location, settings.machine.name)


@contextmanager
def amending(settings: Settings) -> Iterator[tuple[Store, Pipeline]]:
    """The stored pipeline, with all that it has measured in the ledger.

    Its state and its `events` are committed if the block succeeds.
    """
    with _open(settings) as store, store.transaction():
        pipeline = Pipeline(settings)
        store.commit(resume(pipeline, store.load()))
        pipeline.break_off()
        store.commit(pipeline.checkpoint())
        yield store, pipeline
        store.commit(with_forecasts(pipeline.checkpoint(), settings))


def _loaded(store: Store, settings: Settings) -> Checkpoint:
    """The record in today's format, whether or not the configuration matches it."""
    saved = store.load()
    if not format_1.is_format_1(saved):
        return saved
    with refusing_missing_state():
        upgraded = format_1.upgraded(saved, Pipeline(settings))
    store.commit(replace(upgraded, events=[audit("store", format_1.UPGRADED)]))
    return store.load()


def matching(name: str, ids: Collection[str]) -> list[str]:
    """A name means that point and all those under it: `L0/7` is every mode of one blade, and `L0/*/1F`
    one mode of every blade."""
    parts = name.split("/")
    if found := [id for id in ids if _with_parts(id, parts) == id and id.count("/") >= len(parts) - 1]:
        return found
    raise UserError(f"there is no point {name!r}; there are {', '.join(list(ids)[:8]) or 'none'}")


def _with_parts(id: str, parts: list[str]) -> str:
    own = id.split("/")
    named = (kept if part == "*" else part for part, kept in zip_longest(parts, own, fillvalue="*"))
    return "/".join(named)


def replace_part(settings: Settings, name: str, why: str, at_ns: int | None = None) -> list[Event]:
    """Begin a new life, by default after the latest data. The old one stays, and keeps the time before."""
    with _open(settings) as store, store.transaction():
        pipeline = Pipeline(settings)
        store.commit(resume(pipeline, store.load()))
        pipeline.break_off()  # what is held back belongs to the old part
        ids = matching(name, pipeline.points)
        parts = {each: [point for point in each.points if point.id in ids] for each in pipeline.instruments}
        for coverage in (coverage for each, points in parts.items() for coverage in each.apart(points)):
            if at_ns and (last_ns := int(coverage.heard.edges.max(initial=0))) > at_ns:
                raise UserError(f"{name} has data up to {iso_time(last_ns)}: give --at a later time")
            coverage.end(at_ns or pipeline.time_ns or 0, pipeline.undated_ns)
        store.commit(last := with_forecasts(pipeline.checkpoint(), settings))
        for instrument, points in parts.items():
            following = {point.coverage: point.coverage.following() for point in points}
            for point in points:
                point.renew(fresh_part=True)
                point.coverage = following[point.coverage]
                instrument.meter.forget(point)
        audits = [_ended(point, "replaced", why) for point in last.points if point.id in ids]
        store.commit(replace(with_forecasts(pipeline.checkpoint(), settings), events=audits, retired=ids))
    return audits


def remove(settings: Settings, name: str, why: str) -> list[Event]:
    with _open(settings) as store, store.transaction():
        saved = _loaded(store, settings)
        points = {point.id: point for point in saved.points}
        ids = matching(name, points)
        if configured := Pipeline(settings).points.keys() & ids:
            raise UserError(
                f"{min(configured)!r} is still configured: take it out of the configuration first"
            )
        audits = [_ended(points[id], "removed", why) for id in ids]
        store.commit(Checkpoint(states={meter_key(name): {}}, events=audits, retired=ids))
    return audits


def _ended(point: SavedPoint, how: str, why: str) -> Event:
    damage = point.figures.damage
    return audit(point.id, f"{how} at a damage of {damage:.4g}" + (why and f": {why}"), damage=damage)


def rename(settings: Settings, old: str, new: str) -> list[Event]:
    """Give stored points the names that they now have in the configuration."""
    with _open(settings) as store, store.transaction():
        saved, pipeline = _loaded(store, settings), Pipeline(settings)
        points = {point.id: point for point in saved.points}
        renamed = {id: _with_parts(id, new.split("/")) for id in matching(old, points)}
        for was, now in renamed.items():
            if was in pipeline.points or now not in pipeline.points:
                raise UserError(f"first rename {was!r} to {now!r} in the configuration")
            if now in points and (points[now].figures.cycles or points[now].figures.observed_s):
                raise UserError(f"the store already holds damage for {now!r}: choose another name")
        state = saved.states.get(meter_key(old))
        audits = [audit(now, f"renamed from {was}", before=was) for was, now in renamed.items()]
        moved = Checkpoint(
            points=[
                replace(
                    points[was],
                    id=now,
                    figures=replace(points[was].figures, id=now, group=pipeline.points[now].group),
                )
                for was, now in renamed.items()
            ],
            states={meter_key(old): {}, meter_key(new): state} if state else {},
            events=audits,
            retired=[id for id in renamed.values() if id in points],
            renamed=renamed,
        )
        store.commit(moved)
    return audits


def recompute(settings: Settings) -> list[Event]:
    """Bring the damage of every point whose S-N or low-cycle constants have changed in line with them."""
    with _open(settings) as store, store.transaction():
        saved, pipeline = _loaded(store, settings), Pipeline(settings)
        points, audits = [], []
        for old in saved.points:
            point = pipeline.points.get(old.id)
            curves = old.constants["curve"], point.constants["curve"] if point else {}
            if point and all(curves) and curves[0] != curves[1]:
                point.restore(old)
                point.recompute(SNCurve(**curves[0]))
                before, after = old.figures.damage, point.measured()[0]
                message = f"damage recomputed from {before:.4g} to {after:.4g}: {differences(*curves)}"
                audits.append(audit(old.id, message, before=curves[0], after=curves[1], damage_before=before))
                state = {**old.state, **point.state(Exposure())}
                old = replace(
                    old,
                    constants=old.constants | {"curve": curves[1]},
                    state=state,
                    loadings=point.loadings.saved(),
                )
            elif point and (changed := low_cycle_changes(old.constants, point.constants)):
                before, old = old.figures.damage, _recounted(store, saved, old, point)
                message = f"thermal damage recomputed: {changed}"
                audits.append(audit(old.id, message, damage_before=before))
            points.append(old)
        first = resume(Pipeline(settings), replace(saved, points=points))
        store.commit(replace(with_forecasts(first, settings), events=[*audits, *first.events]))
    return audits


def _recounted(store: Store, saved: Checkpoint, old: SavedPoint, point: Point) -> SavedPoint:
    """A rotor with its thermal cycles taken from the ledger. Its meter's open runs in `saved` change too."""
    from monitor.points.rotor.point import RotorPoint
    from monitor.points.rotor.thermal_fatigue import curve_of

    old_curve = curve_of(old.constants)
    assert isinstance(point, RotorPoint) and old_curve
    point.restore(old)
    corrections, periods = restored_corrections(saved.states["corrections"]), store.periods(old.id)
    kept = factors_of([corrections[number - 1] for number in point.corrections["number"]], periods) > 0
    open_runs = [
        each for key, each in saved.states[meter_key(old.id)].items() if key.endswith("fatigue/runs")
    ]
    point.recount(periods.take(np.flatnonzero(kept)), old_curve, open_runs)
    constants = old.constants | {"transient": point.constants["transient"]}
    return replace(old, constants=constants, state={**old.state, **point.state(Exposure())})
