"""The running totals of one point, kept in a single record."""

import numpy as np

from damage.jit import kernel
from damage.life import add_exactly

TONES = 12
SAME_TONE = 0.03
FAULT_BITS = 32

TOTALS = np.dtype(
    [(name, "f8", 2) for name in ("damage", "cycles", "observed_s", "unobserved_s")]  # see add_exactly
    + [
        (name, "f8")
        for name in ("recent_damage", "recent_s", "amplitude_mpa", "largest_mpa", "earlier_gaps_s")
    ]
    + [("interval_s", "f8")]  # the length of the latest
    + [("replaced_damage", "f8")]  # the earlier damage configured when the part was replaced
    + [("open_damage", "f8", 1), ("open_cycles", "f8", 1)]  # of the interval not yet ended
    + [("time_ns", "i8"), ("overloaded", "i8"), ("faults", "i8"), ("fault_ns", "i8", FAULT_BITS)]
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
def add_intervals(totals: np.ndarray, rows: np.ndarray, unsettled: np.ndarray, recent_s: float) -> None:
    """Add `INTERVAL` rows, then make their damage that of the trend by adding `unsettled` to it."""
    total = totals[0]
    for i, row in enumerate(rows):
        add_exactly(total.damage, row.damage)
        add_exactly(total.cycles, row.cycles)
        add_exactly(total.observed_s, row.observed_s)
        add_exactly(total.unobserved_s, row.unobserved_s)
        row.damage = max(row.damage + unsettled[i], 0.0)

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
