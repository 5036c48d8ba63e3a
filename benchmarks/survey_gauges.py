"""How near `survey` comes to known modes: `python -m benchmarks.survey_gauges`."""

import numpy as np

from monitor.offline.survey.gauges import survey_gauge
from monitor.offline.survey.recordings import Gauge
from testkit.gauge_responses import random_response, ring_downs, tone

TRIALS, RATE_HZ = 40, 2000
RANDOM = [(0.002, 5), (0.002, 60), (0.002, 300), (0.01, 10), (0.01, 60), (0.1, 10), (0.1, 60)]
RUNG = [(0.002, 10), (0.01, 10), (0.1, 2)]


def trial(rung, decrement, seconds, random):
    """A mode between 110 and 140 Hz, with hum at a fifth of its size and noise at a fiftieth."""
    frequency_hz = random.uniform(110, 140)
    if rung:
        values = ring_downs(frequency_hz, decrement, RATE_HZ, seconds, [random.uniform(0, seconds / 5)])
    else:
        values = random_response(frequency_hz, decrement, RATE_HZ, seconds, random)
    values += 0.2 * tone(50.02, RATE_HZ, seconds, 0.0005) + 0.02 * random.normal(size=len(values))
    modes = survey_gauge(Gauge("g1", "MPa", RATE_HZ, [values.astype(np.float32)]), None).modes
    found = bool(modes) and abs(modes[0].frequency_hz - frequency_hz) < 0.5
    given = bool(modes and modes[0].decrement)
    return found, given, given and abs(modes[0].decrement / decrement - 1) < 0.4, len(modes) > 1


def main():
    random = np.random.default_rng(0)
    print(
        f"| Of {TRIALS} records | Decrement | Seconds "
        "| Within 0.5 Hz | Decrement given | Within 40% | False mode |"
    )
    print("|---" * 7 + "|")
    for name, cases in (("Random", RANDOM), ("Ring-down", RUNG)):
        for decrement, seconds in cases:
            counts = np.sum([trial(cases is RUNG, decrement, seconds, random) for _ in range(TRIALS)], axis=0)
            print(f"| {name} | {decrement} | {seconds} | {' | '.join(map(str, counts))} |", flush=True)


if __name__ == "__main__":
    main()
