"""Noticing an ADC whose output has stopped moving."""

import numpy as np

from core.arithmetic.moduli import Moduli
from core.arrays import Array, Floats

WINDOW = 64
FLAT = 0.3
"""In M: an input that spans less than this over a window may be stuck."""


class StuckDetector:
    """Follows a stream, window by window.

    A flat input alone proves nothing: the signal may have no part along it. An ADC counts as stuck
    once it is far flatter than the other pairs, and they disagree, in two windows running. It stays
    so until it moves.

    Attributes:
        misfit_limit: The mean χ² over a window above which the pairs disagree.
        stuck: Which ADCs are stuck now.
        seen: Which were stuck at any time from just before the latest samples to their end.
    """

    def __init__(self, moduli: Moduli, adcs: int, misfit_limit: float) -> None:
        self._flat, self._each = FLAT * moduli.scale, adcs // len(moduli)
        self.misfit_limit = misfit_limit
        self.stuck: Array = np.zeros(adcs, bool)
        self.seen = self._likely = self.stuck

    def follow(self, volts: Floats, misfit: Array) -> Array | None:
        """Return (ADCs, n) truth values for the next n samples, or None if none is stuck."""
        count, self.seen = len(misfit), self.stuck
        if not count:
            return None
        starts = np.arange(0, count, WINDOW)
        disagree = np.add.reduceat(misfit, starts) > self.misfit_limit * WINDOW
        if not (self.stuck.any() or disagree.any()):
            self._likely = self.stuck
            return None
        spans = np.maximum.reduceat(volts, starts, axis=1) - np.minimum.reduceat(
            volts, starts, axis=1
        )
        flat = spans < self._flat
        by_pair = spans.reshape(-1, self._each, len(starts)).min(axis=1)
        next_flattest = np.sort(by_pair, axis=0)[1]
        flattest = spans <= 1.5 * spans.min(axis=0)
        likely = flat & flattest & (3 * spans < next_flattest) & disagree
        # Twice running: in the window where a fault begins, an input at its peak looks flatter.
        begins = likely & np.column_stack([self._likely, likely[:, :-1]])
        self._likely = likely[:, -1]

        windows = np.arange(1, len(starts) + 1)
        began = np.maximum.accumulate(np.where(begins, windows, self.stuck[:, None] - 1), axis=1)
        moved = np.maximum.accumulate(np.where(flat, -1, windows), axis=1)
        stuck = began > moved
        self.stuck, self.seen = stuck[:, -1], self.stuck | stuck.any(axis=1)
        return np.repeat(stuck, WINDOW, axis=1)[:, :count] if stuck.any() else None
