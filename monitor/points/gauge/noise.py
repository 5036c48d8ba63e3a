"""Whether a gauge gives only noise, judged against its own past."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from dsp.content import Stretches
from dsp.state import Stage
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


@dataclass(frozen=True)
class Findings:
    """For each interval. `spectrum` is in MPa, and all 0 where none was needed."""

    spectrum: np.ndarray
    modal: np.ndarray
    weak: np.ndarray
    """Its modes are peaks so low that they may be chance."""
    noise: np.ndarray
    loud: np.ndarray


@dataclass(frozen=True)
class Content:
    vibrating: np.ndarray
    findings: Findings | None
    """None if every interval plainly oscillates."""


class NoiseWatch(Stage):
    SAVED = {"past": "past"}

    def __init__(self, fatigue_limit_mpa: float):
        self._limit_mpa = fatigue_limit_mpa
        self.past = np.zeros(1, PAST)
        self.past["patience_s"] = FIRST_PATIENCE_S

    @property
    def dead(self) -> bool:
        return bool(self.past["verdict"][0] == Fault.ONLY_NOISE)

    def examine(
        self, stretches: list[Stretches], scale: float, peak_mpa: np.ndarray, spiked: np.ndarray
    ) -> Content:
        """`peak_mpa` is half the range of each whole interval, with the spikes of those that are `spiked`."""
        faint_mpa, notable_mpa = FAINT * self._limit_mpa, VIBRATING * self._limit_mpa
        swings = (each.swings(faint_mpa / scale, notable_mpa / scale) for each in stretches)
        swing_mpa = reduce(np.maximum, swings) * scale
        before = int(self.past["intervals"][0])
        self.past["intervals"] = before + len(swing_mpa)
        unclear = swing_mpa == 0
        wanted = unclear.copy()
        wanted[: max(FIRST_FLOORS - before, 0)] = wanted[-before % FLOOR_EVERY :: FLOOR_EVERY] = True
        if not wanted.any():
            return Content(swing_mpa > notable_mpa, None)

        spectra = [each.spectra(wanted) for each in stretches]
        fine, coarse = spectra[0], spectra[-1]
        for spectrum in spectra:
            for name in ("mean", "rms", "floor", "lowest", "mode", "hum"):
                spectrum[name] *= scale
        tone_mpa = np.maximum.reduce([np.hypot(s["mode"], s["hum"]) for s in spectra])
        modal = (swing_mpa > 0) | (fine["mode"] > 0) | (coarse["mode"] > 0) | (tone_mpa > notable_mpa)
        steady = (fine["rms"] > 0) & (spiked | (peak_mpa < CREST * np.maximum(fine["rms"], coarse["rms"])))
        noise = steady & ~modal & ~coarse["red"]
        drowned = steady & (2 * fine["floor"] > fine["rms"]) & (CREST * fine["floor"] > self._limit_mpa)
        loud = drowned | (noise & (3 * fine["rms"] > LOUD * self._limit_mpa))
        vibrating = (
            np.maximum(swing_mpa, tone_mpa * (unclear & steady & (tone_mpa > fine["floor"]))) > notable_mpa
        )
        weak = unclear & ~vibrating & (np.maximum(fine["mode"], coarse["mode"]) < CHANCE_PEAK * fine["rms"])
        return Content(vibrating, Findings(fine, modal, weak, noise, loud))

    def judge(self, content: Content, running_s: np.ndarray) -> np.ndarray:
        """The fault of each interval, or 0. Nothing is judged or learnt at a standstill."""
        faults = np.zeros(len(running_s), int)
        if content.findings is None:
            if running_s.any():
                self._modes_show()
            return faults
        plain = content.findings.modal & (content.findings.spectrum["rms"] == 0)
        running = np.flatnonzero(running_s > 0)
        # Of a run of intervals that plainly vibrate, only the first can teach anything.
        repeated = np.zeros(len(running), bool)
        repeated[1:] = plain[running[1:]] & plain[running[:-1]]
        for i in running[~repeated]:
            faults[i] = self._verdict(content.findings, i, running_s[i])
        return faults

    def _verdict(self, content: Findings, i: int, running_s: float) -> int:
        past, spectrum = self.past[0], content.spectrum[i]
        floor_mpa, loud = spectrum["floor"], content.loud[i]
        drowned = loud and past["had_modes"] and floor_mpa > DROWNED * past["floor_mpa"]
        if drowned:
            return int(Fault.LOUD_NOISE)
        confirmed, past["last_modal"] = past["last_modal"] or not content.weak[i], content.modal[i]
        if content.modal[i]:
            if confirmed:
                self._learn_floor(spectrum)
                self._modes_show()
        elif not past["had_modes"]:
            if not past["white_run"]:
                past["level_mpa"] = spectrum["mean"]
            # Slow strain beneath the noise moves the mean by more than chance does.
            chance_mpa = spectrum["rms"] * (spectrum["tolerance"] - 1) / 2
            still = abs(spectrum["mean"] - past["level_mpa"]) < chance_mpa
            white = content.noise[i] and spectrum["white"] and still
            past["white_run"] = past["white_run"] + 1 if white else 0
            past["had_signal"] |= spectrum["red"] and not past["verdict"]
            if past["white_run"] >= (WHITE_RUN_AFTER_SIGNAL if past["had_signal"] else WHITE_RUN):
                past["verdict"] = Fault.LOUD_NOISE if loud else Fault.ONLY_NOISE
            elif past["white_run"] == 0 and not content.noise[i]:
                past["verdict"] = 0
        elif content.noise[i]:
            past["quiet_s"], past["quiet_mpa"] = past["quiet_s"] + running_s, floor_mpa
            resting = self._usual(spectrum) and past["quiet_s"] <= past["patience_s"] and not past["verdict"]
            narrow = spectrum["rms"] > NARROW * floor_mpa and not (loud or past["verdict"])
            resting = resting or (narrow and past["quiet_s"] < NARROW_RUN * running_s)
            past["verdict"] = 0 if resting else Fault.LOUD_NOISE if loud else Fault.ONLY_NOISE
        else:
            return 0  # neither modes nor steady noise: a burst, or broad-band strain
        return int(past["verdict"])

    def _usual(self, spectrum: np.void) -> bool:
        """Whether this noise may always have lain beneath the modes, or is that of the last rest."""
        past, floor_mpa, tolerance = self.past[0], spectrum["floor"], spectrum["tolerance"]
        rested = past["rest_mpa"] / tolerance < floor_mpa < past["rest_mpa"] * tolerance
        # The modes' skirts raise the floor a little. But noise adds to them in every band, so no band can
        # have been quieter with them than it is now.
        beneath = past["floor_mpa"] / tolerance**2 < floor_mpa < past["floor_mpa"] * tolerance
        return bool(rested or (beneath and spectrum["lowest"] < past["lowest_mpa"] * tolerance))

    def _learn_floor(self, spectrum: np.void) -> None:
        """The skirts of strong modes only ever raise the floor, so the lowest is the gauge's own."""
        past, floor_mpa, tolerance = self.past[0], spectrum["floor"], spectrum["tolerance"]
        if 0 < floor_mpa < (past["floor_mpa"] or np.inf) / tolerance:
            past["floor_mpa"], past["lowest_mpa"] = floor_mpa, spectrum["lowest"]
        elif 0 < floor_mpa < past["floor_mpa"] * tolerance:
            past["floor_mpa"] += FLOOR_WEIGHT * (floor_mpa - past["floor_mpa"])
            past["lowest_mpa"] += FLOOR_WEIGHT * (spectrum["lowest"] - past["lowest_mpa"])

    def _modes_show(self) -> None:
        """A short quiet that they end was a rest; a long one teaches nothing."""
        past = self.past[0]
        if 0 < past["quiet_s"] <= 2 * past["patience_s"]:
            past["rest_mpa"] = past["quiet_mpa"]
            past["patience_s"] = min(max(past["patience_s"], 2 * past["quiet_s"]), MOST_PATIENCE_S)
        past["had_modes"], past["last_modal"], past["quiet_s"], past["verdict"] = 1, 1, 0.0, 0
