"""The simulated turbine that gives whatever channels a configuration names."""

import math
from dataclasses import replace

from acquisition.simulators.blade import Mode
from acquisition.simulators.shroud import SimulatedFlutter, SimulatedShroud
from acquisition.simulators.turbine import RUN_UP_S, SimulatedGauge, Turbine, speed_profile
from acquisition.simulators.wheel import SimulatedCrack, SimulatedMode, SimulatedWheel
from monitor.settings.gauges import GaugeSettings
from monitor.settings.root import Settings
from monitor.settings.wheels import WheelSettings

# As shares of the fatigue limit.
GAUGE_RMS, BLADE_RMS, RESONANCE, FLUTTER = 0.15, 0.13, 2.6, 1.2
# Nodal diameters as shares of the number of blades: both ways round, and at frequencies well apart.
DRIVEN_DIAMETERS, FLUTTER_DIAMETER = (1 / 15, -1 / 6, 1 / 4, -1 / 3), 1 / 5
# It takes 6.5 s to near its limit, so it is seen to grow, and tells about when the cracking blade does.
FLUTTER_ONSET_S, FLUTTER_GROWTH_PER_S = RUN_UP_S + 6, 0.7


def turbine_for(settings: Settings, seed: int = 0, shrouded: bool = False, flutter: bool = False) -> Turbine:
    """A wheel that flutters is a shrouded one."""
    machine = settings.machine
    wheels = {}
    for n, wheel in enumerate(settings.wheels):
        free_standing = _wheel(wheel, settings, seed + n)
        wheels[tuple(wheel.channels)] = (
            _shrouded(free_standing, flutter) if shrouded or flutter else free_standing
        )
    process = {machine.load_channel: (0.0, 220.0, "MW")}
    process |= {
        crack.temperature_channel: (500.0, 540.0, "°C")
        for crack in settings.cracks
        if crack.temperature_channel
    }
    for rotor in settings.rotors:
        process |= {
            rotor.temperature_channel: (495.0, 506.0, "°C"),
            rotor.pressure_channel: (8.5, 9.5, "MPa"),
        }
        if rotor.casing:
            process[rotor.casing.temperature_channel] = (486.0, 497.0, "°C")
    return Turbine(
        machine.rated_speed_rpm,
        {gauge.channel_name: _gauge(gauge, settings) for gauge in settings.gauges},
        wheels,
        machine.speed_channel,
        process,
        seed,
        from_standstill=any(rotor.transient for rotor in settings.rotors),
    )


def _gauge(gauge: GaugeSettings, settings: Settings) -> SimulatedGauge:
    rms_mpa = GAUGE_RMS * settings.materials[gauge.material].fatigue_limit_mpa
    frequencies_hz = [math.sqrt(math.prod(mode.band_hz)) for mode in gauge.modes] or [Mode.frequency_hz]
    rate_hz = 2000 * math.ceil(max(frequencies_hz) / 250)
    modes = [Mode(each, rms_mpa / math.sqrt(len(frequencies_hz))) for each in frequencies_hz]
    return SimulatedGauge(modes, gauge.mpa_per_unit or 1.0, rate_hz)


def _wheel(wheel: WheelSettings, settings: Settings, seed: int) -> SimulatedWheel:
    """Each mode meets an engine order on the run-up, and soon after it one blade cracks."""
    rated_rpm, modes = settings.machine.rated_speed_rpm, []
    for mode in wheel.modes:
        limit_mm = settings.materials[mode.material].fatigue_limit_mpa / mode.mpa_per_mm
        stiffening = mode.stiffening(rated_rpm)
        order = math.ceil(mode.frequency_hz / (rated_rpm / 60) * 1.05)
        modes.append(
            SimulatedMode(
                math.sqrt(mode.frequency_hz**2 + stiffening * (50**2 - (rated_rpm / 60) ** 2)),
                BLADE_RMS * limit_mm,
                stiffening=stiffening,
                resonances=((order, RESONANCE * limit_mm),),
            )
        )
    return SimulatedWheel(
        wheel.blades,
        wheel.tip_radius_mm,
        tuple(probe.angle_deg for probe in wheel.probes),
        tuple(modes),
        speed_profile(rated_rpm),
        noise_mm=0.05 * modes[0].rms_mm,
        crack=SimulatedCrack(wheel.blades * 2 // 7 + 1, RUN_UP_S + 6, RUN_UP_S + 14, 0.025, 0.3, 2.5),
        seed=seed,
    )


def _shrouded(wheel: SimulatedWheel, flutter: bool) -> SimulatedWheel:
    """The same wheel, as strongly buffeted, moving only as a disc. Its first mode may flutter."""
    diameters = tuple(sorted({round(share * wheel.blades) for share in DRIVEN_DIAMETERS}))
    shrouds = [SimulatedShroud(diameters, mode.rms_mm) for mode in wheel.modes]
    if flutter:
        diameter, limit_mm = round(FLUTTER_DIAMETER * wheel.blades), FLUTTER / BLADE_RMS * shrouds[0].rms_mm
        growing = SimulatedFlutter(diameter, FLUTTER_ONSET_S, FLUTTER_GROWTH_PER_S, limit_mm)
        shrouds[0] = replace(shrouds[0], flutter=growing)
    modes = tuple(
        replace(mode, rms_mm=0.0, resonances=(), shroud=shroud)
        for mode, shroud in zip(wheel.modes, shrouds, strict=True)
    )
    return replace(wheel, modes=modes, crack=None)
