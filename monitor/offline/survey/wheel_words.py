"""A survey of wheels in words: what it found, and what the data cannot decide."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from dsp.survey.pulses import SurveyedShaft, SurveyedWheel
from dsp.tip_timing import LEAST_BLADES_FOR_MARKS
from dsp.tip_timing.statics import LEAST_PROBES
from monitor.offline.survey.wheel_tables import at_rated_speed
from monitor.records.values import Json

MOST_LISTED = 6
MOST_LEFT_OUT = 0.1  # of the recording, unless the survey says so


def shaft_summary(shaft: SurveyedShaft) -> Iterator[str]:
    marks_s = shaft.rotation.marks_s
    speeds_rpm = 60 / np.diff(marks_s)
    steady = f"steady at {60 * shaft.steady_hz:.0f} rpm" if shaft.steady_hz else "never steady"
    yield (
        f"Shaft: {len(speeds_rpm):,} revolutions from {speeds_rpm.min():.0f} to {speeds_rpm.max():.0f} rpm, "
        f"{steady}; once-per-rev: {_listed(shaft.once_per_revs) or 'none'}"
    )


def wheel_summary(wheel: Json) -> Iterator[str]:
    """A heading, and an indented line for each finding."""
    silent = f", silent: {_listed(wheel['silent_blades'])}" * bool(wheel["silent_blades"])
    moving = {True: "; they move as a coupled disc", False: "; each moves by itself", None: ""}
    blades = f"{wheel['blades']} blades" if wheel["blades"] > 1 else "one blade"
    yield f"Wheel {wheel['name']}: {blades}{silent}{moving[wheel['coupled']]}"
    yield "  probes: " + _listed(f"{each['channel']} at {each['angle_deg']:.2f}°" for each in wheel["probes"])
    for each in wheel["dead_probes"]:
        share = f"{each['pulse_share']:.0%} of its pulses"
        yield f"  dead probe: {each['channel']} at {each['angle_deg']:.2f}° gives {share}, and is left out"
    if wheel["vanished_blades"]:
        yield f"  blades that STOPPED giving pulses, and may be lost: {_listed(wheel['vanished_blades'])}"
    for mode in wheel["modes"]:
        spread = " ({:.0f} to {:.0f} Hz)".format(*mode["range_hz"]) if mode["range_hz"] else ""
        yield f"  mode: {mode['frequency_hz']:.1f} Hz{spread} at {mode['speed_rpm']:.0f} rpm, {_size(mode)}"
    for each in wheel["crossings"][:MOST_LISTED]:
        orders = _listed(each["engine_orders"], " or ") or "unknown"
        yield f"  resonance: {each['speed_rpm']:.0f} rpm, engine order {orders}, {_size(each)}"
    for wave in wheel["waves"][:MOST_LISTED]:
        diameter = f"nodal diameter {wave['nodal_diameter']:+d}"
        yield f"  wave: {wave['frequency_hz']:.1f} Hz, {diameter}, {_size(wave)}"
    if len(wheel["waves"]) > MOST_LISTED:
        yield f"  and {len(wheel['waves']) - MOST_LISTED} weaker waves"
    for line in wheel["shaft_lines"][:MOST_LISTED]:
        cause = (
            "the shaft's sideways motion" if line["nodal_diameter"] else "all blades in phase, as in torsion"
        )
        yield f"  line: {line['frequency_hz']:.1f} Hz, {_size(line)}: {cause}"


def shaft_doubts(shaft: SurveyedShaft | None, arrivals: Mapping[str, np.ndarray]) -> Iterator[str]:
    """About the revolutions, and the channels and times that were left out."""
    if shaft is None:
        if arrivals:
            yield (
                f"The pulses of {_listed(arrivals)} show no revolutions: the shaft stood, the record is "
                f"too short, or there is neither a once-per-rev nor a repeating pattern of "
                f"{LEAST_BLADES_FOR_MARKS} blades or more. Record some seconds at speed, with a once-per-rev"
            )
        return
    placed = {probe.channel for w in shaft.wheels for probe in w.layout.probes + w.layout.dead_probes}
    for name, times_s in arrivals.items():
        if name not in placed and name not in shaft.once_per_revs:
            yield (
                f"{name}: its {len(times_s):,} pulses belong to no wheel. It may be a dead probe or "
                "once-per-rev, or be on another shaft"
            )
    first_s, last_s = shaft.rotation.marks_s[[0, -1]]
    ends_s = [times_s[end] for times_s in arrivals.values() if len(times_s) for end in (0, -1)]
    if last_s - first_s < (1 - MOST_LEFT_OUT) * (np.nanmax(ends_s) - np.nanmin(ends_s)):
        yield (
            f"Only the pulses from {first_s - np.nanmin(ends_s):.1f} to {last_s - np.nanmin(ends_s):.1f} s "
            "were surveyed: one unbroken run of bounded length, in which the revolutions could be counted"
        )
    if len(shaft.once_per_revs) < len(shaft.rotation.once_per_revs):
        yield (
            f"Every channel gives one pulse a revolution. {shaft.once_per_revs[0]}, the smoothest, was taken "
            "for the once-per-rev and the others for probes that show one blade: check that"
        )
    elif not shaft.rotation.confirmed:
        yield (
            f"No pattern of blades confirms that {shaft.once_per_revs[0]} gives just one pulse a revolution. "
            "Check the speed: the numbers of blades and the frequencies rest on it"
        )
    if not shaft.wheels and len(shaft.once_per_revs) > 1:
        yield f"{_listed(shaft.once_per_revs)} each give one pulse a turn: one may be a lone blade's probe"
    if not shaft.once_per_revs:
        yield "There is no once-per-rev: the speed and the numbers of blades rest on the static pattern alone"
    if shaft.steady_hz is None:
        yield "The speed is never steady, so the recording does not tell the rated speed"


def wheel_doubts(found: SurveyedWheel, wheel: Json, shaft: SurveyedShaft) -> Iterator[str]:
    """About its layout and its modes. `wheel` is the JSON of what was `found`."""
    layout, steady = found.layout, found.steady
    alike = [each for each in shaft.wheels if each.layout.blades == layout.blades]
    if len(layout.probes) == 1 and len(alike) > 1:
        yield (
            f"{layout.probes[0].channel} may belong to another wheel of {layout.blades} blades, but its "
            "static pattern matches none: take its wheel and its angle from the drawing"
        )
    if layout.repeating:
        yield "the static pattern nearly repeats, so an angle may be out by whole pitches: check the drawing"
    if layout.at_the_pulse and layout.silent_blades:
        yield (
            "a blade passes the first probe with the once-per-rev pulse, so the monitor may number the "
            "blades one higher or lower: check silent_blades against the first replay"
        )
    for mode in wheel["undecided_modes"]:
        if len(mode["candidates_hz"]) == 1:
            yield f"there may be a mode at {mode['candidates_hz'][0]} Hz, {_size(mode)}: it is faint or mixed"
            continue
        yield (
            f"the vibration of {_size(mode)} at {mode['speed_rpm']:.0f} rpm is at "
            f"one of {_listed(mode['candidates_hz'])} Hz. The probes cannot tell which: take it from a "
            "Campbell diagram or a gauge"
        )
    if unread := [f"{each['speed_rpm']:.0f}" for each in wheel["crossings"] if not each["engine_orders"]]:
        yield f"the probes are too few to tell the engine order of what may resonate at {_listed(unread)} rpm"
    for mode, each in zip(found.modes, wheel["modes"], strict=True):
        hz = each["frequency_hz"]
        if not at_rated_speed(each, wheel):
            yield f"{hz} Hz was found at {each['speed_rpm']:.0f} rpm; at rated speed the mode may be higher"
        if mode.one_wave:
            yield f"the motion at {hz} Hz is a single wave, which may be forced and lie beside the mode"
    if len(layout.probes) < LEAST_PROBES and found.modes:
        yield "two probes tell a frequency by one phase alone: check it against a Campbell diagram"
    if steady and steady.unread_lines:
        yield f"the probes cannot tell the nodal diameter of {steady.unread_lines} of the spectrum's lines"
    if steady and steady.unread:
        yield "the blades vibrate, but the phases between the probes fit no frequency: check the angles"
    elif not found.modes and not found.undecided:
        why = "nothing stands out from the noise" if steady else "too few revolutions are at one speed"
        yield f"no mode was found, as {why}: record longer, under load, or a run-up"


def _size(motion: Json) -> str:
    if motion["amplitude_um"] is None:
        return f"{motion['amplitude_urad']:.1f} µrad"
    return f"{motion['amplitude_um']:.0f} µm"


def _listed(items: Iterable[object], between: str = ", ") -> str:
    return between.join(map(str, items))
