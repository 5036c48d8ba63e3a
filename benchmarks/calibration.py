"""How often a life's range holds the true life: python -m benchmarks.calibration"""

import argparse
import math

from testkit.calibration import Row, measured
from testkit.duties import GaugeDuty, WheelDuty
from testkit.timing import use_one_core

DUTIES = {
    "one mode, 80 MPa": GaugeDuty(((127, 80),)),
    "one mode, 110 MPa": GaugeDuty(((127, 110),)),
    "two modes": GaugeDuty(((53.3, 64), (127.1, 48))),
    "tone": GaugeDuty(((127.1, 0),), tone_mpa=300, noise_mpa=0.3),
    "bursts": GaugeDuty(((31, 20),), bursts_per_h=3, rate_hz=200),
    "two states": GaugeDuty(((31, 50),), 0.012, low_load_gain=2.2, load_signal=True, rate_hz=200),
    "two states, no load signal": GaugeDuty(((31, 50),), 0.012, low_load_gain=2.2, rate_hz=200),
    "wander of 20% in 1 min": GaugeDuty(((31, 80),), 0.06, wander_log_sd=0.2, rate_hz=200),
    "wander of 10% in 10 min": GaugeDuty(((31, 80),), 0.06, wander_log_sd=0.1, wander_s=600, rate_hz=200),
    "wheel, 110 MPa": WheelDuty(88, 110),
}
RECORDS = {"1 min": (60, 40), "10 min": (600, 20), "10 h": (36_000, 7)}
"""Their seconds, and how many are made."""
PROTOTYPE_WIDTHS = {
    ("one mode, 80 MPa", 42, "1 min"): 11_000,
    ("one mode, 80 MPa", 42, "10 min"): 38,
    ("one mode, 110 MPa", 42, "1 min"): 108,
    ("one mode, 80 MPa", 12, "1 min"): 35,
    ("one mode, 110 MPa", 12, "10 min"): 3.2,
}
"""p90 / p10 of a plain Bayesian Weibull fit to the true envelope. Three times as wide is too wide."""


def line(name, exponent, length, row):
    widest = 3 * PROTOTYPE_WIDTHS.get((name, exponent, length), math.inf)
    verdict = "met" if row.meets(widest) else "provisional" if row.misses_are_provisional else "MISSED"
    return (
        f"{name:27}{exponent:9}{length:>8}{len(row.lives):8}{row.median:12.3g}{row.holds.mean():7.0%}"
        f"{row.below.mean():11.0%}{row.width:11.3g}{row.provisional.mean():13.0%}  {verdict}"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the records of ten hours")
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--times", type=int, default=1, help="so many times the records")
    arguments = parser.parse_args()
    use_one_core()
    print(f"{'':28}exponent  record records  p50 / true  holds  below p10  p90 / p10  provisional")
    for name, duty in DUTIES.items():
        for length, (seconds, records) in list(RECORDS.items())[: 2 if arguments.quick else None]:
            settings, points = measured(duty, seconds, records * arguments.times, arguments.seed)
            for exponent, each in points.items():
                print(line(name, exponent, length, Row.of(duty, settings, each)), flush=True)


if __name__ == "__main__":
    main()
