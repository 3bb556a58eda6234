"""From raw blocks to results. `run`, `demo` and `decode` all go through here.

Every decision depends on the samples and their places alone, never on the blocks that they came
in or on the clock. That is why a recording decodes again bit for bit.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from core import Calibration, Flag, repair
from core.arrays import Floats
from core.display import reduce_to_columns
from core.stuck import WINDOW, StuckDetector
from firmware_interface import RawBlock
from firmware_interface.device import missing_samples
from hil.bench import Bench
from hil.context import with_context
from hil.events import EventLog
from hil.formatting import si
from hil.noise_tracking import NoiseTracker
from hil.recovery import Recovered, Recovery, repairs
from hil.results import ResultBlock

MAX_BLOCK = 1 << 16
COLUMNS = 320

_REPEAT_S = 30.0


@dataclass(frozen=True)
class Step:
    """The same samples before and after. `readings` are the raw ones as the decoder took them."""

    raw: RawBlock
    readings: Floats
    result: ResultBlock

    @cached_property
    def columns(self) -> Floats:
        """The results' extremes in at most `COLUMNS` columns, as `reduce_to_columns` gives them."""
        width = max(1, -(-self.result.count // COLUMNS))
        columns: Floats = reduce_to_columns(self.result.values, self.result.flags, width)
        return columns

    def __getitem__(self, span: slice) -> "Step":
        return Step(self.raw[span], self.readings[:, span], self.result[span])


class Pipeline:
    """Decodes, repairs, numbers and flags the samples of one stream.

    Attributes:
        delay: The most samples that must follow one before it is put out.
    """

    def __init__(
        self,
        bench: Bench,
        sample_rate: float,
        calibration: Calibration | None = None,
        events: EventLog | None = None,
    ) -> None:
        self._bench, self._sample_rate, self._calibration = bench, sample_rate, calibration
        self._events = events or EventLog()
        self._reach = repair.REACH * repairs(bench, sample_rate)
        if calibration:
            self._reach += _whole_windows(int(np.abs(calibration.delays).max()))
        self.delay = self._reach + WINDOW - 1
        self._next_sample = self._burst = 0
        self._recovery = self._recovery_for(NoiseTracker(bench, sample_rate).sigma)
        self._compile()

    @property
    def sigma(self) -> Floats:
        """The noise per pair, volts, that is being decoded with."""
        return self._recovery.adcs.pair_sigma

    def notes(self) -> Iterator[str]:
        """What a user should know about how this bench is decoded."""
        bench = self._bench
        if repairs(bench, self._sample_rate):
            yield f"repair is on; it holds results back by {self.delay} samples at most"
        elif bench.bandwidth:
            yield f"repair is off: it needs a bandwidth within {repair.MAX_BANDWIDTH} of the rate"
        if self._tracks_noise():
            even = "; two pairs cannot be told apart, so they share it" * (len(bench.pair) == 2)
            yield f"sigma is estimated from the data{even}"

    def run(self, blocks: Iterable[RawBlock]) -> Iterator[Step]:
        """Yield every sample of `blocks`, in order, at most `MAX_BLOCK` at a time.

        Another call goes on with the numbering, and otherwise starts afresh.
        """
        noise = NoiseTracker(self._bench, self._sample_rate) if self._tracks_noise() else None
        if noise:
            blocks = noise.start(blocks)
        sigma = None
        detector = self._detector()
        for held, turn in with_context(blocks, self._reach, WINDOW):
            start = turn.start
            while True:
                if noise and noise.sigma is not sigma:
                    self._recovery = self._recovery_for(sigma := noise.sigma)
                    detector.misfit_limit = self._recovery.mean_misfit_limit
                size = min(MAX_BLOCK, _whole_windows(noise.due)) if noise else MAX_BLOCK
                step = self._step(held, slice(start, min(start + size, turn.stop)), detector)
                if noise:
                    noise.take(step.raw.volts)
                yield step
                if (start := start + size) >= turn.stop:
                    break

    def _tracks_noise(self) -> bool:
        return not self._calibration and any(pair.sigma is None for pair in self._bench.pair)

    def _recovery_for(self, sigma: Floats) -> Recovery:
        bench = self._bench
        adcs = self._calibration or Calibration.nominal(bench.moduli, sigma, real=bench.is_real)
        return Recovery(bench, self._sample_rate, adcs, measured=self._calibration is not None)

    def _detector(self) -> StuckDetector:
        bench = self._bench
        return StuckDetector(bench.moduli, len(bench.inputs), self._recovery.mean_misfit_limit)

    def _compile(self) -> None:
        """Compile the kernels now, while no source is waiting."""
        silence = RawBlock(np.zeros((len(self._bench.inputs), 4 * WINDOW)))
        found = self._recovery.recover(silence, slice(0, silence.count), self._detector())
        reduce_to_columns(found.values, found.flags, 1)
        self._recovery.compile_spare_decoder(silence.volts)

    def _step(self, held: RawBlock, span: slice, detector: StuckDetector) -> Step:
        first = max(0, span.start - self._reach)
        context = held[first : span.stop + self._reach]
        was_stuck = detector.stuck
        found = self._recovery.recover(
            context, slice(span.start - first, span.stop - first), detector
        )
        later = (held.count - span.stop) / self._sample_rate
        raw = replace(held[span], arrived=held.arrived - later)
        if raw.resumes and self._next_sample:
            found.flags[:1] |= Flag.RESUMED.value
            self._burst += raw.new_burst
        first_sample = self._next_sample + missing_samples(raw.gaps)
        self._next_sample = first_sample + raw.count
        self._report(found, was_stuck, detector)
        result = ResultBlock(
            values=found.values,
            p_wrong=found.p_wrong,
            flags=found.flags,
            first_sample=first_sample,
            sample_rate=self._sample_rate,
            time=raw.arrived - raw.count / self._sample_rate,
            burst=self._burst,
            gaps=raw.gaps,
        )
        return Step(raw, found.readings, result)

    def _report(self, found: Recovered, was_stuck: np.ndarray, detector: StuckDetector) -> None:
        bench = self._bench
        if found.out_of_band:
            message = (
                f"the signal is wider than the stated bandwidth of {si(bench.bandwidth, 'Hz')}, "
                "or too many samples are wrong, so nothing is repaired there"
            )
            self._events.report("warning", "bandwidth", message, every=_REPEAT_S)
        if len(rows := np.flatnonzero(detector.seen & ~was_stuck)):
            pairs = {int(row) // len(bench.pair[0].inputs) for row in np.flatnonzero(detector.seen)}
            limit = self._recovery.limit_without(pairs)
            outcome = (
                "going on with the other pairs"
                if bench.input_limit <= limit
                else f"the other pairs cover only ±{si(limit, 'V')}, less than max_input, "
                "so the samples are marked suspect"
            )
            names = ", ".join(bench.inputs[row] for row in rows)
            which = ", ".join(f"{pair + 1} ({bench.pair[pair].modulus})" for pair in sorted(pairs))
            message = f"pair {which} is stuck, on {names}; {outcome}"
            self._events.report("error", "stuck", message, every=1.0)
        if detector.seen.any() and not detector.stuck.any():
            self._events.report("info", "unstuck", "all pairs move again", every=1.0)


def _whole_windows(samples: int) -> int:
    return -(-samples // WINDOW) * WINDOW
