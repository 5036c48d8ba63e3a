"""The timeline's starts, each with the run that measured it or else with an estimate."""

import numpy as np

from damage.rotor.low_cycle import LowCycleCurve
from monitor.points.rotor.runs import GATE_MPA, START_LASTS_NS
from monitor.points.rotor.stretches import Followed, struck_out
from monitor.records.coverage import Coverage
from monitor.records.spans import Spans
from monitor.records.starts import START, WARM_FROM_C, StartKind, kinds_of

ASSUMED_RISES_K, ASSUMED_RISE_S = np.array([450.0, 200.0, 50.0]), 3600.0
"""A cold, a warm and a hot start are taken to be this fast, until one of their kind has been measured."""
LATE_SPEED_NS = 600 * 10**9  # by so much a start may be dated after the interval that saw the run-up


def shares_of(runs: np.ndarray, curve: LowCycleCurve, counted: float, across: float) -> np.ndarray:
    """The runs with their damage as it is charged to starts, each with its part of that `across` counts.

    None costs more than the widest cycle of the starts and stops: the rest is that of swings in running.
    """
    runs, widest = runs.copy(), curve.damage(runs["widest_mpa"]).max(initial=0)
    runs["damage"] = np.minimum(runs["damage"] * (1 + across / counted if counted > 0 else 1), widest)
    return runs


def judged_starts(
    starts_ns: np.ndarray,
    runs: np.ndarray,
    coverage: Coverage,
    followed: Followed,
    counted: float,
    assumed: np.ndarray,
) -> np.ndarray:
    """A `START` for each time.

    `counted` is all the thermal damage of the rainflow count, and `assumed` that of each kind's assumed rise.
    """
    starts = np.zeros(len(starts_ns), START)
    starts["time_ns"], starts["metal_c"], starts["peak_mpa"] = starts_ns, np.nan, np.nan
    if not len(starts):
        return starts
    struck = struck_out(runs, coverage)
    places = starts_ns.searchsorted(np.minimum(runs["up_ns"] + LATE_SPEED_NS, runs["until_ns"])) - 1
    matched = (places >= 0) & (starts_ns[places] >= runs["from_ns"])

    # A run that is partly struck out tells no cost, but a start that is still counted is not charged twice.
    gone = coverage.heard - coverage.counted
    start_ends_ns = np.minimum(runs["up_ns"] + START_LASTS_NS, runs["until_ns"])
    still_counted = np.zeros(len(starts), bool)
    still_counted[places[matched & struck & (gone.overlap_ns(runs["from_ns"], start_ends_ns) == 0)]] = True

    # Nor is one that no run has measured, though all its stress is in the count.
    torn, settle_ns = Spans.of(followed.torn_ns, followed.torn_ns + 1), followed.settle_ns
    seen = (followed.seen - torn).overlap_ns(starts_ns - settle_ns, starts_ns + settle_ns) == 2 * settle_ns
    in_gap, peak_elsewhere = _interrupted(runs, followed)
    blind_runs = runs["blind"] | in_gap
    blind_runs |= (
        torn.overlap_ns(runs["up_ns"] - settle_ns, np.maximum(start_ends_ns, runs["up_ns"] + settle_ns)) > 0
    )
    matched &= blind_runs | ~peak_elsewhere
    still_counted |= seen & ~np.isin(np.arange(len(starts)), places[matched])

    for blind in (True, False):  # data that has filled a gap since comes last, and stays
        chosen = matched & ~struck & (blind_runs == blind)
        own, at = runs[chosen], places[chosen]
        starts["counted"][at], starts["measured"][at] = own["damage"], not blind
        # Unseen, the metal may have been colder than was read.
        starts["metal_c"][at] = np.where(blind & (own["metal_c"] >= WARM_FROM_C), np.nan, own["metal_c"])
        starts["peak_mpa"][at] = np.nan if blind else own["peak_mpa"]
    # A false peak has widened the cycles of later runs too, until it was struck out.
    later = starts_ns > runs["from_ns"][struck].min(initial=starts_ns[-1])
    if (excess := starts["counted"].sum() - counted) > 0 and (theirs := starts["counted"][later].sum()) > 0:
        starts["counted"][later] *= max(1 - excess / theirs, 0.0)
    lacking = ~starts["measured"] & ~still_counted
    prices = start_prices(starts, assumed)[kinds_of(starts["metal_c"])]
    starts["estimated"] = (prices - starts["counted"]).clip(0) * lacking
    return starts


def _interrupted(runs: np.ndarray, followed: Followed) -> tuple[np.ndarray, np.ndarray]:
    """The runs whose start met a gap that is still there, and those whose peak lies in other data."""
    ends_ns = np.clip(runs["until_ns"], runs["up_ns"] + followed.settle_ns, runs["up_ns"] + START_LASTS_NS)
    in_gap = runs["unseen_rise"] & (followed.gaps.overlap_ns(runs["from_ns"], ends_ns) > 0)
    peak_elsewhere, joined = np.zeros(len(runs), bool), followed.joined
    for n in np.flatnonzero(runs["unseen_rise"] | runs["to_log"]):
        within = (joined["from_ns"] > runs["from_ns"][n]) & (joined["from_ns"] <= ends_ns[n])
        peak_elsewhere[n] = (joined["opening_mpa"][within] > runs["peak_mpa"][n] + GATE_MPA).any()
    return in_gap, peak_elsewhere


def start_prices(starts: np.ndarray, assumed: np.ndarray) -> np.ndarray:
    """By `StartKind`, the thermal damage of a start that was not measured."""
    measured = starts[starts["measured"]]
    kinds, prices = kinds_of(measured["metal_c"]), np.append(assumed, assumed[StartKind.WARM])
    for kind in np.unique(kinds):
        prices[kind] = measured["counted"][kinds == kind].mean()
    if len(measured):
        prices[StartKind.UNKNOWN] = measured["counted"].mean()
    return prices
