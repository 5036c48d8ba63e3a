"""From the shaft's angle at each pulse to a table of the tips' leads."""

import numpy as np

from dsp.jit import kernel

LEAST_COHERENCE = 0.5  # of the blade-passing phase; below it the pulses are not those of blades
PHASE_REVOLUTIONS = 2  # enough to place a probe's pulses well within a pitch
SILENT = 0.9  # of its pulses: a probe that has lost so many is silent, and the rest are not believed
LEAST_SHARE = 1 / 3  # of the pulses that a probe gives for the mean blade; fewer are strays
LEAST_TO_RETURN = 3  # pulses, so that in a short frame a stray does not pass for a missing blade
CENTRE_STEP = 0.25  # of a pitch: the blades' places follow a large common lead, but not a misfiring probe
LEAST_MOTION_MM2 = 1e-4  # bounds the weight of a still blade's frame
UNKNOWN_MOTION_MM2 = 1.0  # for a single lead, which would otherwise pass for a still blade's exact position
TRIM_SD = 3  # farther from the mean, a lead is a false pulse


@kernel
def passing_phasor(turns: np.ndarray, blades: int) -> complex:
    """The mean of exp(2πi · blades · turns) over some of a probe's pulses, or 0 if they are not coherent."""
    first = max(len(turns) // 2 - PHASE_REVOLUTIONS * blades // 2, 0)
    total, count = 0j, 0
    for i in range(len(turns)):
        turn = turns[(first + i) % len(turns)]
        if not np.isnan(turn):
            total, count = total + np.exp(2j * np.pi * blades * turn), count + 1
        if count == PHASE_REVOLUTIONS * blades:
            break
    return total / count if count > blades and abs(total) >= LEAST_COHERENCE * count else 0j


@kernel
def assign(
    pulses_s: np.ndarray,
    turns: np.ndarray,
    offset: float,
    starts_s: np.ndarray,
    periods_s: np.ndarray,
    pitch_mm: float,
    static_mm: np.ndarray,
    missing: np.ndarray,
    lead_mm: np.ndarray,
    times_s: np.ndarray,
) -> tuple[int, int]:
    """Give each pulse of one probe to the blade at its angle. Of two, the one nearer its place is kept.

    Gives how many were lost, and how many false. A blade that is known to be `missing` loses none.
    """
    blades, rows = lead_mm.shape
    for blade in range(blades):
        for row in range(rows):
            lead_mm[blade, row] = np.nan
            times_s[blade, row] = starts_s[row] + (offset + blade / blades) * periods_s[row]
    counts, false = np.zeros(blades, np.int64), 0
    centre = np.rint(static_mm.mean() / pitch_mm / CENTRE_STEP) * CENTRE_STEP
    for i in range(len(turns)):
        pitches = (turns[i] - offset) * blades
        if not -0.5 < pitches + centre < blades * rows - 0.5:
            continue
        slot = np.uint32(pitches + centre + 0.5)
        place = slot % np.uint32(blades), slot // np.uint32(blades)
        lead, static = (slot - pitches) * pitch_mm, static_mm[place[0]]
        if np.isnan(lead_mm[place]):
            counts[place[0]] += 1
        else:
            false += 1
            if abs(lead - static) >= abs(lead_mm[place] - static):
                continue
        lead_mm[place], times_s[place] = lead, pulses_s[i]
    lost, total = 0, counts.sum()
    silent = total <= (1 - SILENT) * (blades - missing.sum()) * rows
    for blade in range(blades):
        least = max(LEAST_SHARE * total / blades, LEAST_TO_RETURN * missing[blade])
        if silent or counts[blade] < least:
            lead_mm[blade] = np.nan
            false, counts[blade] = false + counts[blade] * (not silent), 0
        if counts[blade] or not missing[blade]:
            lost += rows - counts[blade]
    return lost, false


@kernel
def trimmed_means(lead_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Means by blade and probe, and variances by blade. A taper keeps vibration out of the means."""
    blades, rows, probes = lead_mm.shape
    means, variances = np.empty((blades, probes)), np.full(blades, LEAST_MOTION_MM2)
    taper = np.arange(1, rows + 1) * np.arange(rows, 0, -1.0)
    for blade, probe in np.ndindex(blades, probes):
        mean, reach, variance = 0.0, np.inf, 0.0
        for _ in range(2):
            weight = total = squares = count = 0.0
            for row in range(rows):
                offset = lead_mm[blade, row, probe] - mean
                if abs(offset) <= reach:
                    weight, count = weight + taper[row], count + 1
                    total += taper[row] * offset
                    squares += taper[row] * offset * offset
            variance = max(squares / weight - (total / weight) ** 2, 1e-12)
            mean, reach = mean + total / weight, TRIM_SD * np.sqrt(variance)
        means[blade, probe] = mean
        variances[blade] += (
            0.0 if np.isnan(mean) else (variance if count > 1 else UNKNOWN_MOTION_MM2) / probes
        )
    return means, variances
