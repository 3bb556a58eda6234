"""Taking from a reference the gain and phase that all ADCs share."""

from dataclasses import dataclass

import numpy as np

from core.adcs import Calibration
from core.analysis.alignment import Alignment

_UNSTATED_GAIN = 0.06  # a reference further than this from the ADCs has a gain of its own
_STATED_GAIN = 0.2
_WORST_PHASE = 0.1  # radians
_WORST_PHASE_OF_TONE = 0.025  # beyond this, a delay is the likelier cause


@dataclass(frozen=True, slots=True)
class Absolute:
    """The ADCs, and whether their gains and their phases are now those of the reference."""

    adcs: Calibration
    gain: bool
    phase: bool


def make_absolute(adcs: Calibration, fit: Alignment, stated_gain: float | None) -> Absolute:
    """Change the ADCs so that their result is the input as the reference shows it.

    Args:
        fit: Of the reference to the result of `adcs`.
        stated_gain: The reference's own, if it is known. Otherwise 1, if the fit is near that.
    """
    gains = np.linalg.norm(fit.gain, axis=1) / (stated_gain or 1.0)
    turn = fit.gain / np.linalg.norm(fit.gain, axis=1, keepdims=True)
    worst_phase = _WORST_PHASE if fit.delay_known else _WORST_PHASE_OF_TONE
    takes_gain = bool(np.abs(gains - 1).max() < (_STATED_GAIN if stated_gain else _UNSTATED_GAIN))
    takes_phase = bool(np.abs(turn - np.eye(adcs.axes)).max() < worst_phase)
    change = np.diag(gains if takes_gain else np.ones(adcs.axes))
    change = change @ turn if takes_phase else change
    directions = adcs.directions @ np.linalg.inv(change)
    return Absolute(adcs.with_directions(directions), takes_gain, takes_phase)
