"""Both tip-timing estimators against the truth, as a Markdown table: python -m benchmarks.estimators"""

from itertools import product

import numpy as np

from acquisition.simulators.wheel import SimulatedMode, SimulatedWheel
from testkit.wheels import column, counted, settings_of, simulated

LAYOUTS = {
    "1 probe, 50 Hz": (0,),
    "2 even, 100 Hz": (0, 180),
    "4 even, 200 Hz": (0, 90, 180, 270),
    "10 even, 500 Hz": tuple(range(0, 360, 36)),
    "4 uneven": (0, 37, 101, 222),
}
NOISES = 0.0, 0.05, 0.2
ESTIMATORS = {
    f"Z, {s} s": f'estimator = "z-transform"\nsub_interval_s = {s}' for s in (0.16, 0.32, 1.28, 5.12)
}
ESTIMATORS["Tracker"] = ""


def cell(result, truth):
    """The median blade's damage over its true damage, and how many blades are not called good."""
    ratio, flagged = np.median(column(result, "damage") / truth), np.mean(column(result, "quality") != "good")
    return f"{ratio:.2g}" + (f" ({flagged:.0%})" if flagged else "")


def main():
    print("| Probes | Noise |", " | ".join(ESTIMATORS), "|\n" + "|---" * (2 + len(ESTIMATORS)) + "|")
    for (name, probes_deg), noise in product(LAYOUTS.items(), NOISES):
        wheel = SimulatedWheel(24, probes_deg=probes_deg, noise_mm=noise * SimulatedMode().rms_mm)
        blocks, truth, _, _ = simulated(wheel, 60)
        cells = [cell(counted(settings_of(wheel, wheel=keys), blocks), truth) for keys in ESTIMATORS.values()]
        print(f"| {name} | {noise:.0%} |", " | ".join(cells), "|")


if __name__ == "__main__":
    main()
