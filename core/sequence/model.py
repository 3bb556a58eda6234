"""What following a signal assumes of the ADCs and of the signal, and whether it can work."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from core.adcs import Calibration
from core.arithmetic.fold_steps import FoldSteps
from core.arrays import Complexes, Floats
from core.decoding.box import Box
from core.sequence import band
from core.sequence.beam_kernel import MIN_BEAM
from core.sequence.follow_kernel import SURPRISE, Ladder
from core.sequence.limits import CREST, LEAST_NOISE, prediction_error, value_noise, variances_of
from core.sequence.reading_kernel import Board
from core.trust.cases import Cases
from core.trust.periods import ALIKE, periods_of, whole_steps_near

MAX_BEAM = 512
MAX_ALIASES = 48

_ALIAS_NOISE = 1.6  # times the real one, which lists all that noise could confuse
_LEAST_OUTLIERS = 2e-3  # for each reading
_WORST_CELL_SIGMAS = 4.0  # the range over a prediction's error, at which the ladder ends
_ROOMY_SIGMAS = 14.0
_REAL_ERRORS = 0.02  # of the fold step, rms
_RUNGS = 14


@dataclass(frozen=True, eq=False)
class Model:
    """Some ADCs, and a signal within `box` and within ± `bandwidth` of the sample rate."""

    adcs: Calibration
    bandwidth: float
    box: Box

    @cached_property
    def board(self) -> Board:
        """The ADCs, for the kernels."""
        adcs, variances = self.adcs, variances_of(self.adcs)
        along, across = periods_of(adcs)
        peaks = -np.log(2 * np.pi * variances) / 2
        return Board(
            directions=np.pad(adcs.directions, [(0, 0), (0, 2 - adcs.axes)]),
            offset=np.array(adcs.offset, float),
            step=np.array(adcs.fold_step, float),
            weight=1 / variances,
            log_odds=np.log(self._outliers / adcs.fold_step) - peaks,
            log_mass=float(peaks.sum() + adcs.axes / 2 * np.log(2 * np.pi)),
            axes=adcs.axes,
            scale=adcs.moduli.scale,
            period=along,
            period_across=across,
            aliases=self._aliases(along),
            middle=complex(self.box.middle),
            half=float(self.box.half),
        )

    @cached_property
    def twins(self) -> list[complex]:
        """Differences of inputs that read alike, and are no periods, so that no rule covers them.

        A calibration's own error can favour the wrong one, however many samples are weighed.
        """
        aliases = self.board.aliases[1:]
        return [each for each in aliases if whole_steps_near(self.adcs, each)[1] < ALIKE]

    @cached_property
    def to_periods(self) -> Floats:
        """(axes, 2) from the parts of a value to its periods along each axis, if there are any."""
        along, across = self.board.period, self.board.period_across or 1j
        inverse = np.linalg.inv([[along.real, across.real], [along.imag, across.imag]])
        return np.array(inverse[: self.adcs.axes], np.float64)

    @cached_property
    def noises(self) -> Floats:
        """The rungs of the `ladder`, volts rms. They lie on one grid, whatever the ADCs' noise."""
        cell = self.adcs.moduli.range
        least = max(value_noise(self.adcs), LEAST_NOISE * max(cell, self.box.half))
        is_single = len(self.adcs.gain) == self.adcs.axes
        least /= 2 if is_single else 1  # nothing has measured it
        noises = 2.0 ** ((np.floor(2 * np.log2(least)) + np.arange(2 * _RUNGS)) / 2)
        errors = np.array([prediction_error(self.bandwidth, self.box.half, n) for n in noises])
        # Nothing checks a single ADC, so it is allowed the errors of a real one if there is room.
        spare = is_single & (noises < _REAL_ERRORS * cell) & (_ROOMY_SIGMAS * errors < cell)
        first = max(int(spare.sum()) - 1, 0)
        last = max(int(np.sum(_WORST_CELL_SIGMAS * errors < cell)), first + 1)
        usable: Floats = noises[first:last][:_RUNGS]
        return usable

    @cached_property
    def ladder(self) -> Ladder:
        """The predictors, for the kernels."""
        adcs, noises, cell = self.adcs, self.noises, self.adcs.moduli.range
        wide = band.GUARD * self.bandwidth
        rungs = [band.predictors(wide, (self.box.half / CREST / noise) ** 2) for noise in noises]
        taps = np.array([each for each, _ in rungs])
        variance = np.array([each for _, each in rungs]) * noises[:, None] ** 2
        # A wrong sample must fool the predictions of those after it too.
        between = variance[:, -1] / (1 + np.sum(taps[:, -1, -8:] ** 2, axis=1))
        wrong_hint = np.minimum(1, (2 * np.sqrt(SURPRISE * between) / cell) ** adcs.axes)
        wrong_copy = 2 * adcs.axes * ndtr(np.sqrt(SURPRISE) - cell / np.sqrt(variance[:, -1]))
        half_off = 2 * adcs.axes * ndtr(-cell / 2 / np.sqrt(variance[:, -1]))
        choices = np.prod(np.maximum(1, 5 * np.sqrt(variance[:, 1:]) / cell), axis=1) ** adcs.axes
        any_outlier, room = min(self._outliers.sum(), 0.3), np.log(adcs.fold_step).sum()
        unsearched = min(3, len(adcs.gain) - adcs.axes) or 1
        return Ladder(
            taps=taps,
            variance=variance,
            noise=noises**2,
            beam=np.clip(16 * choices * len(self.board.aliases), 4 * MIN_BEAM, MAX_BEAM),
            confusion=np.column_stack([wrong_hint, wrong_copy * (wrong_copy > 1e-20)]),
            least_doubt=half_off * (half_off > 1e-20),
            log_cell=float(adcs.axes * np.log(cell)),
            log_skip=float(np.log(any_outlier) - room),
            log_skip_near=float(np.log(max(any_outlier**unsearched / unsearched, 1e-4)) - room),
        )

    @cached_property
    def _outliers(self) -> Floats:
        adcs = self.adcs
        if len(adcs.gain) == adcs.axes:
            return np.full(adcs.axes, 0.02)  # nothing can measure it, and real boards have as many
        known = np.zeros(len(adcs.gain)) if adcs.outliers is None else adcs.outliers[:, 2:].sum(1)
        return np.maximum(known, _LEAST_OUTLIERS)

    def _aliases(self, period: complex) -> Complexes:
        adcs = self.adcs
        if len(adcs.gain) == adcs.axes or (period and not isinstance(adcs.moduli, FoldSteps)):
            return np.zeros(1, complex)
        reach = abs(period) / 2 if period else 2 * self.box.half
        noisy = replace(
            adcs, sigma=_ALIAS_NOISE * np.sqrt(variances_of(adcs)), offset=0 * adcs.offset
        )
        found = Cases(noisy, Box(0j, reach)).list_alike()
        found = found[
            np.argsort([whole_steps_near(adcs, each)[1] + 1e-9 * abs(each) for each in found])
        ]
        return np.concatenate([[0j], found[np.abs(found) > adcs.moduli.scale]])[:MAX_ALIASES]
