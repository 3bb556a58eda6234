"""Choose the fold counts of an oversampled signal by following it in time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np

from core import Flag
from core.arrays import Bools, Bytes, Complexes, Singles
from core.compiling import compiled
from core.sequence.beam_kernel import CORRECTED, FOLLOWED, OUTLIER, UNKNOWN
from core.sequence.follower import Followed, Follower, Given, Progress, delay_for
from core.sequence.level import add_cycle, means_of, settled_mean
from core.sequence.model import Model
from core.trust.error_model import ErrorModel
from core.trust.sample_decoder import UNMODELLED
from core.trust.screen import WINDOW, unusual_limit
from hil.formatting import si
from hil.pipeline.samples import Samples
from hil.pipeline.stage import Stage, StageSettings

# The level is first decided from one window of samples.
_WINDOW_CYCLES = 144  # its least length, in cycles of the bandwidth
_WINDOW_S = 0.25  # its least length, in seconds
_WINDOW_SAMPLES = (1152, 16_384)  # the limits on that length
_WINDOW_IN_RANGE = 64  # within the range it is needed only after a fault, so keep the delay short
_REPEAT_S = 30.0
_LONG_LOST = 256  # samples in one block
_KEPT_WINDOWS = 1024
_BEFORE_A_FAULT = 4  # windows that may be wrong before it is noticed


@dataclass(slots=True)
class Following:
    """The stage's state.

    Attributes:
        ready: Results for the next samples.
        ahead: How many of the next samples have been fed.
        belief: That under which they were.
        means: Volts, of the latest sound windows within the range. They give the level later, if
            too few pairs are left.
    """

    progress: Progress = field(default_factory=Progress)
    ready: list[Followed] = field(default_factory=list)
    ahead: int = 0
    belief: ErrorModel | None = None
    means: Complexes = field(default_factory=lambda: np.empty(0, complex))


class Follow(Stage):
    """Follows the signal in time.

    Beyond the range, it gives every value. Within the range, it is idle until a sample is suspect.
    It then corrects what `Repair` could not, detects an input that leaves the range, and continues
    when too few pairs are left.
    """

    def __init__(self, settings: StageSettings) -> None:
        super().__init__(settings)
        bench = self._bench = settings.bench
        bench.check_following(settings.sample_rate, settings.adcs)
        seconds = max(_WINDOW_CYCLES / (bench.bandwidth or math.inf), _WINDOW_S)
        window = int(np.clip(seconds * settings.sample_rate, *_WINDOW_SAMPLES)) // WINDOW * WINDOW
        self._window = window if bench.beyond_range else _WINDOW_IN_RANGE
        self.reach = delay_for(self._window)
        self._model_for = lru_cache(maxsize=2)(self._make_model)
        self.resume(Following())

    @classmethod
    def is_needed(cls, settings: StageSettings) -> bool:
        return settings.rules.in_time

    @classmethod
    def notes(cls, settings: StageSettings) -> Iterator[str]:
        if (bench := settings.bench).beyond_range:
            yield (
                "the signal is followed in time; its mean is assumed to lie within "
                f"{si(bench.moduli.range / 2, 'V')} of {si(bench.expected_mean.real, 'V')}"
            )

    def compile(self) -> None:
        self._new_follower(ErrorModel(self.settings.adcs)).compile()
        values, p_wrong, flags = (
            np.empty(0, complex),
            np.empty(0, np.float32),
            np.empty(0, np.uint8),
        )
        _replace_all(values, p_wrong, flags, np.empty(0, bool), values, p_wrong, flags)
        add_cycle(values, means_of(values, WINDOW))

    def state(self) -> Following:
        return self._state

    def resume(self, state: Following) -> None:
        self._state = replace(state, ready=list(state.ready))
        self._state.progress.held = list(state.progress.held)
        self._follower = self._new_follower(state.belief or ErrorModel(self.settings.adcs))

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        state = self._state
        for part, belief in block.by_belief(slice(span.start + state.ahead, block.count)):
            self._feed(block, part, belief)
        state.ahead = block.count - span.stop
        if state.ahead < self.reach:
            self._end_run()
        block = block[span]
        if not block.count:
            yield block
            return
        found, state.ready = Followed.first_of(state.ready, block.count)
        yield self._merged(block, found) if found.is_news else block

    def _make_model(self, belief: ErrorModel) -> Model:
        return Model(
            belief.adcs, (self._bench.bandwidth or 0) / self.settings.sample_rate, self._bench.box
        )

    def _new_follower(self, belief: ErrorModel) -> Follower:
        rests = not self._bench.beyond_range and belief.rows is None
        model, mean = self._model_for(belief), self._bench.expected_mean
        if belief.rows and not self._bench.beyond_range:
            # The rule for the level was not meant for so short a range, so it needs evidence.
            self._state.progress.wanders = True
            seen = settled_mean(self._state.means[:-_BEFORE_A_FAULT])
            mean = seen if seen is not None and self._bench.signal_mean is None else mean
        return Follower(model, self._window, mean, self._state.progress, rests=rests)

    def _feed(self, block: Samples, part: slice, belief: ErrorModel | None) -> None:
        state, before = self._state, self._state.belief
        state.belief = current = belief or before or ErrorModel(self.settings.adcs)
        if current.rows != (before.rows if before else None):
            self._end_run()
            self._follower = self._new_follower(current)
        elif current is not before:
            self._follower.change(self._model_for(current))
        doubt, flags = block.p_wrong[part], block.flags[part]
        if self._follower.rests:
            fit = doubt <= self._bench.suspect_above
            troubled = ~fit | block.restless[part]
            if belief is None:
                fit = troubled = np.zeros_like(fit)  # during a fault nothing is corrected
            else:
                self._keep_means(block.values[part])
        else:
            fit = _fits(block.misfit[part], current) & (flags & _UNFIT == 0)
            troubled = ~fit
        hints = block.values[part]
        if belief is None and not self._follower.rests:
            hints = np.full_like(hints, np.nan)  # during a fault there is nothing to search for
        volts = block.readings[:, part]
        volts = volts if current.rows is None else volts[list(current.rows)]
        state.ready += self._follower.feed(Given(volts, hints, doubt, fit, troubled))

    def _keep_means(self, values: Complexes) -> None:
        means = means_of(np.ascontiguousarray(values), WINDOW)
        kept = np.concatenate([self._state.means, means[np.isfinite(means)]])
        self._state.means = kept[-_KEPT_WINDOWS:]

    def _end_run(self) -> None:
        self._state.ready += self._follower.finish()

    def _merged(self, block: Samples, found: Followed) -> Samples:
        values, p_wrong, flags = block.values.copy(), block.p_wrong.copy(), block.flags.copy()
        merged = replace(block, values=values, p_wrong=p_wrong, flags=flags)
        for part, belief in block.by_belief(slice(0, block.count)):
            if belief is None:
                continue
            if self._bench.beyond_range or belief.rows:
                self._take_all(merged[part], found[part])
            else:
                self._correct(merged[part], found[part], belief)
        self._report(found)
        return merged

    def _take_all(self, block: Samples, found: Followed) -> None:
        """Replace a block's results, in place."""
        distrusted = _distrusted(block)
        arrays = (block.values, block.p_wrong, block.flags)
        _replace_all(*arrays, distrusted, found.values, found.p_wrong, found.status)
        if np.count_nonzero(found.status == UNKNOWN) > min(_LONG_LOST, block.count / 2):
            self._warn(
                "bandwidth",
                "the signal cannot be followed: it is wider than "
                f"{si(self._bench.bandwidth, 'Hz')}, larger than max_input, or too noisy",
            )

    def _correct(self, block: Samples, found: Followed, belief: ErrorModel) -> None:
        """Improve a block's results, in place."""
        bench, followed = self._bench, (found.status >= FOLLOWED) & ~np.isnan(block.values)
        moved = followed & (np.abs(found.values - block.values) > bench.moduli.scale)
        suspect, outside = block.p_wrong > bench.suspect_above, followed & found.outside
        # A spike on which all ADCs agree may be true. It stays, and stays suspect.
        spike = (found.status == OUTLIER) & _fits(block.misfit, belief)
        corrected = moved & suspect & ~(outside | spike) & (found.p_wrong < UNMODELLED)
        block.values[corrected] = found.values[corrected]
        block.flags[corrected] |= Flag.REPAIRED.value
        checked = (found.status != OUTLIER) & ~_distrusted(block) & ~outside
        surer = (
            followed & suspect & checked & (corrected | ~moved) & (found.p_wrong < block.p_wrong)
        )
        block.p_wrong[surer] = found.p_wrong[surer]
        block.flags[surer & (block.p_wrong < UNMODELLED)] &= ~np.uint8(Flag.MISFIT)
        np.maximum(block.p_wrong, UNMODELLED, out=block.p_wrong, where=moved & ~(surer | suspect))
        np.maximum(block.p_wrong, found.level_doubt, out=block.p_wrong)
        block.p_wrong[outside] = 1
        if np.any(outside & (found.doubt < bench.suspect_above)):
            peak = np.abs(found.values[outside].view(float)).max()
            self._warn(
                "beyond_range",
                f"the input has left the range, and reached {si(peak, 'V')}; those samples are "
                "marked suspect. To recover them, raise max_input to the input's largest value",
            )

    def _report(self, found: Followed) -> None:
        if found.too_large:
            self._warn("beyond_range", "the signal swings far beyond max_input; raise max_input")
        elif found.moved:
            self._warn(
                "level",
                "the DC level has been corrected, now that the signal's mean is known",
                about="corrected",
            )
        elif self._bench.beyond_range and found.level_doubt.max() > self._bench.suspect_above:
            self._warn(
                "level",
                "the DC level may be wrong by a multiple of the range, so samples are marked "
                "suspect: the signal's mean is not known yet, or is far from signal_mean. State "
                "signal_mean, or take a longer capture",
            )

    def _warn(self, kind: str, message: str, about: str = "") -> None:
        self.settings.events.report("warning", kind, message, every=_REPEAT_S, about=about)


_MISSING = Flag.MISSING.value
_MISFIT = Flag.MISFIT.value
_REPAIRED = Flag.REPAIRED.value
_UNFIT = np.uint8(Flag.MISSING | Flag.CLIPPED | Flag.MISFIT)


@compiled(_nrt=False)  # counting references would take most of its time
def _replace_all(
    values: Complexes, p_wrong: Singles, flags: Bytes, distrusted: Bools,
    found: Complexes, doubt: Singles, status: Bytes,
) -> None:  # fmt: skip
    for n in range(len(values)):
        is_missing, is_outlier = np.isnan(values[n].real), status[n] == OUTLIER
        if not (is_missing or np.isnan(found[n].real)):
            values[n] = found[n]
        least = 1.0 if is_missing else UNMODELLED if distrusted[n] or is_outlier else 0.0
        p_wrong[n] = max(doubt[n], least)
        if is_outlier and not flags[n] & _MISSING:
            flags[n] |= _MISFIT
        elif not distrusted[n]:
            flags[n] &= ~_MISFIT
        if status[n] == CORRECTED:
            flags[n] |= _REPAIRED


def _fits(misfit: Singles, belief: ErrorModel) -> Bools:
    return misfit <= (unusual_limit(belief.freedom) if belief.freedom else 1.0)


def _distrusted(block: Samples) -> Bools:
    """Samples that the device doubts, or that lie in a window which disagrees as a whole."""
    troubled = (block.flags & Flag.MISFIT.value != 0) & (block.misfit == 0)
    distrusted: Bools = troubled | (block.raw.flag_bytes != 0)
    return distrusted
