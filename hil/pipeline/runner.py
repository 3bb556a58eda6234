"""Numbering a stream's samples, and moving them through the stages."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from core import Calibration
from core.arrays import WINDOW
from firmware_interface import RawBlock
from firmware_interface.device import missing_samples
from hil.bench import Bench
from hil.pipeline import assembly
from hil.pipeline.checkpoint import Checkpoint
from hil.pipeline.samples import Samples
from hil.pipeline.stage import StageSettings
from hil.stream.events import EventLog
from hil.stream.neighbours import NeighbourBuffer

MAX_BLOCK = 1 << 16


class Pipeline:
    """The stages of one stream, each behind a buffer that gives it the neighbours it needs.

    Args:
        live: Whether somebody is waiting for the results. If not, they may be held back longer.

    Attributes:
        delay: The most samples that must follow one before it is put out.
    """

    def __init__(
        self,
        bench: Bench,
        sample_rate: float,
        calibration: Calibration | None = None,
        events: EventLog | None = None,
        *,
        live: bool = False,
    ) -> None:
        self._settings = StageSettings(bench, sample_rate, calibration, events or EventLog(), live)
        self._next_sample = self._burst = 0
        self._stages = assembly.stages_for(self._settings)
        self._buffers = [
            NeighbourBuffer[Samples](stage.reach, stage.window) for stage in self._stages
        ]
        self.delay = sum(stage.reach + stage.hold for stage in self._stages) + WINDOW - 1

    def compile(self) -> None:
        """Compile all that any sample could need."""
        for stage in self._stages:
            stage.compile()

    def checkpoint(self) -> Checkpoint:
        """Its state now. Call it only while `run` is waiting for its next block."""
        waiting: list[RawBlock] = []
        for stage, buffer in zip(self._stages, self._buffers, strict=True):
            before = [buffer.held.raw[buffer.done :]] if buffer.held else []
            waiting = [*(block.raw for block in stage.waiting), *before, *waiting]
        return Checkpoint(
            self._next_sample,
            self._burst,
            [buffer.held for buffer in self._buffers],
            [buffer.done for buffer in self._buffers],
            [stage.state() for stage in self._stages],
            waiting,
        )

    def resume(self, checkpoint: Checkpoint) -> None:
        """Go on from the checkpoint of a pipeline with the same settings."""
        self._next_sample, self._burst = checkpoint.next_sample, checkpoint.burst
        for place, (stage, buffer) in enumerate(zip(self._stages, self._buffers, strict=True)):
            buffer.held, buffer.done = checkpoint.held[place], checkpoint.done[place]
            stage.resume(checkpoint.states[place])

    def notes(self) -> Iterator[str]:
        """What a user should know about how this bench is decoded."""
        for stage in assembly.STAGES:
            yield from stage.notes(self._settings)
        if self._settings.live and self.delay >= WINDOW:
            yield (
                f"results are delayed by up to {self.delay} samples, because each needs later ones"
            )

    def look_ahead(self, blocks: Callable[[], Iterable[RawBlock]]) -> None:
        """Before `run`, let the stages read a capture that `blocks` gives anew at each call."""
        adcs = len(self._settings.bench.inputs)
        for stage in self._stages:
            stage.look_ahead(lambda: (replace(b, volts=b.volts[:adcs]) for b in blocks()))

    def run(self, blocks: Iterable[RawBlock]) -> Iterator[Samples]:
        """Yield every sample of `blocks`, in order, at most `MAX_BLOCK` at a time."""
        for raw in blocks:
            if raw.resumes:
                yield from self._flush()
            for block in _cut(self._number(raw)):
                yield from self._push(0, [block])
        yield from self._flush()

    def _number(self, raw: RawBlock) -> Samples:
        if raw.new_burst and self._next_sample:
            self._burst += 1
        first_sample = self._next_sample + missing_samples(raw.gaps)
        self._next_sample = first_sample + raw.count
        rate, references = self._settings.sample_rate, len(self._settings.bench.reference)
        return Samples(raw, first_sample, rate, self._burst, raw.flag_bytes, references=references)

    def _push(self, place: int, blocks: Iterable[Samples]) -> Iterator[Samples]:
        """Give blocks to the stage at `place`, and yield what comes out of the last stage."""
        for block in blocks:
            if place == len(self._stages):
                yield from _cut(block)
            else:
                yield from self._process(place, self._buffers[place].push(block))

    def _flush(self) -> Iterator[Samples]:
        for place, buffer in enumerate(self._buffers):
            yield from self._process(place, buffer.flush())
            yield from self._push(place + 1, self._stages[place].flush())

    def _process(self, place: int, ready: Iterable[tuple[Samples, slice]]) -> Iterator[Samples]:
        for block, span in ready:
            yield from self._push(place + 1, self._stages[place].process(block, span))


def _cut(block: Samples) -> Iterator[Samples]:
    """Cut a block into parts of at most `MAX_BLOCK`. An empty one stays, as it may carry a gap."""
    for start in range(0, max(block.count, 1), MAX_BLOCK):
        yield block[start : start + MAX_BLOCK]
