"""Repairing wrong folds and glitches in an oversampled signal.

A wrong sample is a spike, whose energy reaches outside the signal's band. In each window, samples
are set aside until the rest fit the band. Those then predict each one set aside to well within a
fold step, which tells every ADC's fold count, and the value is read anew from the ADCs that agree.
"""

from dataclasses import dataclass, field

import numpy as np

from core.adcs import Calibration
from core.arrays import Array, Bools, Complexes, Floats
from core.errors import InputError
from core.sequence import band

REACH = 128
"""Samples on each side that a result can depend on."""

MAX_BANDWIDTH = 0.4
"""Of the sample rate."""

_SHORTEST = 16
_SCREEN_TAPS = 49  # a multiple of the kernel's TAPS_AT_ONCE
_LEAKAGE = 0.05  # in M: signal outside the band that is taken as noise
_SIGMAS_PER_STEP = 7.0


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
        from core.sequence import repair_kernel

        if not 0 < bandwidth <= MAX_BANDWIDTH:
            raise InputError(f"repair needs a bandwidth of at most {MAX_BANDWIDTH} of the rate")
        self._kernel, self._bandwidth = repair_kernel, band.GUARD * bandwidth
        moduli, sigma = calibration.moduli, calibration.sigma
        unit = np.sqrt(calibration.axes / np.sum(sigma**-2.0) + (_LEAKAGE * moduli.scale) ** 2)
        directions = np.zeros((len(sigma), 2))
        directions[:, : calibration.axes] = calibration.directions
        variance = (np.maximum(sigma, 0.01 * moduli.scale) / unit) ** 2
        self._adcs = repair_kernel.Adcs(
            unit=float(unit),
            directions=directions,
            offset=calibration.offset / unit,
            step=calibration.fold_step / unit,
            variance=variance,
            axes=calibration.axes,
            scale=float(moduli.scale / unit),
            widest_guess=float((calibration.fold_step.min() / unit / _SIGMAS_PER_STEP) ** 2),
            noisiest=float(variance.max()),
        )
        # A power of ten, so that a small change of sigma finds the same matrices in the cache.
        self._power = 10 ** np.ceil(2 * np.log10((max_input or moduli.max_input) / unit) + 0.5)
        middle = band.precision(_SCREEN_TAPS, self._bandwidth, self._power)[_SCREEN_TAPS // 2]
        self._usual_variance = float(unit**2 / middle[_SCREEN_TAPS // 2])
        self._taps = middle / np.sqrt(middle[_SCREEN_TAPS // 2]) / unit

    def repair(
        self, volts: Floats, values: Complexes, doubtful: Bools, span: slice = slice(None)
    ) -> Repaired:
        """Repair `span` of consecutive samples, given their (ADCs, n) readings.

        `doubtful` marks those that the decoder distrusts. A stream gives the same result in
        any spans that start at multiples of 64 and have `REACH` samples on each side.
        """
        kernel, values = self._kernel, np.ascontiguousarray(values)
        results, verdicts = values.copy(), np.empty(len(values), np.uint8)
        verdicts[:] = kernel.UNTESTED if len(values) < _SHORTEST else kernel.CONFIRMED
        guess = np.broadcast_to(complex(np.nan), len(values))
        variance = np.broadcast_to(self._usual_variance, len(values))
        if len(firsts := self._windows_to_repair(values, doubtful, span)):
            guess, variance, doubtful = guess.copy(), variance.copy(), doubtful | np.isnan(values)
            size = min(len(values), kernel.WINDOW)
            precision = band.precision(size, self._bandwidth, self._power)
            # The screen cannot test a stream's start, but that alone is no reason to compile more.
            if firsts[0] == 0 and not doubtful[:size].any() and self._fit(values[:size], precision):
                variance[: kernel.CORE] = (self._adcs.unit**2 / np.diag(precision))[: kernel.CORE]
                firsts = firsts[1:]
            if len(firsts):
                given = (values, doubtful, np.ascontiguousarray(volts), firsts)
                kernel.repair_windows(
                    *given, precision, self._adcs, results, verdicts, guess, variance
                )
        kinds = (kernel.CONFIRMED, kernel.REPAIRED, kernel.UNRESOLVED, kernel.OUT_OF_BAND)
        confirmed, repaired, unresolved, out_of_band = (verdicts[span] == kind for kind in kinds)
        return Repaired(
            results[span], confirmed, repaired, unresolved, out_of_band, variance[span], guess[span]
        )

    def _fit(self, values: Complexes, precision: Floats) -> bool:
        """Whether no sample of one window stands out."""
        gradient = precision @ values.view(np.float64).reshape(-1, 2) / self._adcs.unit
        limits = self._kernel.STANDS_OUT * np.diag(precision)
        return bool(np.all(np.sum(gradient**2, axis=1) < limits))

    def _windows_to_repair(self, values: Complexes, doubtful: Bools, span: slice) -> Array:
        """The first samples of the windows in which one is doubtful, NaN, or stands out."""
        firsts = np.arange(*span.indices(len(values))[:2], self._kernel.CORE)
        if len(values) < _SHORTEST or not len(firsts):
            return firsts[:0]
        restless = np.ones(len(values), bool)
        self._kernel.mark_restless(values.view(np.float64), self._taps, restless)
        wanting = (doubtful | restless)[span]
        if not wanting.any():
            return firsts[:0]
        return firsts[np.logical_or.reduceat(wanting, firsts - firsts[0])]
