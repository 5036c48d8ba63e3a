"""What a valid configuration would still miss."""

from collections.abc import Iterator

from monitor.settings.root import Settings
from monitor.settings.wheels import WheelSettings


def blind_spots(settings: Settings) -> Iterator[str]:
    """A warning for each."""
    own = {gauge.name for gauge in settings.gauges}
    for name, place in settings.critical_points():
        corrected = settings.materials[place.material].mean_stress_limit_mpa is not None
        if place.mean_stress_mpa and not corrected:
            yield (
                f"{name}: mean_stress_mpa does not lower the fatigue limit, because "
                f"[materials.{place.material}] has no mean_stress_limit_mpa"
            )
        if corrected and not place.mean_stress_mpa and name not in own:
            yield f"{name}: no steady stress is measured here: without mean_stress_mpa its life reads long"
    for gauge in settings.gauges:
        if gauge.peaks == "sampled":
            yield f"{gauge.name}: sampled peaks miss much of the damage below about 40 samples a cycle"
        if gauge.counting == "extrema":
            yield f"{gauge.name}: extrema counting needs one narrow band and a steady mean; it misses starts"
        if gauge.gate_mpa > settings.materials[gauge.material].fatigue_limit_mpa / 2:
            yield f"{gauge.name}: gate_mpa is so wide that it may hide damaging cycles"
    if settings.wheels:
        from monitor.offline.probe_layout import layout_warnings

        for wheel in settings.wheels:
            yield from _unsummed(wheel)
            yield from layout_warnings(wheel, settings.machine.rated_speed_rpm)


def _unsummed(wheel: WheelSettings) -> Iterator[str]:
    for mode in wheel.modes:
        if others := wheel.split_from(mode):
            yield (
                f"{wheel.name}/{mode.name}: it is so close to {', '.join(others)} that they share out one "
                "stress, and each life reads far too long: enter a family as one mode, or name one "
                "critical_point for all"
            )
    for name, (first, *rest) in wheel.critical_points.items():
        if not rest:
            yield (
                f"{wheel.name}/{first.name}: no other mode names the critical_point {name!r}, so nothing is "
                "summed there: name it in each mode that stresses that place"
            )
