"""Which blade is which. No wheel is evenly spaced, and the pattern of its static leads is its fingerprint."""

from collections.abc import Collection

import numpy as np

from dsp.jit import kernel
from dsp.state import Stage

LEAST_REVOLUTIONS = 8  # in fewer, vibration and stray pulses blur the pattern
FADE = 0.1  # a frame, so that the pattern follows the blades' untwist and creep
LEAST_MISFIT_MM = 0.01  # a blade; a pattern that is finer tells nothing
GAP_MISFIT = 0.1  # of a pitch: the misfit of a blade that is met where there was none
# The logarithm of the second least misfit over the least, times √blades. Chance gives it a spread of 0.75.
CONFIRMED, CERTAIN = 3.0, 5.0
REPEATING = 0.5  # of the median misfit: two shifts that fit so well show a pattern that repeats itself
MOST_VANISHING = 0.25  # of the blades; if more are lost, the probes are at fault


@kernel
def _pattern(means_mm: np.ndarray) -> np.ndarray:
    """Each blade's mean lead over the others. NaN for one that no probe met."""
    blades, probes = means_mm.shape
    totals, counts = np.zeros(blades), np.zeros(blades)
    for probe in range(probes):
        level = np.nanmean(means_mm[:, probe])
        for blade in range(blades):
            if not np.isnan(means_mm[blade, probe]):
                totals[blade] += means_mm[blade, probe] - level
                counts[blade] += 1
    return totals / counts


@kernel
def _misfits_mm(found_mm: np.ndarray, kept_mm: np.ndarray, gap_mm: float) -> np.ndarray:
    """For each shift k, Σ|found[b + k] − kept[b]|, which a few changed blades do not swamp."""
    blades = len(kept_mm)
    misfits, strangers = np.full(blades, blades * LEAST_MISFIT_MM), np.zeros(blades)
    for shift, blade in np.ndindex(blades, blades):
        found = found_mm[blade + shift - blades]
        if not np.isnan(found - kept_mm[blade]):
            misfits[shift] += abs(found - kept_mm[blade])
        elif not np.isnan(found):
            strangers[shift] += 1
    return misfits + gap_mm * (strangers - strangers.min())


@kernel
def _learn(kept_mm: np.ndarray, unseen: np.ndarray, means_mm: np.ndarray, unconfirmed: bool) -> None:
    """Note which blades are `unseen`, and move the kept pattern towards a frame's."""
    found_mm = _pattern(means_mm)
    met = seen = gone = were_seen = 0
    for blade in range(len(kept_mm)):
        met += not np.isnan(kept_mm[blade])
        seen += not np.isnan(found_mm[blade])
        gone += np.isnan(found_mm[blade]) and not unseen[blade]
        were_seen += not unseen[blade]
    # While the numbers are in doubt, a gap that has moved is no news. One more gap is.
    if not seen or gone > max(MOST_VANISHING * met, 1) or (unconfirmed and seen == were_seen):
        return
    for blade, found in enumerate(found_mm):
        unseen[blade] = np.isnan(found)
        if not (unseen[blade] or unconfirmed):
            kept = kept_mm[blade]
            kept_mm[blade] = found if np.isnan(kept) else kept + FADE * (found - kept)


class Numbering(Stage):
    """Tables of mean leads are by blade and probe. Blades count from 0 here."""

    SAVED = {"pattern_mm": "pattern_mm", "unseen": "unseen", "doubt": "_doubt", "moved": "moved"}

    def __init__(self, blades: int, pitch_mm: float, silent_blades: Collection[int] = ()):
        self._pitch_mm, self._listed = pitch_mm, tuple(silent_blades)
        self.pattern_mm = np.full(blades, np.nan)
        """NaN for a blade that has never been met."""
        self.unseen = np.ones(blades, bool)
        """Which blades the probes did not meet when last they met the others."""
        self._doubt = np.zeros(1, bool)
        self.moved = np.zeros(1)
        """Turns from the once-per-rev pulse to where it came when the blades were numbered."""

    @property
    def unconfirmed(self) -> bool:
        return bool(self._doubt[0])

    @property
    def silent(self) -> np.ndarray:
        """By blade: it is listed as giving no pulse, and gives none."""
        silent = np.zeros(len(self.unseen), bool)
        for blade in self._listed:
            silent[blade] = self.unseen[blade]
        return silent

    @property
    def missing(self) -> np.ndarray:
        """By blade: it is silent, or it was met once and has vanished."""
        return self.silent | (self.unseen & ~np.isnan(self.pattern_mm))

    def shift(self, means_mm: np.ndarray, *, vouched: bool, by_sensor: bool) -> int:
        """The row that is blade 0. A sensor or an unbroken count may have `vouched` for row 0."""
        found_mm = _pattern(means_mm)
        if np.isnan(found_mm).all():
            self._doubt |= not (vouched or np.isnan(self.pattern_mm).all())
            return 0
        if not (known := np.count_nonzero(self.pattern_mm == self.pattern_mm)):
            self._doubt[0] = False
            return 0 if by_sensor else self._shift_by_list(np.isnan(found_mm))
        misfits = _misfits_mm(found_mm, self.pattern_mm, GAP_MISFIT * self._pitch_mm)
        best, ordered = int(misfits.argmin()), np.sort(misfits)
        margin = np.log(ordered[1] / ordered[0]) * known**0.5 if known > 2 else 0.0
        if margin < CONFIRMED:
            repeats = not by_sensor and known > 2 and ordered[1] < REPEATING * ordered[len(ordered) // 2]
            self._doubt |= repeats or not (vouched or len(misfits) == 1)
            return 0 if vouched else best
        # To overrule a witness takes certainty, or the same answer twice.
        self._doubt[0] = vouched and best != 0 and margin < CERTAIN and not self.unconfirmed
        return 0 if self.unconfirmed else best

    def _shift_by_list(self, unseen: np.ndarray) -> int:
        """The first that puts the most listed blades where none is seen."""
        places = np.add.outer(np.arange(len(unseen)), np.array(self._listed, int)) % len(unseen)
        return int(unseen[places].sum(axis=1).argmax())

    def learn(self, means_mm: np.ndarray, revolutions: int = LEAST_REVOLUTIONS) -> None:
        if revolutions >= LEAST_REVOLUTIONS:
            _learn(self.pattern_mm, self.unseen, means_mm, self.unconfirmed)

    def forget(self, blade: int) -> None:
        self.pattern_mm[blade] = np.nan
