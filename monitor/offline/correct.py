"""Correcting a record: striking out or rescaling a period, saying what the machine did, or undoing that."""

import logging
import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from damage.life import sum_runs
from damage.spectrum import COUNT, half_cycles
from monitor.errors import UserError
from monitor.offline.amend import amending, matching
from monitor.pipeline.pipeline import Pipeline
from monitor.points.instrument import Instrument
from monitor.points.point import CORRECTED, Point
from monitor.records.corrections import Action, Correction, factors_of
from monitor.records.events import audit
from monitor.records.exposure import Exposure
from monitor.records.figures import Kind
from monitor.records.ledger import Periods
from monitor.records.spans import Spans
from monitor.records.timeline import History
from monitor.records.values import iso_time
from monitor.records.wording import duration_text
from monitor.settings.root import Settings
from monitor.store.revision import Revision
from monitor.store.writer import Store

SAME_TIME_NS = 20_000_000  # an interval ends at a sample, which may be this far from a whole second
WIDENED_UP_TO_NS = 61 * 10**9

log = logging.getLogger(__name__)


def correct(
    settings: Settings,
    action: Action,
    from_ns: int,
    to_ns: int,
    why: str,
    names: Sequence[str] = (),
    factor: float | None = None,
) -> None:
    """Without `names`, of every point."""
    if to_ns <= from_ns:
        raise UserError("--to must be later than --from")
    if factor is not None and not (math.isfinite(factor) and 1e-6 <= factor <= 1e6):
        raise UserError(f"--scale multiplies stresses, so give a factor above 0, not {factor:g}")
    with amending(settings) as (store, pipeline):
        corrections = pipeline.conditions.corrections
        correction = Correction(len(corrections) + 1, action, from_ns, to_ns, why, time.time_ns(), factor)
        if action in (Action.STANDSTILL, Action.RUNNING):
            if names:
                raise UserError(f"--{action} says what the whole machine did: leave out --point")
            _warn_of_evidence(pipeline, correction)
            corrections.append(correction)
        else:
            chosen = _chosen(pipeline, names, action)
            lost = _lost_cracks(store, pipeline, chosen)
            correction = _fitted(store, [life for life in chosen if life not in lost], correction)
            corrections.append(correction)
            lives = [life for life in pipeline.lives if life.id in correction.points]
            if action is Action.STRIKE:
                _strike(pipeline, lives, correction)
            _count_again(store, pipeline, lives, correction)
        _enter(pipeline, correction, f"correction {correction.number}: {correction}: {why}")


def undo(settings: Settings, number: int, why: str) -> None:
    with amending(settings) as (store, pipeline):
        corrections = pipeline.conditions.corrections
        if not 1 <= number <= len(corrections):
            raise UserError(
                f"there is no correction {number}: `--list` shows the {len(corrections)} that there are"
            )
        if corrections[number - 1].undone_ns:
            raise UserError(f"correction {number} has already been undone; to have it back, make it again")
        lives = [life for life in pipeline.lives if number in life.corrections["number"]]
        lost = _lost_cracks(store, pipeline, lives)
        correction = corrections[number - 1] = replace(
            corrections[number - 1], undone_ns=time.time_ns(), undone_why=why
        )
        if len(lives) < len(correction.points):
            raise UserError(
                f"correction {number} reached points that are no longer configured: put them back first"
            )
        if correction.action is Action.STRIKE:
            _unstrike(lives, correction, corrections)
        _count_again(store, pipeline, [life for life in lives if life not in lost], correction)
        _enter(pipeline, correction, f"correction {number} undone ({correction}): {why}")


def _enter(pipeline: Pipeline, correction: Correction, message: str) -> None:
    subject = correction.points[0] if len(correction.points) == 1 else pipeline.conditions.machine.name
    pipeline.events.append(audit(subject, message, **correction.json()))
    pipeline.begin_epoch()


def _warn_of_evidence(pipeline: Pipeline, correction: Correction) -> None:
    running, stopped = pipeline.conditions.timeline.evidence()
    against = running if correction.action is Action.STANDSTILL else stopped - running
    overruled = (against & Spans.between(correction.from_ns, correction.to_ns)).longer_than(10**9)
    if len(overruled):
        log.warning(
            "this overrules the sensors, which say otherwise for %s",
            duration_text(overruled.total_ns() / 3.6e12),
        )


def _chosen(pipeline: Pipeline, names: Sequence[str], action: Action) -> list[Point]:
    """A name means every life of the points under it. A crack goes with the point that it watches."""
    ids = {id for name in names for id in matching(name, pipeline.points)}
    chosen = []
    for instrument in pipeline.instruments:
        places = dict(enumerate(instrument.points))
        own = [point for point in instrument.points if point.id in ids or not names]
        own += [life for life, place in instrument.former.items() if places[place] in own]
        if names and own and action is Action.SCALE and own[0].curve is None:
            raise UserError(
                f"{own[0].id!r} is a {own[0].kind}, whose stresses are not measured, nor rescaled"
            )
        watched = instrument.meter.watched
        if watched in chosen:
            chosen += instrument.points
        else:
            chosen += [life for life in own if life.curve or action is Action.STRIKE]
    return chosen


def _fitted(store: Store, lives: list[Point], correction: Correction) -> Correction:
    """The correction with the points that have data in its time, widened to whole periods of theirs."""
    asked, points = (correction.from_ns, correction.to_ns), []
    from_ns, to_ns, finest = *asked, True
    span = Spans.between(*asked)
    for life in (life for life in lives if len(life.coverage.heard & span)):
        rows = store.periods(life.id).rows
        slack_ns = min(SAME_TIME_NS, (asked[1] - asked[0]) // 4)
        rows = rows[(rows["end_ns"] > asked[0] + slack_ns) & (rows["start_ns"] < asked[1] - slack_ns)]
        if not len(rows):
            continue
        points.append(life.id)
        if (
            life.kind in (Kind.ROTOR, Kind.CRACK)
            and (rows["intervals"] == 1).all()
            and any(each.curve for each in lives)
        ):
            continue  # its long intervals must not widen the correction of a gauge
        cut = rows[(rows["start_ns"] < asked[0] - slack_ns) | (rows["end_ns"] > asked[1] + slack_ns)]
        short = (cut["end_ns"] - cut["start_ns"] <= WIDENED_UP_TO_NS) & (correction.action is Action.STRIKE)
        finest &= bool(((cut["intervals"] == 1) | short).all())
        from_ns, to_ns = int(cut["start_ns"].min(initial=from_ns)), int(cut["end_ns"].max(initial=to_ns))
    if not points:
        raise UserError(
            f"no data is stored for those points from {iso_time(asked[0])} to {iso_time(asked[1])}"
        )
    whole = f"from {iso_time(from_ns)} to {iso_time(to_ns + 999)}"
    if not finest:
        raise UserError(f"the store keeps that time only within longer periods: correct it {whole}")
    if (from_ns, to_ns) != asked:
        log.warning("the correction takes whole periods of the record, %s", whole)
    return replace(correction, from_ns=from_ns, to_ns=to_ns, points=points)


def _strike(pipeline: Pipeline, lives: list[Point], correction: Correction) -> None:
    span = Spans.between(correction.from_ns, correction.to_ns)
    for instrument in pipeline.instruments:
        for coverage in instrument.apart([life for life in instrument.lives if life in lives]):
            coverage.struck[correction.number] = coverage.counted & span, coverage.unusable & span
            coverage.counted, coverage.unusable = coverage.counted - span, coverage.unusable - span


def _unstrike(lives: list[Point], correction: Correction, corrections: list[Correction]) -> None:
    """Time that a later correction has struck out as well stays so, and is then that one's to give back."""
    for coverage in dict.fromkeys(life.coverage for life in lives):
        counted, unusable = coverage.struck.pop(correction.number)
        later = {number: struck for number, struck in coverage.struck.items() if number > correction.number}
        if any(
            len((taken & counted).longer_than(SAME_TIME_NS))
            for taken in (coverage.counted, *(each[0] for each in later.values()))
        ):
            raise UserError(
                f"the time that correction {correction.number} struck out has been filled by other data "
                "since, and would count twice. To have the first back, strike that time out and replay it"
            )
        for number, (other, other_unusable) in later.items():
            span = Spans.between(corrections[number - 1].from_ns, corrections[number - 1].to_ns)
            coverage.struck[number] = other | (counted & span), other_unusable | (unusable & span)
            counted, unusable = counted - span, unusable - span
        coverage.counted, coverage.unusable = coverage.counted | counted, coverage.unusable | unusable


def _count_again(store: Store, pipeline: Pipeline, lives: list[Point], correction: Correction) -> None:
    """Rebuild these lives from their ledgers, with the corrections now in force."""
    history = pipeline.settle()
    before = {life: life.measured() for life in lives}
    for instrument in pipeline.instruments:
        for life in (life for life in instrument.lives if life in lives):
            if correction.undone_ns is None:
                life.corrections = np.append(
                    life.corrections, np.array([(correction.number, *before[life], 0)], CORRECTED)
                )
            _rebuild(store, pipeline, instrument, life, correction, history)
            pipeline.save_again(life)
    pipeline.settle()
    for life in lives:
        [own] = np.flatnonzero(life.corrections["number"] == correction.number)
        damage, cycles = life.measured()
        entry = life.corrections[own]
        if correction.undone_ns is None:
            entry["damage_after"] = damage
        elif (
            before[life][0] == entry["damage_after"]
            and life.kind is not Kind.ROTOR
            and math.isclose(damage, entry["damage"], rel_tol=0.05)
        ):
            # Nothing has been measured since, so the ledger's rounding need not show.
            life.amend(entry["damage"] - damage, entry["cycles"] - cycles)


def _in_force(store: Store, pipeline: Pipeline, life: Point) -> tuple[Periods, np.ndarray]:
    """A life's ledger with its stresses rescaled, and which of its periods are not struck out."""
    periods = store.periods(life.id)
    if not math.isclose(periods.rows["duration_s"].sum(), life.logged_s, rel_tol=1e-7):
        raise UserError(f"part of the ledger of {life.id!r} is missing: restore the latest backup first")
    own = [pipeline.conditions.corrections[number - 1] for number in life.corrections["number"]]
    factors = factors_of(own, periods)
    return periods.scaled(np.where(factors, factors, 1)), factors > 0


def _vibration(store: Store, pipeline: Pipeline, instrument: Instrument) -> Periods | None:
    """For a crack, the periods of every life of the point that it watches."""
    for other in pipeline.instruments:
        if instrument.meter.watched in other.points:
            place = other.points.index(instrument.meter.watched)
            lives = [*(life for life, at in other.former.items() if at == place), other.points[place]]
            ledgers = [_in_force(store, pipeline, life) for life in lives]
            periods = Periods.joined([each.take(np.flatnonzero(kept)) for each, kept in ledgers])
            return periods.take(periods.rows["start_ns"].argsort(kind="stable"))
    return None


def _lost_cracks(store: Store, pipeline: Pipeline, lives: Sequence[Point]) -> list[Point]:
    """Those whose ledger no longer gives the growth that they have, as their constants have changed."""
    lost = []
    for instrument in pipeline.instruments:
        for life in (life for life in instrument.lives if life in lives and life.kind is Kind.CRACK):
            trial = life.former(life.saved(life.figures(Exposure(), 0), Exposure(), 0))
            periods, kept = _in_force(store, pipeline, life)
            trial.rebuild(periods.take(np.flatnonzero(kept)), _vibration(store, pipeline, instrument))
            if not math.isclose(trial.measured()[0], life.measured()[0], rel_tol=0.1, abs_tol=1e-6):
                lost.append(life)
                log.warning(
                    "crack %r keeps its depth: it grew with other constants than today's, so its "
                    "growth cannot be worked out again. Enter its depth with `bladelife inspected`",
                    life.id,
                )
    return lost


def _rebuild(
    store: Store,
    pipeline: Pipeline,
    instrument: Instrument,
    life: Point,
    correction: Correction,
    history: History,
) -> None:
    """One life's totals, loadings and trends, from its ledger."""
    periods, kept = _in_force(store, pipeline, life)
    watched = _vibration(store, pipeline, instrument)
    damage = np.zeros(len(periods))
    valid = periods if kept.all() else periods.take(np.flatnonzero(kept))
    damage[kept], residue_mpa = life.rebuild(valid, watched)
    if life in instrument.points:
        watchers, life.watchers = life.watchers, []
        instrument.meter.reopen(life, residue_mpa)
        life.watchers = watchers
    else:
        life.close_residue(residue_mpa)

    rows = periods.rows
    changed = correction.reaches(periods) | (
        (life.kind is Kind.CRACK) & (rows["end_ns"] > correction.from_ns)
    )
    changed[1:] |= changed[:-1].copy()  # a trend has each interval's last samples in the next
    cycles = (
        sum_runs(periods.spectrum[:, COUNT], periods.ends("classes"), np.zeros(1))
        + rows["points"] / 2
        + rows["terms"][:, 2]
    )
    seen_s = _seconds_within(rows, life.coverage.usable)
    if life.curve:
        observed_s = _seconds_within(rows, life.coverage.usable - history.standing)
        life.loadings.rebuild(valid, life.curve, history.states, observed_s[kept], half_cycles(residue_mpa))
    amplitude_mpa = np.where(kept, periods.largest_mpa(), np.nan)
    store.revise_trends(
        life.id,
        Revision(
            rows["start_ns"], rows["end_ns"], changed, seen_s * kept, damage, cycles * kept, amplitude_mpa
        ),
    )


def _seconds_within(rows: np.ndarray, spans: Spans) -> np.ndarray:
    """Of each period, less those that its sensor lost."""
    within_s = spans.overlap_ns(rows["start_ns"], rows["end_ns"]) / 1e9
    return (np.minimum(within_s, rows["duration_s"]) - rows["lost_s"]).clip(0)
