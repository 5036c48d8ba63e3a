"""A store of format 1 as today's pipeline takes it, with its damage and its times unchanged.

That format kept one running total for each point. All of it becomes one period of the ledger, which can be
struck out or rescaled only as a whole.
"""

import json
from dataclasses import replace
from datetime import datetime

import numpy as np

from acquisition.block import UNDATED_FROM_NS
from damage.histogram import Cycles, Histogram
from damage.sn_curve import SNCurve
from damage.spectrum import NO_RESIDUE, as_spectrum
from dsp.state import State, nested
from monitor.pipeline.pipeline import Pipeline, meter_key
from monitor.points.instrument import Instrument
from monitor.points.loadings import Loadings
from monitor.points.point import CORRECTED
from monitor.points.tally import CYCLES, DAMAGE, Pending, Tally
from monitor.points.totals import TOTALS
from monitor.records.checkpoint import Checkpoint, SavedPoint
from monitor.records.corrections import corrections_state
from monitor.records.coverage import Coverage, coverage_key
from monitor.records.faults import Fault
from monitor.records.figures import Kind
from monitor.records.ledger import MANY_INTERVALS, PERIOD, Periods, checksum_of
from monitor.records.operating_states import FORMAT_1
from monitor.records.spans import LATEST_NS, Spans
from monitor.records.timeline import Timeline
from monitor.records.trace import Trace, no_reading
from monitor.records.values import as_array, as_text, time_ns

UNDATED_THEN = Spans.between(946_684_800 * 10**9, 978_307_200 * 10**9)
"""The year 2000, where format 1 put the undated data that a store began with."""
UPGRADED = "the store was upgraded. What it held until now can be struck out or rescaled only as a whole"


def is_format_1(saved: Checkpoint) -> bool:
    return "sources" in saved.states and "cursors" not in saved.states


def upgraded(saved: Checkpoint, pipeline: Pipeline) -> Checkpoint:
    """Its `periods` are the ledger's first entries. Raises `KeyError` if a state is missing."""
    old = saved.states
    meters = {
        owner.removeprefix(meter_key("")): state
        for owner, state in old.items()
        if owner.startswith(meter_key(""))
    }
    timeline, conditions = _timeline(old["conditions"], meters, pipeline)
    cursors, _ = json.loads(as_text(old["sources"]["json"]))
    states: dict[str, State] = {
        **old,
        "sources": {},
        "conditions": conditions,
        "timeline": timeline.state(),
        "corrections": corrections_state([]),
        "clocks": {"streams": as_array("{}"), "times_ns": np.array([UNDATED_FROM_NS, 0])},
    }
    instruments = {instrument.name: instrument for instrument in pipeline.instruments}
    for name, state in meters.items():
        meter = instruments[name].meter if name in instruments else None
        own = {"held": _held(state).edges, "takers": as_array("[]"), "marks_ns": np.zeros(3, np.int64)}
        # What a meter that is not configured just now had learnt is given up, as after a change of layout.
        states[meter_key(name)] = {
            **(meter.upgraded(state) if meter else {**state, "layout": as_array("")}),
            **own,
        }

    coverages: dict[tuple[str, int, int], Coverage] = {}
    since_ns = pipeline.conditions.machine.monitored_since and pipeline.conditions.monitored_since_ns
    standing = timeline.standing([])[0]
    began_ns: dict[str, int] = {}
    lives: list[SavedPoint] = []
    periods = {}
    for point in (*saved.former, *saved.points):
        ended = len(lives) < len(saved.former)
        place, group = point.id.rpartition("@")[0] if ended else point.id, point.figures.group
        first_ns = began_ns.get(place, 0)
        last_ns = began_ns[place] = max(_time_ns(point), first_ns) if ended else LATEST_NS
        if (
            group not in meters
            and not ended
            and group not in instruments
            and point.kind in (Kind.GAUGE, Kind.BLADE)
        ):
            group = place.partition("/")[0]  # it was renamed, and has not been saved since
        meter_state = meters.get(group) if ended or not point.figures.cycles else meters[group]
        key = group, first_ns, last_ns
        if key not in coverages:
            coverages[key] = _coverage(meter_state, first_ns, last_ns, Fault.NO_RATE in point.figures.faults)
        coverage = coverages[key]
        state = _point_state(point) | {"coverage": np.array([list(coverages).index(key)])}
        if len(coverage.counted):
            monitored = Spans.between(
                since_ns or timeline.first_ns or LATEST_NS, int(coverage.counted.edges[-1])
            )
            _carry_times(
                point, state["totals"][0], coverage, standing, monitored, meter_state, instruments.get(group)
            )
            periods[point.id] = _period(point, state, coverage.counted)
        loadings = Loadings()
        if point.constants["curve"] and point.figures.observed_s:
            cycles = Histogram(np.inf, point.state["cells"]).cycles()
            loadings.add_whole(
                FORMAT_1, cycles, SNCurve(**point.constants["curve"]), point.figures.observed_s
            )
        state["operating_states"] = loadings.states
        lives.append(replace(point, state=state, loadings=loadings.saved()))
    states |= {coverage_key(number): coverage.state() for number, coverage in enumerate(coverages.values())}
    states["cursors"] = {name: as_array(text) for name, text in cursors.items()} | {
        "": np.array([0, len(coverages)])
    }
    former, points = lives[: len(saved.former)], lives[len(saved.former) :]
    return replace(saved, points=points, former=former, states=states, periods=periods)


def _time_ns(point: SavedPoint) -> int:
    return time_ns(datetime.fromisoformat(point.figures.time)) if point.figures.time else 0


def _held(meter: State) -> Spans:
    clock = meter.get("clock")
    if clock is not None and "booked_ns" in (clock.dtype.names or ()):
        return Spans.between(*clock[0].item()[:2])
    held_from_ns = int(meter["held_from_ns"][0])
    return Spans.between(held_from_ns, int(meter["position_ns"][0])) if held_from_ns else Spans()


def _timeline(conditions: State, meters: dict[str, State], pipeline: Pipeline) -> tuple[Timeline, State]:
    """Format 1 knew the standstills. Its starts are in its totals, so the speeds begin with its last."""
    timeline, least_rpm = Timeline(), pipeline.conditions.machine.running_above_rpm
    timeline.stopped = Spans(conditions["standstill"])
    timeline.running = timeline.stopped.holes()
    counted = Spans()
    for meter in meters.values():
        counted |= Spans(meter["counted"])
    if len(counted - UNDATED_THEN) or (len(counted) and counted.edges[0] != UNDATED_THEN.edges[0]):
        timeline.first_ns = int(counted.edges[0])
    state = {**conditions, "logged": Spans().edges}
    for name in ("load", "shaft", "speed"):
        state[f"latest {name}"] = latest = np.concatenate([no_reading(), no_reading()])
        if len(conditions[name]) and np.isfinite(value := conditions[name][-1]):
            read_ns = int(conditions[f"{name}_ns"][-1])
            latest[0] = read_ns, value, read_ns + 1, read_ns, value
            if name != "load":
                timeline.upgraded_ns = max(timeline.upgraded_ns, read_ns)
                timeline.speed_rpm = Trace(np.array([read_ns, read_ns + 1]), np.array([value, np.nan]))
                if value >= least_rpm:
                    timeline.running |= Spans.between(read_ns, read_ns + 1)
                else:
                    timeline.stopped |= Spans.between(read_ns, read_ns + 1)
    return timeline, state


def _coverage(meter: State | None, first_ns: int, last_ns: int, no_rate: bool) -> Coverage:
    coverage = Coverage()
    if first_ns:
        coverage.life -= Spans.between(UNDATED_THEN.edges[0] // 2, first_ns)
    if last_ns < LATEST_NS:
        coverage.end(last_ns, 0)
    if meter:
        coverage.counted = Spans(meter["counted"]) & coverage.life
        coverage.unusable = coverage.counted if no_rate else Spans()
    return coverage


def _point_state(point: SavedPoint) -> dict[str, np.ndarray]:
    """As `Point.restore` takes it, but for its coverage and its loadings."""
    old, totals, tally = point.state["totals"][0], np.zeros(1, TOTALS), Tally()
    for name in set(TOTALS.names or ()) & set(old.dtype.names) - {"fault_ns"}:
        totals[name] = old[name]
    totals["fault_ns"][0, : len(old["fault_ns"])] = old["fault_ns"]
    totals["booked_s"] = point.state["booked_s"]
    tally.sums[DAMAGE], tally.sums[CYCLES] = old["open_damage"], old["open_cycles"]
    cells, pending = point.state["cells"], Cycles(*np.array(point.state["pending"]))
    if point.kind is Kind.BLADE and len(pending):
        # Its wheel had counted these starts by itself, and the timeline takes over from here.
        curve = SNCurve(**point.constants["curve"])
        cells = Histogram(curve.fatigue_limit_mpa, cells, old["largest_mpa"]).add(pending).cells()
        totals["largest_mpa"] = max(old["largest_mpa"], pending.amplitude_mpa.max())
        tally.sums[DAMAGE] += curve.damage(pending).sum()
        tally.sums[CYCLES] += pending.count.sum()
    else:
        tally.pending = Pending(pending)
    state = {"totals": totals, "cells": cells, "pending": tally.pending.cycles.table()}
    state["corrections"] = np.empty(0, CORRECTED)
    state |= nested("present", tally.state()) | nested("past", Tally().state())
    figures = point.figures
    if point.kind is Kind.ROTOR:
        sums = figures.creep_damage_bore, figures.creep_damage_surface, figures.starts, figures.fatigue_damage
        state["rotor"] = np.array([*sums, figures.starts], float)
    if point.kind is Kind.CRACK:
        from monitor.points.crack.format_1 import upgraded_crack

        state |= upgraded_crack(point.state["crack"][0], Histogram(np.inf, cells).cycles(), _time_ns(point))
    return state


def _carry_times(
    point: SavedPoint,
    total: np.void,
    coverage: Coverage,
    standing: Spans,
    monitored: Spans,
    meter: State | None,
    instrument: Instrument | None,
) -> None:
    """Make up for whatever the coverage does not show of the observed and unobserved time."""
    if Fault.NO_RATE in point.figures.faults:
        return
    held = _held(meter) if meter and not point.state["pending_s"][0] else Spans()
    time = coverage.running_time(standing, monitored, held, instrument.meter.lag_ns if instrument else 0)
    total["lost_s"] = time.observed.total_ns() / 1e9 - point.figures.observed_s
    total["carried_s"] = point.figures.unobserved_s - time.unobserved.total_ns() / 1e9 - total["lost_s"]


def _period(point: SavedPoint, state: dict[str, np.ndarray], counted: Spans) -> Periods:
    figures, total, row = point.figures, state["totals"][0], np.zeros(1, PERIOD)
    row["start_ns"], row["end_ns"], row["intervals"] = counted.edges[0], counted.edges[-1], MANY_INTERVALS
    row["duration_s"] = total["logged_s"] = counted.total_ns() / 1e9
    row["damage"], row["lost_s"] = figures.damage, total["lost_s"]
    cycles = Cycles.of(Histogram(np.inf, state["cells"]).cycles().table(), state["pending"])
    static_mpa = cycles.mean_mpa if point.kind is Kind.BLADE else point.constants.get("mean_stress_mpa", 0.0)
    if point.constants["curve"]:
        row["curve"] = checksum_of(SNCurve(**point.constants["curve"]))
    elif point.kind is Kind.ROTOR:
        row["terms"] = state["rotor"][:3]
    else:
        row["terms"] = state["crack"][0][["hot_h", "creep_h", "earlier_starts"]].item()
    row["classes"] = len(cycles)
    return Periods(row, as_spectrum(cycles, static_mpa), NO_RESIDUE)
