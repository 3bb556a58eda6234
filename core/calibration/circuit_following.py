"""Learning a board's circuits from a stream, and keeping up with them."""

from dataclasses import dataclass, field

import numpy as np

from core.adcs import Calibration
from core.arrays import WINDOW, Floats, whole_windows
from core.calibration.following import Progress
from core.calibration.in_time import fit_stated, refit
from core.calibration.jumps import Jumps, jumps_in
from core.counting.anchoring import SURE, may_read_alike
from core.decoding.box import Expectation
from core.errors import InputError

MOST_SAMPLES = 1 << 20
"""That are gathered for one fit."""

_SPAN = 0.6  # of the fold step; an output that has covered less has not folded
_STRIDE = 8  # samples between two looks at that span
_BEFORE = 16 * WINDOW  # samples that are kept from before it was covered
_FIRST = 2 * WINDOW  # samples after it at which the first review falls; twice as many for the next
_ENOUGH = 1 << 16  # samples after which a fit is no longer repeated from its start
_DECIDED = 1 << 15  # and after which a board that shows no circuit is believed
_SLOW = 0.1  # of that span, from one look to the next
_DECIDING_FOLDS = 8
_LEAST_FOLDS = 3  # of every ADC, for a first fit while more samples are coming
_BATCH = 1 << 15  # samples for each later fit
_SAME_ZERO = 0.05  # of the fold step
_LONG_REST = 1 << 24


@dataclass(slots=True)
class CircuitLearning:
    """A follower's complete state.

    Attributes:
        runs: The (ADCs, n) readings that have been gathered, as the parts of each unbroken run.
        extremes: The least and the largest reading of one ADC, until they show a fold.
        due: The samples that are still to be gathered for the next review. 0 until that fold.
        seen: The samples that have been gathered since that fold.
        resting, rest: Samples to let pass before gathering: from now, and after the next review.
        is_needed: Whether the board has shown that no modulo operation describes it.
        is_complete: Whether `adcs` rest on enough samples to be built on.
    """

    runs: list[list[Floats]] = field(default_factory=list)
    extremes: tuple[float, float] = (np.inf, -np.inf)
    due: int = 0
    seen: int = 0
    resting: int = 0
    rest: int = _BATCH
    adcs: Calibration | None = None
    is_needed: bool = False
    is_complete: bool = False
    zero_from_edges: bool = True


class CircuitFollower:
    """Call `gather` with the stream's readings, and `review` whenever it `is_due`.

    Args:
        start: The ADCs as stated or calibrated.
        is_wanted: Whether to fit any board. If not, only one that needs it is fitted.
        is_calibrated: Whether `start` has been measured.
        longest_rest: The most samples between two fits.

    Attributes:
        problem: Why the latest review has failed.
    """

    def __init__(
        self,
        start: Calibration,
        input_: Expectation,
        names: list[str],
        *,
        is_wanted: bool,
        is_calibrated: bool,
        longest_rest: int,
    ) -> None:
        self._start, self._input, self._names = start, input_, names
        self._is_wanted, self._longest_rest = is_wanted, whole_windows(longest_rest)
        self._finest, self._span = int(start.fold_step.argmin()), _SPAN * start.fold_step.min()
        self._has_no_other_way = may_read_alike(start, input_) and not is_calibrated
        known = bool(start.circuits)
        self.state = CircuitLearning(adcs=start if known else None, is_complete=known)
        self.problem = ""

    @property
    def is_due(self) -> bool:
        """Whether enough has been gathered."""
        return self.state.due == 0 < self.state.seen

    def room(self, volts: Floats) -> int:
        """How many of these (ADCs, n) readings can be gathered at once: whole windows, or all."""
        state = self.state
        if limit := state.resting or state.due:
            return min(whole_windows(limit), volts.shape[1])
        some = self._some(volts)
        low = np.fmin.accumulate(np.append(state.extremes[0], some))
        high = np.fmax.accumulate(np.append(state.extremes[1], some))
        covered = np.flatnonzero(high - low > self._span)
        ends = whole_windows(_STRIDE * (int(covered[0]) - 1) + 1) if len(covered) else np.inf
        return int(min(ends, volts.shape[1]))

    def gather(self, volts: Floats, *, resumes: bool) -> None:
        """Take readings for which there is `room`. If it `resumes`, they start another run."""
        state, count = self.state, volts.shape[1]
        if state.resting:
            state.resting = max(state.resting - count, 0)
            return
        if resumes or not state.runs:
            state.runs.append([])
        if state.due:
            state.runs[-1].append(volts.copy())
            state.due, state.seen = max(state.due - count, 0), state.seen + count
            return
        state.runs = [[np.hstack([*state.runs[-1], volts[:, -_BEFORE:]])[:, -_BEFORE:]]]
        some = self._some(volts)
        low = float(np.fmin.reduce(some, initial=state.extremes[0]))
        high = float(np.fmax.reduce(some, initial=state.extremes[1]))
        state.extremes = low, high
        if high - low > self._span:
            state.due = _BATCH if state.adcs else _FIRST

    def review(self) -> Progress:
        """Learn from what has been gathered."""
        state = self.state
        runs = [np.hstack(parts) for parts in state.runs]
        if state.adcs and state.is_complete:
            progress = self._follow(state.adcs, runs)
            state.is_complete = progress is not Progress.LEARNED or state.adcs.level_doubt < SURE
            is_new = progress in (Progress.DRIFTED, Progress.LEARNED)
            state.rest = min(_BATCH if is_new else 4 * state.rest, self._longest_rest)
            self._start_again(state.rest)
            return progress
        progress = self._learn(runs, _LEAST_FOLDS)
        if state.adcs and state.seen >= _ENOUGH and state.adcs.level_doubt < SURE:
            state.is_complete = True
            self._start_again(state.rest)
        elif progress is Progress.STEADY and not state.adcs:
            self._start_again(_LONG_REST)
        elif state.seen >= (
            MOST_SAMPLES // 2 if state.adcs or state.is_needed or self._is_slow(runs) else _DECIDED
        ):
            state.rest = min(4 * state.rest, _LONG_REST)
            self._start_again(0 if state.adcs or state.is_needed else state.rest)
        else:
            state.runs, state.due = [[run] for run in runs], state.seen
        return progress

    def has_folded(self, volts: Floats) -> bool:
        """Whether these (ADCs, n) readings cover so much that they may hold a fold."""
        some = self._some(volts)
        return bool(np.fmax.reduce(some) - np.fmin.reduce(some) > self._span)

    def is_needed_for(self, runs: list[Floats]) -> bool:
        """Whether these runs show a board that no modulo operation describes."""
        seen = self._glance(runs)
        return bool(seen and seen.needs_a_circuit)

    def learn_from(self, runs: list[Floats], skipped: int) -> Progress:
        """Learn from a capture before it is streamed. The runs follow `skipped` quiet samples."""
        state, progress = self.state, self._learn(runs, 1) if runs else Progress.WAITING
        count = sum(run.shape[1] for run in runs)
        for share in (2, 4):  # an ADC may have failed later on
            is_open = not state.adcs and progress is not Progress.STEADY
            if is_open and count > share * _BEFORE:
                problem, progress = self.problem, self._learn(_first(runs, count // share), 1)
                self.problem = problem
        if state.adcs or not state.is_needed:
            state.is_complete = progress is Progress.LEARNED
            state.rest = max(state.rest, count)
            self._start_again(whole_windows(skipped + count))
        return progress

    def _some(self, volts: Floats) -> Floats:
        """Readings of the ADC that folds most often. One that is absurd counts as missing."""
        some = volts[self._finest, ::_STRIDE]
        return np.where(np.abs(some) < 1e9, some, np.nan)

    def _glance(self, runs: list[Floats]) -> Jumps | None:
        return jumps_in([run[[self._finest]] for run in runs])[0] if runs else None

    def _is_slow(self, runs: list[Floats]) -> bool:
        """Whether a board that is to be learned has had too little time to fold."""
        moves = np.abs(np.diff(self._some(runs[-1])))
        return self._is_wanted and bool(np.sum(moves < _SLOW * self._span) > 0.9 * len(moves))

    def _start_again(self, rest: int) -> None:
        state = self.state
        state.runs, state.extremes, state.seen, state.resting = [], (np.inf, -np.inf), 0, rest

    def _learn(self, runs: list[Floats], least_folds: int) -> Progress:
        """`STEADY` says that there is no more to learn, even if nothing has been."""
        state, before = self.state, self.state.adcs
        if not (self._is_wanted or state.is_needed):
            seen = self._glance(runs)
            if not (seen and seen.needs_a_circuit and seen.folds >= least_folds):
                is_clear = seen and seen.folds >= _DECIDING_FOLDS
                return Progress.STEADY if is_clear else Progress.WAITING
        jumps = jumps_in(runs)
        shows = any(each and each.needs_a_circuit and each.folds >= least_folds for each in jumps)
        state.is_needed = shows or (state.is_needed and not all(jumps))
        folds = min(each.folds if each else 0 for each in jumps)
        is_sought = state.is_needed or bool(before) or self._has_no_other_way
        if 0 < folds < least_folds or (
            not is_sought and folds <= _DECIDING_FOLDS * (least_folds - 1)
        ):
            return Progress.WAITING  # too few for a fit, or to show uneven steps or skew
        try:
            fit = fit_stated(self._start, runs, jumps, self._input, self._names)
        except InputError as error:
            self.problem = str(error)
            return Progress.FAILED if state.is_needed and folds and not before else Progress.WAITING
        if not (state.is_needed or before or (fit.is_white and (is_sought or fit.has_flaws))):
            return Progress.STEADY if folds >= 4 * _DECIDING_FOLDS else Progress.WAITING
        state.adcs, state.zero_from_edges = _with_zero_of(before, fit.adcs), fit.zero_from_edges
        is_news = not before or before.level_doubt >= SURE > fit.adcs.level_doubt
        return Progress.LEARNED if is_news else Progress.DRIFTED

    def _follow(self, adcs: Calibration, runs: list[Floats]) -> Progress:
        try:
            fit = refit(adcs, runs, self._input)
        except InputError:
            # The decoder reports a faulty ADC. A board that was changed is sound, and is learned.
            has_changed = self._learn(runs, _LEAST_FOLDS) in (Progress.DRIFTED, Progress.LEARNED)
            return Progress.LEARNED if has_changed else Progress.WAITING
        self.state.adcs = fit.adcs
        levels = [
            sum(len(each.deviations) for each in found.circuits) for found in (adcs, fit.adcs)
        ]
        return Progress.DRIFTED if levels[1] > levels[0] else Progress.STEADY


def _with_zero_of(before: Calibration | None, adcs: Calibration) -> Calibration:
    """Keep a zero that differs only by the error of finding it, or the signal would have a step."""
    if before is None:
        return adcs
    moved = before.offset - adcs.offset
    if np.any(np.abs(moved) > _SAME_ZERO * adcs.fold_step):
        return adcs
    return adcs.shifted(complex(*np.linalg.lstsq(adcs.directions, moved)[0]))


def _first(runs: list[Floats], count: int) -> list[Floats]:
    starts = np.cumsum([0, *(run.shape[1] for run in runs[:-1])])
    return [
        run[:, : count - start] for run, start in zip(runs, starts, strict=True) if start < count
    ]
