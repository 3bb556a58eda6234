"""A calibration, with its uncertainties and the data that it was fitted to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from core.adcs import Calibration
from core.arrays import Floats
from core.calibration.settling import FoldShape

if TYPE_CHECKING:  # it is slow to import
    from core.calibration.tone_fit import FoldedTone


@dataclass(frozen=True, slots=True)
class MeasuredAdcs:
    """The result of a calibration, from a tone, a slow signal or any other.

    Attributes:
        uncertainty: One standard error for each ADC's fold_step, gain, offset, phase, sigma
            and, if it was measured, skew.
        volts, residuals: (ADCs, n) the readings that were fitted, and what the fit leaves of them.
            A residual is NaN where the reading lies within a fold.
        glitches: The share of each ADC's readings that the fit set aside.
        tones: The fit of each capture, if the signal was a slow tone.
        mean: Of any other signal, volts.
        zero_from_edges: Whether the outputs' edges showed where the input is zero. If not, the
            signal's mean was taken for the middle of the range.
        holds_to: The |Re| and |Im|, volts, up to which the fit is sure enough.
        shapes: Each ADC's mean fold, if the folds were counted in time.
    """

    calibration: Calibration
    uncertainty: dict[str, Floats]
    volts: Floats
    residuals: Floats
    glitches: Floats
    tones: tuple[FoldedTone, ...] = ()
    mean: complex = 0j
    zero_from_edges: bool = False
    holds_to: float = float("inf")
    shapes: tuple[FoldShape, ...] = ()
