"""Telling mains hum and engine orders among a gauge's peaks."""

from collections.abc import Sequence

from dsp.survey.gauge_peaks import Peak

MAINS_HZ = (50, 60)
MAINS_WANDER = 0.004  # of the frequency: 0.2 Hz at 50 Hz
SURE_HARMONIC = 3  # higher ones alone are more likely a tone that happens to lie there
SPEED_DOUBT = 0.001  # of a speed that is given


def _order(peak: Peak, lowest_hz: float, highest_hz: float) -> int:
    """The multiple of a frequency in this range that the peak is, or 0."""
    order = round(2 * peak.frequency_hz / (lowest_hz + highest_hz))
    doubt_hz = peak.frequency_error_hz
    return order if order * lowest_hz - doubt_hz <= peak.frequency_hz <= order * highest_hz + doubt_hz else 0


def mains_hum(peaks: Sequence[Peak]) -> tuple[int | None, dict[Peak, int]]:
    """The mains frequency, and the harmonic that each of its lines is."""
    found: dict[int, dict[Peak, int]] = {}
    for mains_hz in MAINS_HZ:
        band_hz = mains_hz * (1 - MAINS_WANDER), mains_hz * (1 + MAINS_WANDER)
        lines = {peak: order for peak in peaks if peak.forced and (order := _order(peak, *band_hz))}
        if lines and min(lines.values()) <= SURE_HARMONIC:
            found[mains_hz] = lines
    if not found:
        return None, {}
    return max(found.items(), key=lambda each: (1 in each[1].values(), len(each[1])))


def engine_orders(peaks: Sequence[Peak], slowest_rpm: float, fastest_rpm: float) -> dict[Peak, int]:
    """The order of each peak that lies on one, whether it is a forced line or a mode."""
    band_hz = slowest_rpm / 60 * (1 - SPEED_DOUBT), fastest_rpm / 60 * (1 + SPEED_DOUBT)
    return {peak: order for peak in peaks if (order := _order(peak, *band_hz))}
