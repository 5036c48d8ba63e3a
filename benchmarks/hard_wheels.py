"""Tip timing on simulated service, as a Markdown table: python -m benchmarks.hard_wheels [PREFIX ...]

A cell is the range over the seeds, on the mild S-N curve. Only points whose damage matters count. "Silent"
ones are wrong by over a factor of 2, yet `good`. "Good" is the share of those within 1.25 that are `good`.
"Drifting" counts the blades that end past the drift alert.
"""

import argparse
import getpass
import hashlib
import os
import pickle
import tempfile
from itertools import groupby
from pathlib import Path

from pydantic import ValidationError

from testkit import hard_wheels, wheel_scenarios
from testkit.timing import use_one_core
from testkit.wheel_scenarios import GROUPS, SCENARIOS, rebuilt
from testkit.wheel_scores import score

CACHE = Path(tempfile.gettempdir()) / f"bladelife-hard-wheels-{getpass.getuser()}"
SHARES = {
    "Within 1.25": ("near", "points"),
    "Within 2": ("within_2", "points"),
    "Silent": ("silent", "points"),
    "Good": ("near_and_good", "near"),
}


def cached_record(name, seed, blades=None, probes_deg=None):
    """A change to the simulator or the scenarios makes the records anew."""
    code = b"".join(Path(module.__file__).read_bytes() for module in (hard_wheels, wheel_scenarios))
    key = hashlib.sha256(code + repr((name, seed, blades, probes_deg)).encode()).hexdigest()
    CACHE.mkdir(mode=0o700, exist_ok=True)
    if not (path := CACHE / f"{key}.pickle").exists():
        record = hard_wheels.simulate(rebuilt(SCENARIOS[name], blades, probes_deg), seed)
        unfinished = path.with_suffix(f".{os.getpid()}")
        unfinished.write_bytes(pickle.dumps(record))
        unfinished.replace(path)
    return pickle.loads(path.read_bytes())


def share(scores, part, whole):
    """None where there is nothing to share."""
    count = sum(getattr(each, whole) for each in scores)
    return sum(getattr(each, part) for each in scores) / count if count else None


def span(values, form):
    values = [value for value in values if value is not None]
    if not values:
        return "–"
    low, high = format(min(values), form), format(max(values), form)
    return low if low == high else f"{low.removesuffix('%')}–{high}"


def row(label, scores_by_seed):
    scores = [each for of_seed in scores_by_seed for each in of_seed]
    cells = [
        label,
        span([each.total for each in scores if each.points], ".3g"),
        *(span([share(of_seed, *parts) for of_seed in scores_by_seed], ".0%") for parts in SHARES.values()),
        span([len(each.drifting) for each in scores], "d"),
    ]
    return f"| {' | '.join(cells)} |"


def last_row(scores):
    """The shares of all points together. `scores` is by name and seed."""
    healthy = [
        each for (name, _), each in scores.items() if not (SCENARIOS[name].retuned or SCENARIOS[name].gone_s)
    ]
    cells = [
        f"**All {sum(each.points for each in scores.values()):,} points**",
        "",
        *(span([share(scores.values(), *parts)], ".1%") for parts in SHARES.values()),
        f"on {sum(bool(each.drifting) for each in healthy)} of {len(healthy)} healthy wheels",
    ]
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "prefixes", nargs="*", default=[""], help="of the scenarios' names, such as 1- or 9-two"
    )
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3, 4, 5])
    parser.add_argument("--blades", type=int)
    parser.add_argument("--probes-deg", type=float, nargs="+")
    parser.add_argument("--grouped", action="store_true", help="a row for each group of scenarios")
    options = parser.parse_args()
    names = [name for name in SCENARIOS if name.startswith(tuple(options.prefixes))]
    if not names:
        parser.error(f"no scenario begins so: choose from {', '.join(SCENARIOS)}")

    print(f"| Scenario | Total over true | {' | '.join(SHARES)} | Drifting |\n{'|---' * (len(SHARES) + 3)}|")
    scores = {}
    for label, group in groupby(
        names, lambda name: GROUPS[int(name.split("-")[0])] if options.grouped else name
    ):
        by_seed, refused = {seed: [] for seed in options.seeds}, []
        for name in group:
            try:
                for seed, of_seed in by_seed.items():
                    scores[name, seed] = score(cached_record(name, seed, options.blades, options.probes_deg))
                    of_seed.append(scores[name, seed])
            except ValidationError:
                refused.append(name)
        note = f" (refused: {', '.join(refused)})" if refused else ""
        print(row(label + note, by_seed.values()), flush=True)
    print(last_row(scores))


if __name__ == "__main__":
    use_one_core()
    main()
