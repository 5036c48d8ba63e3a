"""Which readings of a rotor's temperature are believed. One false reading would count as a thermal shock."""

import numpy as np

from damage.jit import kernel
from damage.rotor.creep import METAL_C

SPIKE_K = 30.0  # well above the scatter of steam temperatures from one reading to the next
JUMP_K, JUMP_K_PER_S = 100.0, 1.0  # a forced start heats at a quarter of this rate
DEAD_BELOW_C, DEAD_FALL_K = 60.0, 150.0  # a broken thermocouple reads 0, or the temperature of its terminals
LOWEST_C, HIGHEST_C = METAL_C.low, METAL_C.high

BELIEVED, UNUSABLE, DEAD, WAITING, AFTER_SPIKE, AFTER_JUMP = range(6)
"""What is known of a reading when it comes. One that stands out is `WAITING` for the next to bear it out."""

SCREEN = np.dtype(
    [
        ("heard_ns", "i8"),  # the latest reading that was a temperature at all
        ("time_ns", "i8"),  # the latest that was believed
        ("value_c", "f8"),
        ("k_per_s", "f8"),
        ("waiting_ns", "i8"),
        ("waiting_c", "f8"),
        ("dead", "?"),
        ("too_cold", "?"),  # whether the load spoke against the one believed last
    ]
)
STEP = np.dtype([("known_ns", "i8"), ("from_ns", "i8"), ("to_ns", "i8"), ("from_c", "f8"), ("to_c", "f8")])
"""From one believed reading to the next. The first of all, and the first after false ones, have no past."""


def new_screen() -> np.ndarray:
    return np.array([(0, 0, np.nan, 0.0, 0, np.nan, False, False)], SCREEN)


@kernel
def _believe(
    screen: np.ndarray, steps: np.ndarray, n: int, known_ns: int, time_ns: int, value_c: float
) -> int:
    last, step = screen[0], steps[n]
    step.known_ns, step.from_ns, step.to_ns = known_ns, last.time_ns, time_ns
    step.from_c, step.to_c = last.value_c, value_c
    rate = (value_c - last.value_c) / ((time_ns - last.time_ns) / 1e9)
    last.time_ns, last.value_c, last.k_per_s = time_ns, value_c, 0.0 if np.isnan(rate) else rate
    return n + 1


@kernel
def screen_readings(
    screen: np.ndarray,
    times_ns: np.ndarray,
    values_c: np.ndarray,
    too_cold: np.ndarray,
    longest_ns: int,
    steps: np.ndarray,
) -> tuple[np.ndarray, int]:
    """The verdict on each reading, and how many `steps` were filled in: at most one more than the readings.

    `too_cold` marks readings that the load contradicts. More than `longest_ns` between two is a gap.
    """
    last, verdicts, n = screen[0], np.full(len(times_ns), BELIEVED), np.int64(0)
    for i in range(len(times_ns)):
        time_ns, value = times_ns[i], values_c[i]
        if not LOWEST_C <= value <= HIGHEST_C:
            verdicts[i] = UNUSABLE
            continue
        follows, last.heard_ns = time_ns - last.heard_ns <= longest_ns, time_ns
        fell = last.value_c - value > DEAD_FALL_K
        last.dead = fell and (too_cold[i] or (value < DEAD_BELOW_C and (follows or last.dead)))
        if last.dead:
            verdicts[i], last.waiting_c = DEAD, np.nan
            continue
        if last.too_cold and value - last.value_c > DEAD_FALL_K:  # it was dead from the first
            last.value_c = np.nan
        last.too_cold = too_cold[i]

        waiting = last.waiting_c
        if not np.isnan(waiting):
            beyond = max(waiting - max(last.value_c, value), min(last.value_c, value) - waiting)
            if follows and beyond > SPIKE_K:
                verdicts[i] = AFTER_SPIKE
            else:
                change = abs(waiting - last.value_c)
                n = _believe(screen, steps, n, time_ns, last.waiting_ns, waiting)
                if change > JUMP_K and abs(last.k_per_s) > JUMP_K_PER_S:
                    verdicts[i] = AFTER_JUMP
            last.waiting_c = np.nan
        change, since_ns = value - last.value_c, time_ns - last.time_ns
        stands_out = min(abs(change), abs(change - last.k_per_s * since_ns / 1e9)) > SPIKE_K
        if stands_out and since_ns <= longest_ns:
            last.waiting_ns, last.waiting_c = time_ns, value
            verdicts[i] = verdicts[i] or WAITING
        else:
            n = _believe(screen, steps, n, time_ns, time_ns, value)
    return verdicts, int(n)
