"""Self-calibration: calibrate the ADCs from a stream, and track their drift."""

from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from core.adcs import Calibration
from core.arithmetic.remainders import circular_distance
from core.arrays import WINDOW, Floats
from core.calibration.blind import MOST_SAMPLES, fit_blind, not_folding
from core.calibration.fast_levels import fit_any_signal
from core.calibration.gathering import mark_moving, new_memory
from core.calibration.plane import PlaneFit, Prior, fit_plane, parameters
from core.checking.edges import LEAST_READINGS, Edges
from core.counting.sample_levels import SampleLevels
from core.decoding.rules import Rules
from core.errors import InputError

_BATCH = 2048  # samples in which the signal moves, for each fit
_LONGEST_REST = 1 << 15  # samples between two fits that find no change
_LONGEST_RETRY = 1 << 20  # and between two that fail
_PIVOTS = 3
_DRIFT = 1e-3  # expected between two fits: of gains, phases and fold steps
_DRIFT_OFFSET_M = 0.03
_STEP_LIMITS = (0.01, 0.125)  # of one change, relative and of an offset in M; more is a fault
_TOTAL_LIMITS = (0.03, 0.5)  # and of all changes together
_WORTH_A_CHANGE = 0.04  # of the noise's variance
_FEWER_FIT = 0.8
_NOISIER = 1.5


class Progress(Enum):
    """The outcome of a review of the latest samples."""

    WAITING = auto()
    """The signal has not folded on every ADC."""
    FAILED = auto()
    """It has, and no first calibration holds."""
    LEARNED = auto()
    STEADY = auto()
    DRIFTED = auto()
    REFUSED = auto()
    """The ADCs have changed as drift would not, so the calibration stays."""


@dataclass(slots=True)
class Learning:
    """A follower's complete state. Another follower can resume from it, with the same results.

    Attributes:
        kept: (ADCs, n) the readings gathered for the next review, which needs `wanted` of them.
        memory: That of `mark_moving`.
        adcs, first: As they are now, and as they were first learned; None until then.
        share, noise: Those of the latest fit that was believed; the noise as a factor on sigma.
        resting, rest: Samples to let pass before gathering: from now, and after the next review.
        zero_from_edges: As in `Measurement`.
    """

    kept: Floats
    memory: Floats
    wanted: int = _BATCH
    adcs: Calibration | None = None
    first: Calibration | None = None
    share: float = 0.0
    noise: float = 1.0
    resting: int = 0
    rest: int = _BATCH
    zero_from_edges: bool = True


class Follower:
    """Call `gather` with the stream's readings, and `review` whenever it `is_due`.

    Args:
        start: The ADCs as stated or calibrated.
        calibrated: Whether they are calibrated, and the readings have been through `correct`.

    Attributes:
        problem: Why the latest review has failed.
    """

    def __init__(
        self, start: Calibration, rules: Rules, names: list[str], *, calibrated: bool
    ) -> None:
        self._start, self._rules, self._names, self._calibrated = start, rules, names, calibrated
        self._box = rules.box(start)
        known = start if calibrated else None
        nothing = np.empty((len(names), 0))
        self.state = Learning(nothing, new_memory(len(names)), adcs=known, first=known)
        self.problem = ""

    @property
    def is_due(self) -> bool:
        """Whether enough has been gathered."""
        return bool(self.state.kept.shape[1] >= self.state.wanted)

    def corrected(self, volts: Floats) -> Floats:
        """The readings without the nonlinearity that has been learned."""
        adcs = self.state.adcs
        return volts if adcs is None or self._calibrated else adcs.correct(volts)

    def gather(self, volts: Floats, window: int = WINDOW) -> int:
        """Take (ADCs, n) readings up to the end of the `window` in which a review falls due.

        They must start at the start of a window. It returns how many it has taken.
        """
        state = self.state
        skipped = min(state.resting, volts.shape[1])
        state.resting -= skipped
        rest = np.ascontiguousarray(volts[:, skipped:])
        kept, missing = np.zeros(rest.shape[1], bool), state.wanted - state.kept.shape[1]
        seen = skipped + mark_moving(rest, self._start.fold_step, state.memory, missing, kept)
        if kept.any():
            state.kept = np.hstack([state.kept, rest[:, kept]])
        return int(min(-(-seen // window) * window, volts.shape[1]))

    def review(self) -> Progress:
        """Learn from what has been gathered, even if that is less than is wanted."""
        state = self.state
        if state.kept.shape[1] < LEAST_READINGS or not_folding(self._start, state.kept):
            self._gather_more(0)
            return Progress.WAITING
        progress = self._learn() if state.adcs is None else self._follow(state.adcs)
        if progress is Progress.FAILED:
            state.rest = min(2 * state.rest, _LONGEST_RETRY)
            self._gather_more(state.rest)
            return progress
        longest = _LONGEST_RETRY if progress is Progress.REFUSED else _LONGEST_REST
        quick = progress in (Progress.LEARNED, Progress.DRIFTED)
        state.rest = _BATCH if quick else min(2 * state.rest, longest)
        state.kept, state.wanted, state.resting = state.kept[:, :0], _BATCH, state.rest
        return progress

    def _gather_more(self, rest: int) -> None:
        """Ask for twice as many samples. At the limit, discard the older half and wait instead."""
        state = self.state
        if state.wanted < MOST_SAMPLES:
            state.wanted *= 2
        else:
            state.kept, state.resting = state.kept[:, MOST_SAMPLES // 2 :], rest

    def _learn(self) -> Progress:
        state = self.state
        try:
            fit = fit_any_signal(self._start, state.kept, self._rules, self._names, _PIVOTS)
        except InputError as error:
            self.problem = str(error)
            return Progress.FAILED
        state.adcs = state.first = fit.plane.adcs
        state.share, state.zero_from_edges = fit.plane.share, fit.zero_from_edges
        return Progress.LEARNED

    def _follow(self, adcs: Calibration) -> Progress:
        state, volts = self.state, self.corrected(self.state.kept)
        if adcs.circuits:
            volts = SampleLevels(adcs, self._rules).evened(volts)
        # The readings are corrected already, and a fit must not do that again.
        plain = replace(adcs, linearity=(None,) * len(volts), skew=0 * adcs.skew, circuits=())
        prior = Prior(plain, _DRIFT, _DRIFT_OFFSET_M * adcs.moduli.scale)
        wide = replace(plain, sigma=2 * state.noise * adcs.sigma)
        edges = Edges.of(volts)
        fit = fit_plane(wide, volts, self._box, prior, share=0.9, rounds=4, edges=edges)
        if not self._is_sound(fit, adcs):
            # It may have drifted far while the signal was quiet.
            with suppress(InputError):
                found = fit_blind(plain, volts, self._box, self._names, _PIVOTS).plane.adcs
                found = replace(found, linearity=plain.linearity)
                prior = replace(prior, adcs=found)
                fit = fit_plane(found, volts, self._box, prior, share=0.9, rounds=2, edges=edges)
        sound, state.noise = self._is_sound(fit, adcs), self._noise_of(fit, adcs)
        if not sound or not self._is_drift(fit.adcs, adcs):
            return Progress.REFUSED
        state.share = fit.share
        change = (parameters(fit.adcs) - parameters(adcs)).ravel()
        freedom = len(fit.values) * (len(volts) - adcs.axes)
        if change @ fit.information @ change < _WORTH_A_CHANGE * freedom + 2 * len(change):
            return Progress.STEADY
        geometry = {name: getattr(fit.adcs, name) for name in ("fold_step", "gain", "phase")}
        # An offset that is a whole step further on would give each count another's level.
        moved = circular_distance(fit.adcs.offset, adcs.offset, fit.adcs.fold_step)
        state.adcs = replace(adcs, offset=adcs.offset + moved, **geometry)
        return Progress.DRIFTED

    def _noise_of(self, fit: PlaneFit, adcs: Calibration) -> float:
        """The fit's noise. It rises only by steps, so that one bad stretch is not believed."""
        return min(float(np.max(fit.adcs.sigma / adcs.sigma)), _NOISIER * self.state.noise, 4.0)

    def _is_sound(self, fit: PlaneFit, adcs: Calibration) -> bool:
        """Whether about as many samples fit as before, and about as closely."""
        quiet = np.all(fit.adcs.sigma <= _NOISIER * self.state.noise * adcs.sigma)
        return bool(quiet and fit.share >= _FEWER_FIT * max(self.state.share, 0.6))

    def _is_drift(self, found: Calibration, adcs: Calibration) -> bool:
        first = self.state.first or adcs
        return _within(found, adcs, *_STEP_LIMITS) and _within(found, first, *_TOTAL_LIMITS)


def _within(found: Calibration, before: Calibration, relative: float, offset_m: float) -> bool:
    steps = before.fold_step
    moved = circular_distance(found.offset, before.offset, steps)
    return bool(
        np.abs(found.directions - before.directions).max() <= relative
        and np.abs(found.fold_step / steps - 1).max() <= relative
        and np.abs(moved).max() <= offset_m * before.moduli.scale
    )
