"""Find each sample's value, and the probability that it is wrong."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from core.flags import UNMODELLED
from core.stream import FaultNotice, Outcome, Results, StreamDecoder, StreamState
from hil.formatting import shared_noise, si
from hil.pipeline.notices import report_fault, report_signal
from hil.pipeline.samples import Samples
from hil.pipeline.stage import Stage, StageSettings


class Decode(Stage):
    """Passes the readings through a `StreamDecoder`, and keeps each block until its results come.

    If the ADCs are learned from the stream, a block brings them as an earlier stage has them.
    """

    def __init__(self, settings: StageSettings) -> None:
        super().__init__(settings)
        bench, decoding = settings.bench, settings.decoding
        bench.check_method(bench.method, calibrated=decoding.calibrated or bench.self_calibrate)
        self.hold = sum(decoding.waits) + decoding.wait_for_counting(settings.adcs)
        self._decoder = StreamDecoder(decoding)
        self._waiting: list[Samples] = []

    def compile(self) -> None:
        self._decoder.compile()

    @classmethod
    def notes(cls, settings: StageSettings) -> Iterator[str]:
        bench = settings.bench
        if not settings.decoding.stated.all() and len(bench.channels) > 1:
            shared = f"; {shared_noise(bench.noun)}" if len(bench.channels) == 2 else ""
            yield f"sigma is estimated from the data{shared}"
        if bench.beyond_range:
            yield (
                "the signal is followed in time; its mean is assumed to lie within "
                f"{si(bench.moduli.range / 2, 'V')} of {si(bench.expected_mean.real, 'V')}"
            )

    @property
    def waiting(self) -> Sequence[Samples]:
        return self._waiting

    def state(self) -> tuple[StreamState, list[Samples]]:
        return self._decoder.state, self._waiting

    def resume(self, state: tuple[StreamState, Sequence[Samples]]) -> None:
        self._decoder = StreamDecoder(self.settings.decoding, state[0])
        self._waiting = list(state[1])

    def process(self, block: Samples, span: slice) -> Iterator[Samples]:
        block = block[span]
        if not block.count:
            yield block
            return
        self._waiting.append(block)
        adcs = block.adcs if self.settings.learns else self.settings.adcs
        outcomes = list(self._decoder.feed(block.readings, adcs))
        yield from self._finished(
            [*outcomes, *(self._decoder.finish() if block.ends_burst else ())]
        )

    def flush(self) -> Iterator[Samples]:
        yield from self._finished(self._decoder.finish())

    def _finished(self, outcomes: Iterable[Outcome]) -> Iterator[Samples]:
        """Report the notices, and yield the waiting samples that now have their results."""
        parts: list[Results] = []
        for outcome in outcomes:
            if isinstance(outcome, Results):
                parts.append(outcome)
            elif isinstance(outcome, FaultNotice):
                report_fault(outcome, self.settings)
            else:
                report_signal(outcome, self.settings)
        for is_counted, group in groupby(parts, lambda part: part.readings is not None):
            alike = list(group)
            yield from map(self._with, alike if is_counted else [Results.join(alike)])

    def _with(self, found: Results) -> Samples:
        block = self._take(len(found.values))
        if found.readings is not None:
            block = replace(block, corrected=found.readings, is_counted=True)
        if block.raw.flags is not None:  # the device knows these readings to be bad
            found.flags[:] |= block.flags
            np.maximum(found.p_wrong, UNMODELLED, out=found.p_wrong, where=block.flags != 0)
        adcs = self._decoder.adcs
        return replace(
            block, values=found.values, p_wrong=found.p_wrong, flags=found.flags, adcs=adcs
        )

    def _take(self, count: int) -> Samples:
        taken: list[Samples] = []
        while count:
            block = self._waiting.pop(0)
            if block.count > count:
                self._waiting.insert(0, block[count:])
            taken.append(block[:count])
            count -= taken[-1].count
        return Samples.join(taken)
