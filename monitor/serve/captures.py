"""The signal around an alarm or an event, from the captures. No client names a file."""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from acquisition.block import InputError
from acquisition.units import convert, mpa_per_unit
from dsp.spectra import frame_size
from monitor.records.alarm import Alarm
from monitor.records.captured import CAPTURED, Captured, CapturedPart
from monitor.records.values import Json, iso_time, number, time_ns
from monitor.rpc import Code, QueryError
from monitor.serve.signals import listed, spectrum_of
from monitor.store.reader import StoreReader

if TYPE_CHECKING:
    from acquisition.capture_reader import CaptureReader

REACH_S, MOST_SAMPLES = 2.0, 1 << 17  # either side of the moment; and what a browser still draws briskly
FRAMES_TRIED = 16  # in a frame's length: a burst then loses at most 1% by lying off the middle
NEAR_NS = 10**9  # an alarm is dated by its interval, which may begin before the capture does


def _captured(reader: StoreReader) -> Captured | None:
    state = reader.state(CAPTURED)
    return Captured.of(state) if state else None


def _files(captured: Captured) -> "CaptureReader":
    from acquisition.capture_reader import CaptureReader  # it loads HDF5, which only captures need

    return CaptureReader(Path(captured.folder))


def captures_of(reader: StoreReader, alarms: Sequence[Alarm], limit: int) -> Json:
    """Which of the standing alarms, and of the latest in the log, have a capture."""
    if not (captured := _captured(reader)):
        return {"captures": []}
    files, found = _files(captured), []
    moments = [(alarm.since, alarm.cause.subject) for alarm in alarms]
    moments += [(event["time"], event["subject"]) for event in reader.events("alarm", limit=limit)]
    for time, subject in dict.fromkeys(moments):
        moment_ns, name = time_ns(datetime.fromisoformat(time)), captured.part_of(subject)
        if name and _channels(files, captured.parts[name], moment_ns):
            found.append({"subject": subject, "time": time})
    return {"captures": found}


def _channels(files: "CaptureReader", part: CapturedPart, moment_ns: int) -> list[str]:
    return files.holding(part.channels, moment_ns - NEAR_NS, moment_ns + NEAR_NS)


def capture_of(
    reader: StoreReader, subject: str, moment_ns: int, offset_s: float, channel: str | None
) -> Json:
    """The signal `offset_s` after a moment, of the first channel that holds it unless one is named."""
    if not (captured := _captured(reader)):
        raise QueryError(
            Code.UNAVAILABLE, "no captures are kept: add [captures] to the daemon's configuration"
        )
    if not (name := captured.part_of(subject)):
        raise QueryError(
            Code.BAD_PARAMETERS, f"only gauges and wheels are captured, and {subject[:200]!r} is neither"
        )
    part, files = captured.parts[name], _files(captured)
    if channel is not None and channel not in part.channels:
        raise QueryError(Code.BAD_PARAMETERS, f"channel should be one of {', '.join(part.channels)}")
    middle_ns = moment_ns + round(offset_s * 1e9)
    held = _channels(files, part, middle_ns)
    channel = channel or next(iter(held), "")
    if channel not in held:
        message = (
            f"no capture holds {name!r} at that time: none was triggered, or newer ones have replaced it"
        )
        raise QueryError(Code.BAD_PARAMETERS, message)
    signal = (_of_wheel if part.blades else _of_gauge)(files, part, channel, middle_ns, offset_s)
    return {
        "subject": name,
        "time": iso_time(moment_ns),
        "channel": channel,
        "channels": part.channels,
        **signal,
    }


def _of_gauge(
    files: "CaptureReader", part: CapturedPart, channel: str, middle_ns: int, offset_s: float
) -> Json:
    if not (samples := files.samples(channel, middle_ns, REACH_S, MOST_SAMPLES)):
        raise QueryError(Code.UNAVAILABLE, "the capture cannot be read there; try again, or another offset_s")
    try:
        stress_mpa = samples.values * (
            part.mpa_per_unit or mpa_per_unit(samples.unit, part.youngs_modulus_mpa)
        )
    except InputError as error:
        raise QueryError(Code.UNAVAILABLE, f"the capture of {channel!r}: {error}") from None
    start_s = samples.start_s + offset_s
    spectrum = _strongest_spectrum(stress_mpa, start_s, samples.rate_hz, "amplitude_mpa")
    later_s = (spectrum["from_s"] + spectrum["to_s"]) / 2 - offset_s if spectrum else 0.0
    return {
        "kind": "gauge",
        "speed_rpm": _speed_rpm(files, part.speed_channel, middle_ns + round(later_s * 1e9)),
        "start_s": start_s,
        "rate_hz": samples.rate_hz,
        "stress_mpa": listed(stress_mpa),
        "spectrum": spectrum,
    }


def _speed_rpm(files: "CaptureReader", channel: str | None, moment_ns: int) -> float | None:
    if not channel or not (reading := files.reading(channel, moment_ns, REACH_S)):
        return None
    value, unit = reading
    try:
        return number(convert(np.array([value]), unit, "rpm")[0])
    except InputError:
        return None


def _of_wheel(
    files: "CaptureReader", part: CapturedPart, channel: str, middle_ns: int, offset_s: float
) -> Json:
    from dsp.tip_timing.passings import passing_deflections

    if not (passings := passing_deflections(files.pulses_s(channel, middle_ns, REACH_S), part.blades)):
        message = (
            f"the captured pulses of {channel!r} are too few or too irregular to show; try another channel"
        )
        raise QueryError(Code.UNAVAILABLE, message)
    times_s, deflection_um = passings[0] + offset_s, passings[1] * part.tip_radius_mm * 1000
    rate_hz, seen = float((len(times_s) - 1) / np.ptp(times_s)), np.isfinite(deflection_um)
    # The blades that gave a pulse stand in for those that gave none.
    filled_um = np.where(seen, deflection_um, 0) / seen.mean()
    return {
        "kind": "wheel",
        "speed_rpm": 60 * rate_hz / part.blades,
        "time_s": times_s.round(6).tolist(),
        "deflection_um": listed(deflection_um),
        "spectrum": _strongest_spectrum(filled_um, float(times_s[0]), rate_hz, "amplitude_um"),
    }


def _strongest_spectrum(values: np.ndarray, start_s: float, rate_hz: float, name: str) -> Json | None:
    """Of the frame that vibrates most under its window, which puts a short burst in the middle."""
    size = min(frame_size(rate_hz), len(values))
    firsts = np.linspace(0, len(values) - size, FRAMES_TRIED * len(values) // size).astype(int)
    weights = np.hanning(size) ** 2
    with np.errstate(over="ignore", invalid="ignore"):
        frames = (values[at : at + size] for at in firsts)
        energies = [((frame - frame.mean()) ** 2 * weights).sum() for frame in frames]
    first = int(firsts[np.nan_to_num(energies, nan=-1).argmax()])
    spectrum = spectrum_of(values[first : first + size], rate_hz, name)
    return spectrum and spectrum | {
        "from_s": start_s + first / rate_hz,
        "to_s": start_s + (first + size) / rate_hz,
    }
