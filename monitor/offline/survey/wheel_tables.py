"""The `[[wheels]]` table of a surveyed wheel."""

from monitor.offline.survey.toml_values import as_toml
from monitor.records.values import Json
from monitor.settings.load import FILL_IN

UNKNOWN = as_toml(FILL_IN)
SAME_SPEED = 0.02  # a frequency found so near the rated speed is well within the 7% that the monitor allows


def wheel_table(wheel: Json, tip_radius_mm: float | None) -> str:
    """With a table for each mode, or one to fill in if none was found."""
    radius = float(tip_radius_mm) if tip_radius_mm else f"{UNKNOWN}  # from the shaft's axis to a blade's tip"
    lines = ["[[wheels]]", f"name = {as_toml(wheel['name'])}", f"blades = {wheel['blades']}"]
    lines.append(f"tip_radius_mm = {radius}")
    if wheel["once_per_rev"] is not None:
        lines.append(f"once_per_rev = {as_toml(wheel['once_per_rev'])}")
    if wheel["silent_blades"]:
        lines.append(
            f"silent_blades = {wheel['silent_blades']}  # they gave no pulse: see that they are there"
        )
    lines += ["probes = [", *(f"  {_probe(probe)}," for probe in wheel["probes"])]
    lines += [
        f"  # {_probe(each)},  gave {each['pulse_share']:.0%} of its pulses" for each in wheel["dead_probes"]
    ]
    lines.append("]")

    frequencies = [_frequency(mode, wheel) for mode in wheel["modes"]] or [[_unknown_frequency(wheel)]]
    for number, frequency in enumerate(frequencies, 1):
        lines += ["", "[[wheels.modes]]", f'name = "M{number}"', *frequency, 'material = "steel"']
        lines.append(f"mpa_per_mm = {UNKNOWN}  # stress at the critical point per mm of the tip's amplitude")
    return "\n".join(lines) + "\n"


def at_rated_speed(mode: Json, wheel: Json) -> bool:
    """Whether its frequency is that at the steady speed, which is taken for the rated one."""
    return wheel["steady"] and abs(mode["speed_rpm"] / wheel["speed_rpm"] - 1) < SAME_SPEED


def _frequency(mode: Json, wheel: Json) -> list[str]:
    line = f"frequency_hz = {mode['frequency_hz']}"
    if not at_rated_speed(mode, wheel):
        return [f"{line}  # found at {mode['speed_rpm']:.0f} rpm: at rated speed it may be higher"]
    at_rest_hz = mode["frequency_at_rest_hz"]
    return [line, f"frequency_at_rest_hz = {at_rest_hz}"] if at_rest_hz else [line]


def _unknown_frequency(wheel: Json) -> str:
    for mode in wheel["undecided_modes"]:
        if at_rated_speed(mode, wheel):
            candidates = ", ".join(map(str, mode["candidates_hz"]))
            return f"frequency_hz = {UNKNOWN}  # the recording cannot decide; candidates: {candidates}"
    return f"frequency_hz = {UNKNOWN}  # at rated speed, to within 7%; the recording does not tell it"


def _probe(probe: Json) -> str:
    return f"{{ channel = {as_toml(probe['channel'])}, angle_deg = {probe['angle_deg']:.2f} }}"
