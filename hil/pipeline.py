"""From raw blocks to results. `run`, `demo` and `decode` all go through here."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri

from core import Decoded, Decoder, Flag
from core.arrays import Bytes
from firmware_interface import RawBlock
from firmware_interface.device import missing_samples
from hil.bench import Bench
from hil.results import ResultBlock

MAX_BLOCK = 1 << 16

_FALSE_MISFITS = 1e-9  # per sample, if the noise is as stated
_HARMLESS_NOISE = 0.01  # in M: however low sigma is set, noise like this is no sign of a fault


@dataclass(frozen=True, slots=True)
class Step:
    """The same samples before and after."""

    raw: RawBlock
    result: ResultBlock


class Pipeline:
    """Decodes, numbers and flags the samples of one stream."""

    def __init__(self, bench: Bench, sample_rate: float) -> None:
        self._bench, self._sample_rate = bench, sample_rate
        sigma = [pair.sigma for pair in bench.pair]
        self._decoder = Decoder(bench.moduli, sigma, bench.centered, bench.threads)
        freedom = len(bench.inputs) - len(bench.pair[0].inputs)
        allowance = max(1.0, (_HARMLESS_NOISE * bench.scale) ** 2 / np.mean(np.square(sigma)))
        self._misfit_limit = float(chdtri(freedom, _FALSE_MISFITS) * allowance)
        self._next_sample = self._burst = 0
        # Compile now, while no source is waiting.
        self._decoder.decode_adcs(np.zeros((len(bench.inputs), 1)))

    def run(self, blocks: Iterable[RawBlock]) -> Iterator[Step]:
        """Yield every sample of `blocks`, in order, at most `MAX_BLOCK` at a time."""
        for block in blocks:
            for start in range(0, max(block.count, 1), MAX_BLOCK):
                yield self._step(block[start : start + MAX_BLOCK], block.count - start)

    def _step(self, raw: RawBlock, samples_since: int) -> Step:
        decoded = self._decoder.decode_adcs(raw.volts)
        flags = self._judge(raw, decoded)
        if raw.resumes and self._next_sample:
            flags[:1] |= Flag.RESUMED.value
            self._burst += raw.new_burst
        first_sample = self._next_sample + missing_samples(raw.gaps)
        self._next_sample = first_sample + raw.count
        result = ResultBlock(
            values=decoded.values,
            p_wrong=decoded.p_wrong,
            flags=flags,
            first_sample=first_sample,
            sample_rate=self._sample_rate,
            time=raw.arrived - samples_since / self._sample_rate,
            burst=self._burst,
            gaps=raw.gaps,
        )
        return Step(raw, result)

    def _judge(self, raw: RawBlock, decoded: Decoded) -> Bytes:
        """Flag the samples, and raise `p_wrong` where the model that gave it does not hold."""
        flags = np.zeros(raw.count, np.uint8) if raw.flags is None else raw.flags.copy()
        if raw.flags is not None or not decoded.misfit.max(initial=0) <= self._misfit_limit:
            flags[np.isnan(decoded.misfit)] |= Flag.MISSING.value
            flags[decoded.misfit > self._misfit_limit] |= Flag.MISFIT.value
            unmodelled = np.flatnonzero(flags)
            decoded.p_wrong[unmodelled] = np.maximum(decoded.p_wrong[unmodelled], 0.5)
        flags[decoded.p_wrong > self._bench.suspect_above] |= Flag.SUSPECT.value
        return flags
