"""Tracking an input that single samples can tell, as it lies within their range.

The estimates are mostly right, so the model is learned from them. Where it predicts too little,
they are improved by the search of single samples instead.
"""

from dataclasses import dataclass, field

import numpy as np

from core.arrays import WINDOW, Array, Complexes, Singles, whole_windows
from core.tracking import signal_model
from core.tracking.beam import Beam
from core.tracking.board import Record
from core.tracking.candidates import Stretch
from core.tracking.signal_model import SignalModel, flat_band
from core.tracking.tracker import HISTORY, TRUSTED, Search, Tracker, TrackerState

_FIRST_LOCK = 4 * WINDOW  # samples that the first model is learned from, if they can wait
_USEFUL = 8.0  # the bound on the input over the error from both sides, from which tracking gains
_FOLLOWS = 3.5  # and over the prediction's error, from which a lock holds
_FEW = 0.02  # the share of doubtful estimates that does not hinder learning
_NARROW = 5.0  # the least fold step over the prediction's error, from which no search is needed
_SEARCHED_AT_START = 16  # samples of a run, before which a predictor has little to go on
_LONGEST_SEARCH = 1 << 14  # between two tries for a lock, while samples are doubtful
_DOUBTFUL = 1e-6  # the mean p_wrong from which they are
_TRIED = 8 * WINDOW
_ROUNDS = 3  # of tracking and learning again, where the estimates are too poor to learn from
_WIDER_THAN_STATED = 10.0  # the stated band's error over what it should be, which is reported
_CREST = 1.5  # the bound on the input over the rms of a stated band; a tone has 1.4


@dataclass(slots=True)
class BoundedState(TrackerState):
    """The state of a `BoundedTracker`.

    Attributes:
        history, history_doubt: The latest values before `given_out`, and their `p_wrong`.
        searched, search_until: The samples between these are still to be searched.
    """

    history: Complexes = field(default_factory=lambda: np.empty(0, complex))
    history_doubt: Singles = field(default_factory=lambda: np.empty(0, np.float32))
    searched: int = 0
    search_until: int = 0

    @classmethod
    def new(cls, hold: int) -> "BoundedState":
        """For the start of a stream."""
        return cls(due=max(min(hold, _FIRST_LOCK) // WINDOW, 1) * WINDOW)


class BoundedTracker(Tracker):
    """Corrects wrong estimates, and notices an input that leaves the range.

    Attributes:
        beyond_range: Volts: how far the input has gone beyond it, or 0. The caller resets it.
        is_too_wide: Whether the signal was wider than its stated bandwidth. The same.
    """

    longest_patience = 1 << 14
    state: BoundedState

    def __init__(
        self, board: Record, hold: int, bandwidth: float | None, state: BoundedState
    ) -> None:
        super().__init__(board, hold, bandwidth)
        self.state = state
        self.beyond_range, self.is_too_wide = 0.0, False
        self._search: Search | None = None
        self._fed_from = 0

    def feed(self, samples: Stretch, search: Search | None = None) -> list[Stretch]:
        self._search, self._fed_from = search, self.state.end
        final = super().feed(samples)
        self._search = None
        return final

    def expect_errors(self) -> None:
        """Try for a lock soon, because the ADCs' errors have changed."""
        state = self.state
        if not state.beam:
            state.due = min(state.due, whole_windows(state.end + max(self.hold, WINDOW)))

    def _recent(self, stop: int) -> tuple[Complexes, Singles]:
        """The latest values before `stop`, with NaN for those not trusted; and their `p_wrong`."""
        state = self.state
        values, doubt = state.history, state.history_doubt
        if stop > state.given_out:
            held = self._span(max(state.given_out, stop - HISTORY), stop)
            values, doubt = _latest(values, held.values), _latest(doubt, held.p_wrong)
        return trusted(values, doubt), doubt

    def _give_out(self, stop: int) -> None:
        state = self.state
        if stop > state.given_out:
            final, state.given_out = self._span(state.given_out, stop), stop
            state.history = _latest(state.history, final.values)
            state.history_doubt = _latest(state.history_doubt, final.p_wrong)
            self._ready.append(final)

    def _prepare(self) -> None:
        state = self.state
        if not (state.beam and state.model) or not self._is_narrow(state.model):
            state.search_until = max(state.search_until, state.due)
        start = max(state.searched, state.position, self._fed_from)
        if start < (stop := min(state.search_until, state.end)):
            state.searched = stop
            if self._search:
                fed = slice(start - self._fed_from, stop - self._fed_from)
                self._search(self._span(start, stop), fed)

    def _is_narrow(self, model: SignalModel) -> bool:
        return bool(_NARROW * model.error < self.board["least_step"])

    def _is_useful(self, model: SignalModel) -> bool:
        half = self.board["half"]
        return bool(_FOLLOWS * model.error < half and _USEFUL * model.interpolation_error < half)

    def _final_until(self) -> int:
        state = self.state
        if state.beam:
            self._note_peak(state.beam)
            return state.position - state.beam.open
        return max(state.position, min(state.end, state.due - self.hold))

    def _may_lock_at_end(self) -> bool:
        return self._final_until() < self.state.end and self.state.clock < self.state.end

    def _seek_lock(self) -> None:
        state = self.state
        start = min(self._final_until(), state.clock)
        values, doubt = self._recent(state.clock)
        model = self._model_for(values)
        held = self._span(max(start, state.clock - _TRIED), state.clock)
        if np.count_nonzero(held.p_wrong >= TRUSTED) > _FEW * len(held.values):
            model = self._tried_out(model, held)
        if model and self._is_useful(model):
            self._begin(self._new_beam(model, start), model, start)
            return
        state.position = start
        if doubt.mean() > _DOUBTFUL:
            state.interval = min(state.interval, _LONGEST_SEARCH)
        self._plan_review()

    def _tried_out(self, learned: SignalModel | None, held: Stretch) -> SignalModel | None:
        """A better model, where the estimates are too doubtful to learn from or to judge one by.

        Each model tracks a copy of the `held` samples. The one with the most evidence gives
        better values, from which the next model is learned.
        """
        models, best, most = [learned, self._band(), self.state.model], learned, 0.0
        for _ in range(_ROUNDS):
            before = most
            for model in filter(None, models):
                if model.error < self.board["half"] / 2:
                    trial, beam = held.copy(), Beam.start(model)
                    beam.advance(self.board, trial, 0, len(trial.values), closes=True)
                    if beam.log_evidence > most:
                        best, most, tracked = model, beam.log_evidence, trial
            if most == before:
                break
            models = [self._model_for(trusted(tracked.values, tracked.p_wrong))]
        return best

    def _review(self, beam: Beam) -> None:
        state = self.state
        model = self._model_for(self._recent(state.position - beam.open)[0])
        if model and self._is_useful(model):
            state.model = model
            beam.use(model)
            self._plan_review()
        else:
            self._advance(beam, state.position, closes=True)
            self._drop(beam)

    def _drop(self, beam: Beam) -> None:
        state = self.state
        state.beam = None
        self._note_peak(beam)
        state.due = whole_windows(max(state.position + 2 * state.patience, state.clock + 1))
        state.patience = min(4 * state.patience, self.longest_patience)
        state.interval = state.patience

    def _next_run(self) -> None:
        state = self.state
        if state.beam and state.model:
            self._note_peak(state.beam)
            state.beam = self._new_beam(state.model, 0)
        state.history = _latest(state.history, np.full(1, np.nan, complex))
        state.history_doubt = _latest(state.history_doubt, np.zeros(1, np.float32))
        state.due = max(state.due, state.end + WINDOW)
        state.search_until = max(state.search_until, state.end + _SEARCHED_AT_START)

    def _note_peak(self, beam: Beam) -> None:
        self.beyond_range, beam["peak"] = max(self.beyond_range, float(beam["peak"])), 0.0

    def _band(self) -> SignalModel | None:
        return stated_band(self.board, self.bandwidth) if self.bandwidth else None

    def _model_for(self, values: Complexes) -> SignalModel | None:
        band, noise = self._band(), float(self.board["noise"])
        if (
            band
            and len(errors := band.errors(values[-HISTORY // 4 :], self.board["axes"])) > WINDOW
        ):
            self.is_too_wide |= signal_model.typical(errors) > _WIDER_THAN_STATED * band.error
        return signal_model.best_model(
            values,
            int(self.board["axes"]),
            [band, self.state.model],
            noise / 4,
            noise,
            has_spikes=True,
        )


def stated_band(board: Record, bandwidth: float) -> SignalModel:
    """The model of a signal that may fill the board's box, and ± that share of the rate."""
    return flat_band(bandwidth, float(board["half"]) / _CREST, float(board["noise"])).shortened()


def trusted(values: Complexes, p_wrong: Singles) -> Complexes:
    """The values, with NaN for those that are too doubtful to learn from."""
    return np.where(p_wrong < TRUSTED, values, np.nan)


def _latest(kept: Array, new: Array) -> Array:
    return np.concatenate([kept[max(len(kept) + len(new) - HISTORY, 0) :], new[-HISTORY:]])
