"""Repairing wrong folds and glitches in an array of oversampled values, with a stated bandwidth.

This is the tracker of `core.tracking` with a flat band for its model. Streams use `core.stream`.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from core.adcs import OUTLIER_KINDS, Calibration
from core.arrays import WINDOW, Bools, Complexes, Floats
from core.decoding.box import Box
from core.errors import InputError
from core.flags import UNMODELLED, Flag

REACH = 2 * WINDOW
"""Samples on each side that a result can depend on."""

MAX_BANDWIDTH = 0.4
"""Of the sample rate."""

_SHORTEST = 16
_GLITCHES = 2e-3  # the share of readings that is allowed for, if a calibration has shown none
_WIDER = 10.0  # the prediction's typical error over what it should be, outside the band
_UNSURE = 0.05


@dataclass(frozen=True, slots=True)
class Repaired:
    """Samples after repair. A sample that is in none of the masks could not be tested.

    Attributes:
        values: Volts. Only the `repaired` differ from what was given.
        confirmed: It is consistent with the neighbouring samples.
        repaired: It was read anew from the ADCs.
        unresolved: It is doubtful or stands out, and the ADCs give nothing better.
        out_of_band: The signal around it is wider than stated, so nothing was changed.
        variance: V², of each part of the neighbours' prediction, where a sample was tested.
        guess: Volts: that prediction, where the ADCs were read anew around it; elsewhere NaN.
    """

    values: Complexes
    confirmed: Bools
    repaired: Bools
    unresolved: Bools
    out_of_band: Bools
    variance: Floats = field(default_factory=lambda: np.empty(0))
    guess: Complexes = field(default_factory=lambda: np.empty(0, complex))


class Repairer:
    """Repairs the output of a decoder.

    Args:
        calibration: The ADCs; `Calibration.nominal` for the plain decoder.
        bandwidth: The signal lies within ± this, as a fraction of the sample rate.
        max_input: The bound on |Re| and |Im|, volts. Default: what the range holds.
    """

    def __init__(
        self, calibration: Calibration, bandwidth: float, max_input: float | None = None
    ) -> None:
        from core.tracking.board import board_for  # Numba and SciPy are slow to import
        from core.tracking.bounded import stated_band
        from core.trust.error_model import ErrorModel

        if not 0 < bandwidth <= MAX_BANDWIDTH:
            raise InputError(f"repair needs a bandwidth of at most {MAX_BANDWIDTH} of the rate")
        self._adcs, glitches = calibration, np.zeros((len(calibration.gain), OUTLIER_KINDS))
        glitches[:, -1] = _GLITCHES
        if calibration.outliers is None:
            calibration = replace(calibration, outliers=glitches)
        # The input may be centred or not, and the predictor does not depend on its level.
        box = Box(0j, max_input or calibration.moduli.max_input)
        self._errors = ErrorModel(calibration)
        self._model = stated_band(board_for(self._errors, box, unfolds=False), bandwidth)
        self._board = board_for(self._errors, replace(box, half=2 * box.half), unfolds=False)

    def repair(
        self, volts: Floats, values: Complexes, doubtful: Bools, span: slice = slice(None)
    ) -> Repaired:
        """Repair `span` of consecutive samples, given their (ADCs, n) readings.

        `doubtful` marks those that the decoder distrusts. A stream gives the same result in
        any spans that start at multiples of 64 and have `REACH` samples on each side.
        """
        values, count = np.asarray(values, complex), len(values)
        start, stop, _ = span.indices(count)
        repaired, tested, sure, too_wide = np.zeros((4, count), bool)
        results = values.copy()
        for first in range(start, stop if count >= _SHORTEST else 0, WINDOW):
            own = slice(first, min(first + WINDOW, stop))
            around = slice(max(first - REACH, 0), first + REACH)
            found, p_wrong, changed, fits = self._track(
                volts[:, around], values[around], doubtful[around]
            )
            inner = slice(own.start - around.start, own.stop - around.start)
            tested[own], too_wide[own], sure[own] = fits, not fits, p_wrong[inner] < _UNSURE
            repaired[own] = fits & changed[inner] & (p_wrong[inner] < UNMODELLED)
            results[own] = np.where(repaired[own], found[inner], values[own])
        masks = (tested & sure & ~repaired, repaired, tested & ~(sure | repaired), too_wide)
        confirmed, repaired, unresolved, too_wide = (mask[span] for mask in masks)
        variance = np.full(len(repaired), self._model.interpolation_error**2)
        guess = np.where(repaired, results[span], np.nan)
        return Repaired(results[span], confirmed, repaired, unresolved, too_wide, variance, guess)

    def _track(
        self, volts: Floats, values: Complexes, doubtful: Bools
    ) -> tuple[Complexes, Floats, Bools, bool]:
        """The tracked values, their p_wrong, which have changed, and whether they fit the band."""
        from core.tracking.beam import Beam
        from core.tracking.candidates import Stretch

        count, errors = len(values), self._adcs.residuals(volts, values)
        misfit = np.sum((errors / self._errors.sigma[:, None]) ** 2, axis=0).astype(np.float32)
        p_wrong = np.where(doubtful | ~(misfit <= self._errors.fit_limit), UNMODELLED, _GLITCHES)
        rest = p_wrong.astype(np.float32), np.zeros(count, np.uint8), np.zeros(count, np.float32)
        samples, beam = (
            Stretch(np.asarray(volts, float), misfit, values.copy(), *rest),
            Beam.start(self._model),
        )
        beam["least_lock"] = 0.0
        beam.advance(self._board, samples, 0, count, closes=True)
        unpredicted = self._model.errors(samples.values, self._adcs.axes)
        fits = not len(unpredicted) or np.median(unpredicted) < _WIDER * self._model.error
        changed = samples.flags & Flag.REPAIRED.value != 0
        return samples.values, samples.p_wrong.astype(float), changed, bool(fits)
