"""The vibration of a wheel at steady speed: its waves, whether its blades are coupled, and its modes."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import butter, sosfiltfilt

from dsp.survey.cells import OUTLIER, SHAFT_ORDERS, SHORTEST, Spectra, power_of
from dsp.survey.steady_modes import SteadyMode, vote_on_modes
from dsp.survey.waves import Wave, find_waves
from dsp.tip_timing import LEAST_BLADES_FOR_MARKS
from dsp.tip_timing.all_blade import QUIET_SHARE
from dsp.tip_timing.disc import band_hz


@dataclass(frozen=True)
class Steady:
    speed_hz: float
    amplitude_turns: np.ndarray
    """The all-blade spectrum, in steps of `step_hz`."""
    step_hz: float
    waves: list[Wave]
    in_phase: list[Wave]
    """Of the shaft: its torsion, or its sideways motion if the diameter is not 0."""
    unread_lines: int
    """Those that fit no single diameter, and are not low beside the waves."""
    coupled: bool
    modes: list[SteadyMode]
    unread: bool
    """There is vibration, but too little of it fits any frequency."""


def smoothed(marks_s: np.ndarray) -> np.ndarray:
    """Marks without the sensor's jitter and torsion, whose aliases would show as lines in phase."""
    turns = np.arange(len(marks_s))
    rest_s = marks_s - np.polynomial.Polynomial.fit(turns, marks_s, 3)(turns)
    rough_s = rest_s - sosfiltfilt(butter(4, 2 * SHAFT_ORDERS, output="sos"), rest_s, padlen=len(turns) - 1)
    reach_s = OUTLIER / 2 * np.median(np.abs(rough_s))  # a corner of the speed is kept
    return marks_s - rough_s.clip(-reach_s, reach_s)


def steady_vibration(leads: np.ndarray, behind: np.ndarray, speed_hz: float) -> Steady | None:
    """Of leads in turns, by probe, revolution and blade. None if they are too few."""
    leads = leads[:, :-2]  # the later probes meet the last blades after the last mark
    working = np.isfinite(leads).mean(axis=(1, 2)) > QUIET_SHARE
    if leads.shape[1] < SHORTEST or not working.any():
        return None
    spectra = Spectra(leads[working], behind[working], speed_hz)
    waves, in_phase, unread_lines, of_shaft, of_waves = find_waves(spectra)
    by_diameter = spectra.cells * ~of_shaft
    coupled = spectra.blades >= LEAST_BLADES_FOR_MARKS and spectra.is_coupled(by_diameter)
    # A wave on free-standing blades is forced, or flutter. Their own frequencies are in what it leaves.
    modes, unread = vote_on_modes(
        spectra, by_diameter if coupled else spectra.by_blade(by_diameter * ~of_waves), coupled
    )
    if waves and modes and modes[0].one_wave:  # so strong a wave makes any wheel look coupled
        rest = by_diameter * ~(of_waves | spectra.strongest_diameter(by_diameter))
        if not spectra.is_coupled(rest):
            own, _ = vote_on_modes(spectra, spectra.by_blade(rest), False)
            decided_hz = np.array([mode.candidates_hz[0] for mode in own if len(mode.candidates_hz) == 1])
            if (np.abs(decided_hz - waves[0].frequency_hz) < band_hz(decided_hz, speed_hz)).any():
                coupled, modes = False, own
    amplitude = 2 * np.sqrt(power_of(spectra.cells)[: spectra.cells.shape[-1] // 2] * spectra.bandwidth)
    step_hz = speed_hz / spectra.length
    return Steady(speed_hz, amplitude, step_hz, waves, in_phase, unread_lines, coupled, modes, unread)
