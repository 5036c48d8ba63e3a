"""Whether a gauge gives only noise, judged against its own past."""

import math

import numpy as np

from dsp.content import Stretches
from dsp.jit import Record, inline, kernel
from dsp.state import Stage
from dsp.stretch_spectra import SPECTRUM
from monitor.records.faults import Fault

# Shares of the fatigue limit.
VIBRATING = 0.1  # no blade of a standing machine keeps this up, and no hum is taken to reach it
FAINT = 0.005  # a swing below this may be a harmonic of the mains
LOUD = 0.5  # noise with lower peaks does no damage, so its time must not count as observed

CREST = 6.0  # peaks beyond this many rms are not those of steady noise: something has happened
DROWNED = 2.5  # times its usual floor: a gauge that was always as noisy has not broken
CHANCE_PEAK = 1.2  # in rms: a lower peak may be chance, and must show twice running
FLOOR_WEIGHT = 0.2  # of each new estimate in the floor
FLOOR_EVERY = 2048  # intervals: how often the floor is measured beneath plain vibration
FIRST_FLOORS = 4  # intervals at the start in which it always is
FIRST_PATIENCE_S, MOST_PATIENCE_S = 30.0, 3600.0  # for quiet at the gauge's usual floor
WHITE_RUN = 5  # successive intervals of white noise that condemn a gauge with no past
WHITE_RUN_AFTER_SIGNAL = 60  # and one that has shown broad-band strain, but no mode
NARROW, NARROW_RUN = 10.0, 3  # an rms of so many floors may be a mode in a lull, until so many come in a row

PAST = np.dtype(
    [(name, "i8") for name in ("intervals", "had_modes", "had_signal", "last_modal", "white_run", "verdict")]
    # The lowest floor beneath the modes; that of the last rest which they ended, and of the present quiet.
    + [(name, "f8") for name in ("floor_mpa", "lowest_mpa", "rest_mpa", "quiet_mpa", "quiet_s", "patience_s")]
    + [("level_mpa", "f8")]  # the mean as the run of white noise began
)
CONTENT = np.dtype(
    [
        ("vibrating", "?"),  # it shows, by itself, that the machine runs
        ("modal", "?"),
        ("weak", "?"),  # its modes are peaks so low that they may be chance
        ("noise", "?"),
        ("loud", "?"),
        ("spectrum", "i4"),  # which of the spectra is its own, or NO_SPECTRUM
    ],
    align=True,
)
"""What an interval holds."""
NO_SPECTRUM, NO_SPECTRA = -1, np.empty(0, SPECTRUM)
ONLY_NOISE, LOUD_NOISE = int(Fault.ONLY_NOISE), int(Fault.LOUD_NOISE)


@kernel
def _by_swings(swing_mpa: np.ndarray, limit_mpa: float, pasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The `CONTENT` of the intervals that plainly swing, and which ones need a spectrum."""
    past, content = pasts[0], np.empty(len(swing_mpa), CONTENT)
    wanted, size = np.empty(len(swing_mpa), np.int64), 0
    for i in range(len(content)):
        own: Record = content[i]
        own.vibrating, own.modal, own.spectrum = swing_mpa[i] > VIBRATING * limit_mpa, True, NO_SPECTRUM
        own.weak = own.noise = own.loud = False
        if swing_mpa[i] == 0 or past.intervals < FIRST_FLOORS or past.intervals % FLOOR_EVERY == 0:
            own.spectrum, wanted[size], size = size, i, size + 1
        past.intervals += 1
    return content, wanted[:size]


@kernel
def _by_spectra(
    content: np.ndarray,
    fines: np.ndarray,
    coarses: np.ndarray,
    swing_mpa: np.ndarray,
    peak_mpa: np.ndarray,
    spiked: np.ndarray,
    limit_mpa: float,
) -> None:
    for i, own in enumerate(content):
        if own.spectrum == NO_SPECTRUM:
            continue
        fine, coarse, unclear = fines[own.spectrum], coarses[own.spectrum], swing_mpa[i] == 0
        tone_mpa = max(math.hypot(fine.mode, fine.hum), math.hypot(coarse.mode, coarse.hum))
        mode_mpa, notable = max(fine.mode, coarse.mode), tone_mpa > VIBRATING * limit_mpa
        steady = fine.rms > 0 and (spiked[i] or peak_mpa[i] < CREST * max(fine.rms, coarse.rms))
        drowned = steady and 2 * fine.floor > fine.rms and CREST * fine.floor > limit_mpa
        own.modal = not unclear or mode_mpa > 0 or notable
        own.noise = steady and not own.modal and not coarse.red
        own.loud = drowned or (own.noise and 3 * fine.rms > LOUD * limit_mpa)
        own.vibrating |= notable and unclear and steady and tone_mpa > fine.floor
        own.weak = unclear and not own.vibrating and mode_mpa < CHANCE_PEAK * fine.rms


@inline
def _modes_show(past: np.void) -> None:
    """A short quiet that they end was a rest; a long one teaches nothing."""
    if 0 < past["quiet_s"] <= 2 * past["patience_s"]:
        past["rest_mpa"] = past["quiet_mpa"]
        past["patience_s"] = min(max(past["patience_s"], 2 * past["quiet_s"]), MOST_PATIENCE_S)
    past["had_modes"], past["last_modal"], past["quiet_s"], past["verdict"] = 1, 1, 0.0, 0


@inline
def _learn_floor(past: np.void, spectrum: np.void) -> None:
    """The skirts of strong modes only ever raise the floor, so the lowest is the gauge's own."""
    floor_mpa, tolerance = spectrum["floor"], spectrum["tolerance"]
    if 0 < floor_mpa < (past["floor_mpa"] or np.inf) / tolerance:
        past["floor_mpa"], past["lowest_mpa"] = floor_mpa, spectrum["lowest"]
    elif 0 < floor_mpa < past["floor_mpa"] * tolerance:
        past["floor_mpa"] += FLOOR_WEIGHT * (floor_mpa - past["floor_mpa"])
        past["lowest_mpa"] += FLOOR_WEIGHT * (spectrum["lowest"] - past["lowest_mpa"])


@inline
def _usual(past: np.void, spectrum: np.void) -> bool:
    """Whether this noise may always have lain beneath the modes, or is that of the last rest."""
    floor_mpa, tolerance = spectrum["floor"], spectrum["tolerance"]
    rested = past["rest_mpa"] / tolerance < floor_mpa < past["rest_mpa"] * tolerance
    # The modes' skirts raise the floor a little. But noise adds to them in every band, so no band can
    # have been quieter with them than it is now.
    beneath = past["floor_mpa"] / tolerance**2 < floor_mpa < past["floor_mpa"] * tolerance
    return rested or (beneath and spectrum["lowest"] < past["lowest_mpa"] * tolerance)


@inline
def _without_past(past: np.void, content: np.void, spectrum: np.void) -> None:
    """Only white noise condemns a gauge that has never shown a mode."""
    if not past["white_run"]:
        past["level_mpa"] = spectrum["mean"]
    # Slow strain beneath the noise moves the mean by more than chance does.
    still = abs(spectrum["mean"] - past["level_mpa"]) < spectrum["rms"] * (spectrum["tolerance"] - 1) / 2
    past["white_run"] = past["white_run"] + 1 if content["noise"] and spectrum["white"] and still else 0
    if spectrum["red"] and not past["verdict"]:
        past["had_signal"] = 1
    if past["white_run"] >= (WHITE_RUN_AFTER_SIGNAL if past["had_signal"] else WHITE_RUN):
        past["verdict"] = LOUD_NOISE if content["loud"] else ONLY_NOISE
    elif past["white_run"] == 0 and not content["noise"]:
        past["verdict"] = 0


@inline
def _verdict(past: np.void, content: np.void, spectrum: np.void, running_s: float) -> int:
    floor_mpa, loud = spectrum["floor"], content["loud"]
    if loud and past["had_modes"] and floor_mpa > DROWNED * past["floor_mpa"]:
        return LOUD_NOISE
    confirmed, past["last_modal"] = past["last_modal"] > 0 or not content["weak"], content["modal"]
    if content["modal"]:
        if confirmed:
            _learn_floor(past, spectrum)
            _modes_show(past)
    elif not past["had_modes"]:
        _without_past(past, content, spectrum)
    elif content["noise"]:
        past["quiet_s"], past["quiet_mpa"] = past["quiet_s"] + running_s, floor_mpa
        resting = _usual(past, spectrum) and past["quiet_s"] <= past["patience_s"]
        lull = spectrum["rms"] > NARROW * floor_mpa and not loud and past["quiet_s"] < NARROW_RUN * running_s
        if past["verdict"] or not (resting or lull):
            past["verdict"] = LOUD_NOISE if loud else ONLY_NOISE
    else:
        return 0  # neither modes nor steady noise: a burst, or broad-band strain
    return past["verdict"]


@kernel
def _verdicts(
    pasts: np.ndarray, content: np.ndarray, spectra: np.ndarray, running_s: np.ndarray
) -> np.ndarray:
    faults = np.zeros(len(content), np.int64)
    for i, own in enumerate(content):
        if running_s[i] > 0 and own.spectrum == NO_SPECTRUM:
            _modes_show(pasts[0])
        elif running_s[i] > 0:
            faults[i] = _verdict(pasts[0], own, spectra[own.spectrum], running_s[i])
    return faults


class NoiseWatch(Stage):
    SAVED = {"past": "past"}

    def __init__(self, fatigue_limit_mpa: float):
        self._limit_mpa = float(fatigue_limit_mpa)
        self.past = np.zeros(1, PAST)
        self.past["patience_s"] = FIRST_PATIENCE_S

    @property
    def dead(self) -> bool:
        return bool(self.past["verdict"][0] == ONLY_NOISE)

    def examine(
        self, stretches: list[Stretches], swing_mpa: np.ndarray, peak_mpa: np.ndarray, spiked: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The `CONTENT` of each interval, and the spectra that it needed.

        `peak_mpa` is half the range of each whole interval, with the spikes of those that are `spiked`.
        """
        limit_mpa = self._limit_mpa
        content, wanted = _by_swings(swing_mpa, limit_mpa, self.past)
        if not len(wanted):
            return content, NO_SPECTRA
        spectra = [each.spectra(wanted) for each in stretches]
        _by_spectra(content, spectra[0], spectra[-1], swing_mpa, peak_mpa, spiked, limit_mpa)
        return content, spectra[0]

    def judge(self, content: np.ndarray, spectra: np.ndarray, running_s: np.ndarray) -> np.ndarray:
        """The fault of each interval, or 0. Nothing is judged or learnt at a standstill."""
        return _verdicts(self.past, content, spectra, running_s)
