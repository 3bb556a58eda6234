"""The simulated bench as one more `Device`."""

import math
from collections.abc import Iterator
from threading import Event, Lock

import numpy as np

from core import InputError
from core.arrays import Array, Floats
from firmware_interface import DeviceInfo, RawBlock
from firmware_interface.pacing import Pacer, block_size_for
from sim_backend.adc import AdcModel
from sim_backend.reference import ReferenceModel
from sim_backend.stimuli import Stimulus


class SimulatedDevice:
    """Plays a stimulus through the ADC model.

    Args:
        stimulus: The input's shape.
        adcs: The converters.
        peak: The input's largest |Re| or |Im|, volts.
        sample_rate: Hz. Default: the rate of the stimulus's file.
        realtime: Whether to keep to the sample rate, or run as fast as the blocks are taken.
        block_size: Samples per block. The samples themselves do not depend on it.
        reference: A converter that sees the input unfolded. Its rows follow those of the ADCs.
        iq_exchanged: Whether the cables of I and Q are crossed on their way to the board. The
            truth and the reference are what arrives there.
    """

    def __init__(
        self,
        stimulus: Stimulus,
        adcs: AdcModel,
        *,
        peak: float,
        sample_rate: float | None = None,
        realtime: bool = False,
        block_size: int | None = None,
        reference: ReferenceModel | None = None,
        iq_exchanged: bool = False,
    ) -> None:
        rate = sample_rate or stimulus.sample_rate
        if rate is None:
            raise InputError(f"{stimulus.name} does not state its rate; set sample_rate")
        if iq_exchanged and adcs.real:
            raise InputError("iq_exchanged: a real signal has no I and Q")
        self.stimulus, self.adcs, self.peak = stimulus, adcs, peak
        self.iq_exchanged = iq_exchanged
        self.sample_rate, self.realtime, self.reference = rate, realtime, reference
        self._block_size = block_size
        self._position = 0
        self._changing = Lock()

    def open(self) -> DeviceInfo:
        """Describe the simulated bench."""
        notes = []
        if (recorded := self.stimulus.sample_rate) not in (None, self.sample_rate):
            notes.append(
                f"{self.stimulus.name} was recorded at {recorded:g} Hz and is played, "
                f"sample for sample, at the bench's {self.sample_rate:g} Hz"
            )
        return DeviceInfo(
            identity=f"simulator playing {self.stimulus.name}",
            sample_rate=self.sample_rate,
            live=self.realtime and self.stimulus.length is None,
            notes=tuple(notes),
        )

    def outputs(self) -> tuple[Floats, Floats]:
        """The middle and the width of what each row is meant to read, volts."""
        adcs, steps = self.adcs, self.adcs.fold_steps
        middles = adcs.flaws.per_adc(len(steps))["offset"][:, 0] + (
            0 if adcs.centered else steps / 2
        )
        if (reference := self.reference) is None:
            return middles, steps
        each = np.ones(reference.axes)
        return np.append(middles, reference.offset * each), np.append(steps, reference.width * each)

    def take(self, count: int) -> RawBlock:
        """Return the next `count` samples at once; fewer at the end of a file."""
        with self._changing:
            return self._take(count)

    def _take(self, count: int) -> RawBlock:
        if self.stimulus.length is not None:
            count = max(0, min(count, self.stimulus.length - self._position))
        truth = self.peak * self._render(self._position, count)
        skews = self.adcs.flaws.per_adc(len(self.adcs.fold_steps))["skew"][:, 0]
        seen = np.array([self._late(skew, count) for skew in skews]) if skews.any() else truth
        volts = self.adcs.convert(seen)
        if reference := self.reference:
            volts = np.vstack([volts, reference.convert(self._late(reference.delay, count))])
        self._position += count
        return RawBlock(volts, truth=truth)

    def _render(self, start: int, count: int) -> Array:
        samples = self.stimulus.render(start, count)
        return samples.imag + 1j * samples.real if self.iq_exchanged else samples

    def _late(self, skew: float, count: int) -> Array:
        """The next `count` samples of the input, as seen `skew` samples late."""
        from core.analysis.interpolation import REACH, taps_for

        whole = math.ceil(skew)
        if whole == skew or not count:
            return self.peak * self._render(self._position - whole, count)
        padded = self._render(self._position - whole - REACH, count + 2 * REACH)
        return np.asarray(self.peak * np.convolve(padded, taps_for(whole - skew), "valid"))

    def change(self, stimulus: Stimulus, adcs: AdcModel, peak: float) -> None:
        """Go on with these from the next block. Any thread may call it."""
        with self._changing:
            self.stimulus, self.adcs, self.peak = stimulus, adcs, peak
            adcs.restart()

    def skip(self, count: int) -> None:
        """Let `count` samples of the stimulus go by unconverted."""
        self._position += count
        if count:
            self.adcs.restart()

    def blocks(self, stop: Event) -> Iterator[RawBlock]:
        """Yield blocks until the stimulus ends or `stop` is set."""
        pacer = Pacer(self.sample_rate)
        size = self._block_size or block_size_for(self.sample_rate, self.realtime)
        while True:
            if self.realtime:
                pacer.wait(size, stop)
            if stop.is_set() or not (block := self.take(size)).count:
                return
            yield block

    def close(self) -> None:
        """There is nothing to let go of."""
