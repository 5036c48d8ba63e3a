"""Which readings of a rotor's temperature are believed. One false reading would count as a thermal shock."""

import numpy as np

from damage.jit import kernel
from damage.rotor.creep import METAL_C

SPIKE_K = 30.0  # well above the scatter of steam temperatures from one reading to the next
SPIKE_K_PER_S = 0.5  # a forced start heats at half this rate
HOTTEST_STEAM_C = 700.0  # one reading above it is a spike, however far apart the readings are
JUMP_K, JUMP_K_PER_S = 100.0, 1.0
HELD_SCANS = 4  # so many scans without a reading show a deadband at work
ALIKE = 0.1  # two steps, or two rates, that differ by less than this share
HALL_C, SLOWEST_COOLING_S = 30.0, 200 * 3600.0  # the time constant of the best-lagged turbine
FROZEN_ABOVE_C, FROZEN_K = 100.0, 10.0  # the second is wider than any deadband
DEAD_BELOW_C, DEAD_FALL_K = 60.0, 150.0  # a broken thermocouple reads 0, or the temperature of its terminals
LOWEST_C, HIGHEST_C = METAL_C.low, METAL_C.high

BELIEVED, UNUSABLE, DEAD, WAITING, AFTER_SPIKE = range(5)
"""What is known of a reading when it comes. One that stands out is `WAITING` for the next to bear it out."""

SCREEN = np.dtype(
    [
        ("heard_ns", "i8"),  # the latest reading that was a temperature at all
        ("time_ns", "i8"),  # the latest that was believed
        ("value_c", "f8"),
        ("k_per_s", "f8"),  # this and the next two are of the step that led to it
        ("step_ns", "i8"),
        ("change_k", "f8"),
        ("scan_ns", "i8"),  # the shortest steps in which an even ramp has come, if any has
        ("broken_ns", "i8"),  # the latest reading that was not believed
        ("waiting_ns", "i8"),
        ("waiting_c", "f8"),
        ("due_ns", "i8"),  # if it has not come back by then, it is no spike
        ("dead", "?"),
        ("too_cold", "?"),  # whether the load spoke against the one believed last
    ]
)
STEP = np.dtype(
    [
        ("known_ns", "i8"),
        ("from_ns", "i8"),
        ("to_ns", "i8"),
        ("from_c", "f8"),
        ("to_c", "f8"),
        ("jump", "?"),  # faster than metal is heated
        ("doubted", "?"),  # a large change that only one reading speaks for
    ]
)
"""From one believed reading to the next. The first of all, and the first after false ones, have no past."""


def new_screen(time_ns: int = 0, value_c: float = np.nan) -> np.ndarray:
    """With the reading that was believed last, if there is one."""
    screen = np.zeros(1, SCREEN)
    screen["heard_ns"] = screen["time_ns"] = time_ns
    screen["value_c"], screen["waiting_c"] = value_c, np.nan
    return screen


@kernel
def _believe(
    screen: np.ndarray,
    steps: np.ndarray,
    n: int,
    known_ns: int,
    time_ns: int,
    value_c: float,
    stale_ns: int,
) -> int:
    """Readings are joined by a straight line. But where a deadband has kept a value back, that value held
    until one scan before the next. Compression to straight lines keeps no even ramp, so it shows no scan."""
    last = screen[0]
    step_ns, change = time_ns - last.time_ns, value_c - last.value_c
    rate, holds = change / (step_ns / 1e9), step_ns <= stale_ns and last.broken_ns < last.time_ns
    regular = abs(step_ns - last.step_ns) < ALIKE * step_ns
    if regular and abs(rate - last.k_per_s) < ALIKE * abs(rate) and not 0 < last.scan_ns < step_ns:
        last.scan_ns = step_ns
    drifts = rate * last.k_per_s > 0 and abs(last.k_per_s) / 2 < abs(rate) < abs(last.k_per_s) * 2
    held = holds and 0 < HELD_SCANS * last.scan_ns <= step_ns and not (regular or drifts or np.isnan(change))
    from_ns = time_ns - last.scan_ns if held else last.time_ns
    if held:
        hold, n = steps[n], n + 1
        hold.known_ns, hold.from_ns, hold.to_ns = known_ns, last.time_ns, from_ns
        hold.from_c = hold.to_c = last.value_c
    step = steps[n]
    step.known_ns, step.from_ns, step.to_ns = known_ns, from_ns, time_ns
    step.from_c, step.to_c = last.value_c, value_c
    step.jump = abs(change) > JUMP_K and abs(rate) > JUMP_K_PER_S
    alone = regular and change * last.change_k < 0 and abs(last.change_k) > SPIKE_K
    step.doubted = abs(change) > SPIKE_K and (held or (alone and holds))
    last.time_ns, last.value_c, last.k_per_s = time_ns, value_c, 0.0 if np.isnan(rate) else rate
    last.step_ns, last.change_k, last.waiting_c = step_ns, change, np.nan
    return n + 1


@kernel
def screen_readings(
    screen: np.ndarray,
    times_ns: np.ndarray,
    values_c: np.ndarray,
    too_cold: np.ndarray,
    until_ns: int,
    stale_ns: int,
    longest_ns: int,
    steps: np.ndarray,
) -> tuple[np.ndarray, int]:
    """The verdict on each of the readings before `until_ns`, and how many `steps` were filled in: at most
    two for each, and two more.

    `too_cold` marks readings that the load contradicts. More than `longest_ns` between two is a gap.
    """
    last, verdicts, n = screen[0], np.full(len(times_ns), BELIEVED), np.int64(0)
    for i in range(len(times_ns) + 1):
        time_ns = times_ns[i] if i < len(times_ns) else until_ns
        if not np.isnan(last.waiting_c) and last.due_ns < time_ns:
            n = _believe(screen, steps, n, last.due_ns, last.waiting_ns, last.waiting_c, stale_ns)
        if i == len(times_ns):
            break
        value = values_c[i]
        if not LOWEST_C <= value <= HIGHEST_C:
            verdicts[i], last.broken_ns = UNUSABLE, time_ns
            continue
        follows, last.heard_ns = time_ns - last.heard_ns <= longest_ns, time_ns
        fell = last.value_c - value > DEAD_FALL_K
        last.dead = fell and (too_cold[i] or (value < DEAD_BELOW_C and (follows or last.dead)))
        if last.dead:
            verdicts[i], last.waiting_c, last.broken_ns = DEAD, np.nan, time_ns
            continue
        if last.too_cold and value - last.value_c > DEAD_FALL_K:  # it was dead from the first
            last.value_c = np.nan
        last.too_cold = too_cold[i]

        waiting = last.waiting_c
        if not np.isnan(waiting):
            if max(waiting - max(last.value_c, value), min(last.value_c, value) - waiting) > SPIKE_K:
                verdicts[i], last.waiting_c, last.broken_ns = AFTER_SPIKE, np.nan, last.waiting_ns
            else:
                n = _believe(screen, steps, n, time_ns, last.waiting_ns, waiting, stale_ns)
        change, since_ns = value - last.value_c, time_ns - last.time_ns
        stands_out = min(abs(change), abs(change - last.k_per_s * since_ns / 1e9)) > SPIKE_K
        if stands_out and since_ns <= longest_ns:
            wait_ns = longest_ns if value > HOTTEST_STEAM_C else int(abs(change) / SPIKE_K_PER_S * 1e9)
            last.waiting_ns, last.waiting_c, last.due_ns = time_ns, value, time_ns + min(wait_ns, longest_ns)
            verdicts[i] = verdicts[i] or WAITING
        else:
            n = _believe(screen, steps, n, time_ns, time_ns, value, stale_ns)
    return verdicts, int(n)


@kernel
def frozen(values_c: np.ndarray, stood_s: np.ndarray, carried: np.ndarray) -> np.ndarray:
    """The rows whose reading has not moved at all through a standstill in which the metal must have cooled.

    `carried` is the latest value, and the longest and the latest standstill that it has lasted through.
    """
    found = np.zeros(len(values_c), np.bool_)
    for i, value in enumerate(values_c):
        if np.isnan(value):
            continue
        if value != carried[0]:
            carried[0], carried[1], carried[2] = value, 0.0, 0.0
        carried[2] = carried[2] + stood_s[i] if stood_s[i] else 0.0
        carried[1] = max(carried[1], carried[2])
        found[i] = value > FROZEN_ABOVE_C and (value - HALL_C) * carried[1] / SLOWEST_COOLING_S > FROZEN_K
    return found
