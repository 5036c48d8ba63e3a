"""The running totals of one point, kept in a single record."""

import numpy as np

from damage.jit import kernel
from damage.life import add_exactly
from monitor.records.faults import DOUBTED

DOUBTED_BITS = int(DOUBTED)  # compiled into the kernel, whose cache notices only a change to this file
TONES = 12
SAME_TONE = 0.03
FAULT_BITS = 48

TOTALS = np.dtype(
    [(name, "f8", 2) for name in ("damage", "cycles")]  # see add_exactly
    + [
        (name, "f8")
        for name in ("recent_damage", "recent_s", "amplitude_mpa", "largest_mpa", "doubted_damage")
    ]
    + [("lost_s", "f8")]  # of the time that its coverage holds as usable
    + [("carried_s", "f8")]  # unobserved time that a store of format 1 held, and its coverage does not show
    + [("booked_s", "f8"), ("logged_s", "f8")]  # the time in its trends, and in its ledger
    + [("interval_s", "f8")]  # the length of the latest
    + [("replaced_damage", "f8")]  # the earlier damage configured when the part was replaced
    + [
        ("time_ns", "i8"),
        ("overloaded", "i8"),
        ("faults", "i8"),
        ("last_faults", "i8"),
        ("fault_ns", "i8", FAULT_BITS),
    ]
    + [("tone_weight", "f8", TONES), ("tone_hz", "f8", TONES)]
)


@kernel
def _add_tone(weights: np.ndarray, tones_hz: np.ndarray, frequency_hz: float, weight: float) -> None:
    """Keep the few strongest frequencies apart, so that two modes never average into a third."""
    chosen = 0
    for tone in range(TONES):
        if abs(tones_hz[tone] - frequency_hz) < SAME_TONE * frequency_hz:
            weights[tone] += weight
            tones_hz[tone] += (frequency_hz - tones_hz[tone]) * weight / weights[tone]
            return
        if weights[tone] < weights[chosen]:
            chosen = tone
    weights[chosen], tones_hz[chosen] = weight, frequency_hz


@kernel
def add_intervals(
    totals: np.ndarray, rows: np.ndarray, unusable: np.ndarray, unsettled: np.ndarray, recent_s: float
) -> None:
    """Add `INTERVAL` rows, then make their damage that of the trend by adding `unsettled` to it."""
    total = totals[0]
    for i, row in enumerate(rows):
        add_exactly(total.damage, row.damage)
        add_exactly(total.cycles, row.cycles)
        total.booked_s += row.duration_s
        total.lost_s += 0.0 if unusable[i] else row.unobserved_s
        row.damage = max(row.damage + unsettled[i], 0.0)

        # Samples are counted a little late, so a fault's last ones fall in the next interval.
        total.doubted_damage += row.damage if (row.faults | total.last_faults) & DOUBTED_BITS else 0.0
        total.last_faults = row.faults
        fading = recent_s / (recent_s + row.observed_s)
        total.recent_damage = total.recent_damage * fading + row.damage
        total.recent_s = total.recent_s * fading + row.observed_s

        end_ns = row.start_ns + round(row.duration_s * 1e9)
        if end_ns >= total.time_ns:
            # The scrap of an interval with which data ends is too short to speak for the present alone.
            scrap = 2 * row.duration_s < total.interval_s
            total.faults = row.faults | total.faults * scrap
            total.amplitude_mpa = np.fmax(row.amplitude_mpa, total.amplitude_mpa if scrap else np.nan)
            total.time_ns, total.interval_s = end_ns, row.duration_s
        for bit in range(FAULT_BITS if row.faults else 0):
            if row.faults >> bit & 1:
                total.fault_ns[bit] = max(total.fault_ns[bit], end_ns)

        weight = row.observed_s * (row.amplitude_mpa**2 + 1e-30)
        if weight > 0 and row.frequency_hz > 0:
            _add_tone(total.tone_weight, total.tone_hz, row.frequency_hz, weight)
