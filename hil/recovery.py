"""Everything that is done to consecutive readings at one noise level: decode, judge, repair."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import chdtri

from core import CalibratedDecoder, Calibration, Decoded, Flag, InputError, Repairer, make_decoder
from core.arrays import Array, Bytes, Complexes, Floats, Singles
from core.baselines import AnyDecoder
from core.repair import MAX_BANDWIDTH
from core.stuck import WINDOW, StuckDetector, input_limit_of
from firmware_interface import RawBlock
from hil.bench import Bench

HARMLESS_NOISE = 0.01
"""In M. However low sigma is set, noise like this is no sign of a fault."""

_FALSE_MISFITS = 1e-9  # per sample, if the noise is as stated
_UNMODELLED = np.float32(0.5)  # p_wrong where the noise model does not hold
_BORNE_OUT = np.float32(1e-5)  # p_wrong where the neighbours agree; above their measured failures
_DOUBTFUL = 0.05
_NEIGHBOURHOOD, _CROWD = 17, 4  # this many misfits among so many samples condemn the rest


@dataclass(slots=True)
class Recovered:
    """The results for a span of samples.

    Attributes:
        readings: (ADCs, n) volts, with skew and nonlinearity corrected.
        out_of_band: How many lay where the signal was wider than the stated bandwidth.
    """

    values: Complexes
    p_wrong: Singles
    flags: Bytes
    readings: Floats
    out_of_band: int = 0


def repairs(bench: Bench, sample_rate: float) -> bool:
    """Whether the bench's signal is oversampled enough for repair."""
    return bench.bandwidth is not None and bench.bandwidth <= MAX_BANDWIDTH * sample_rate


class Recovery:
    """Uses the calibrated decoder if `adcs` were `measured`, and otherwise the plain one."""

    def __init__(self, bench: Bench, sample_rate: float, adcs: Calibration, measured: bool) -> None:
        self._bench, self.adcs = bench, adcs
        if measured and bench.method != "mle":
            raise InputError(f"the {bench.method} method cannot use a calibration; only mle can")
        self._decoder: AnyDecoder = (
            CalibratedDecoder(adcs, bench.max_input, bench.centered, bench.threads)
            if measured
            else make_decoder(
                bench.method, bench.moduli, adcs.pair_sigma, bench.centered, bench.threads
            )
        )
        self._repairer = None
        if bench.bandwidth and repairs(bench, sample_rate):
            self._repairer = Repairer(adcs, bench.bandwidth / sample_rate, bench.max_input)
        self._spare_decoders: dict[tuple[int, ...], CalibratedDecoder | None] = {}
        freedom = len(adcs.sigma) - adcs.axes
        allowance = max(1.0, float((HARMLESS_NOISE * bench.scale) ** 2 / np.mean(adcs.sigma**2)))
        self._misfit_limit = float(chdtri(freedom, _FALSE_MISFITS)) * allowance
        self.mean_misfit_limit = (
            float(chdtri(freedom * WINDOW, _FALSE_MISFITS)) / WINDOW * allowance
        )

    def recover(self, raw: RawBlock, span: slice, detector: StuckDetector) -> Recovered:
        """Recover `span` of a block; its other samples serve as neighbours."""
        volts = self.adcs.correct(raw.volts)
        decoded = self._decoder.decode_adcs(volts)
        given = np.zeros(raw.count, np.uint8) if raw.flags is None else self._deskewed(raw.flags)
        flags = self._judge(decoded, given.copy())
        result = Recovered(decoded.values[span], decoded.p_wrong[span], flags[span], volts[:, span])
        if self._repairer:
            self._repair(self._repairer, volts, decoded, span, result)
        if result.flags.any():
            _condemn_neighbours(result)
        if (stuck := detector.follow(result.readings, decoded.misfit[span])) is not None:
            self._go_on_without(stuck, given[span], result)
        result.flags[result.p_wrong > self._bench.suspect_above] |= Flag.SUSPECT.value
        return result

    def limit_without(self, stuck_pairs: set[int]) -> float:
        """The bound on |Re| and |Im|, volts, that the other pairs cover."""
        others = [pair for pair in range(len(self._bench.pair)) if pair not in stuck_pairs]
        return input_limit_of(self._bench.moduli, others) * (1 if self._bench.centered else 2)

    def compile_spare_decoder(self, volts: Floats) -> None:
        """Compile what a stuck pair would call for, so that it does not stall the stream."""
        if decoder := self._spare_decoder(tuple(range(1, len(self._bench.pair)))):
            decoder.decode_adcs(volts)

    def _deskewed(self, flags: Bytes) -> Bytes:
        """A device's flag does not say which input it is for, so it follows them all."""
        moved = np.zeros_like(flags)
        for delay in set(self.adcs.delays):
            kept = flags[max(delay, 0) : max(len(flags) + min(delay, 0), 0)]
            moved[max(-delay, 0) :][: len(kept)] |= kept
        return moved

    def _judge(self, decoded: Decoded, flags: Bytes) -> Bytes:
        """Add to the flags, and raise `p_wrong` where the model that gave it does not hold."""
        if flags.any() or not decoded.misfit.max(initial=0) <= self._misfit_limit:
            flags[np.isnan(decoded.values)] |= Flag.MISSING.value
            flags[decoded.misfit > self._misfit_limit] |= Flag.MISFIT.value
            np.maximum(decoded.p_wrong, _UNMODELLED, out=decoded.p_wrong, where=flags != 0)
        return flags

    def _repair(
        self, repairer: Repairer, volts: Floats, decoded: Decoded, span: slice, result: Recovered
    ) -> None:
        found = repairer.repair(volts, decoded.values, decoded.p_wrong > _DOUBTFUL, span)
        result.values, result.out_of_band = found.values, int(np.count_nonzero(found.out_of_band))
        np.minimum(result.p_wrong, _BORNE_OUT, out=result.p_wrong, where=found.confirmed)
        np.maximum(result.p_wrong, _UNMODELLED, out=result.p_wrong, where=found.unresolved)
        result.p_wrong[found.repaired] = _BORNE_OUT
        result.flags[found.repaired] &= ~Flag.MISFIT.value & 0xFF
        result.flags[found.repaired] |= Flag.REPAIRED.value

    def _go_on_without(self, stuck: Array, given: Bytes, result: Recovered) -> None:
        by_pair = stuck.reshape(len(self._bench.pair), self.adcs.axes, -1).sum(axis=1) > 0
        patterns = 2 ** np.arange(len(by_pair)) @ by_pair
        result.out_of_band = 0
        for pattern in np.unique(patterns[patterns != 0]):
            samples = np.flatnonzero(patterns == pattern)
            decoder = self._spare_decoder(tuple(np.flatnonzero(~by_pair[:, samples[0]]).tolist()))
            if decoder is None:
                result.p_wrong[samples] = 1
                result.flags[samples] |= Flag.MISFIT.value
                continue
            decoded = decoder.decode_adcs(result.readings[:, samples])
            result.flags[samples] = self._judge(decoded, given[samples]) | Flag.DEGRADED.value
            result.values[samples], result.p_wrong[samples] = decoded.values, decoded.p_wrong

    def _spare_decoder(self, pairs: tuple[int, ...]) -> CalibratedDecoder | None:
        bench = self._bench
        if pairs not in self._spare_decoders:
            stuck = set(range(len(bench.pair))) - set(pairs)
            self._spare_decoders[pairs] = (
                CalibratedDecoder(self.adcs, bench.max_input, bench.centered, pairs=pairs)
                if pairs and bench.input_limit <= self.limit_without(stuck)
                else None
            )
        return self._spare_decoders[pairs]


def _condemn_neighbours(result: Recovered) -> None:
    """Where many samples misfit, those that fit do so by chance."""
    misfits = result.flags & Flag.MISFIT.value != 0
    windows = np.pad(misfits, (0, -len(misfits) % WINDOW)).reshape(-1, WINDOW).astype(np.uint8)
    nearby = convolve1d(windows, np.ones(_NEIGHBOURHOOD), axis=1).ravel()[: len(misfits)]
    crowded = (nearby >= _CROWD) & (result.flags & Flag.REPAIRED.value == 0)
    result.flags[crowded] |= Flag.MISFIT.value
    np.maximum(result.p_wrong, _UNMODELLED, out=result.p_wrong, where=crowded)
