"""Decoding during a fault: with the remaining pairs if they can, and otherwise not at all."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from core.adcs import Calibration
from core.arrays import Floats
from core.decoding.interface import Decoded
from core.decoding.lattice import CalibratedDecoder
from core.flags import Flag
from core.trust.error_model import ErrorModel
from core.trust.faults import Diagnosis, Notice
from core.trust.periods import bound_for_wrapping
from core.trust.sample_decoder import Estimates, Rules
from core.trust.single import read_single

Follow = Callable[[Floats, bool], Iterator[Estimates | Notice]]
"""As `Tracker.follow`."""


class Fallback:
    """Decodes without the pair that is named in `blame`.

    Args:
        track: Starts a tracker for two or more pairs, which have errors and faults of their own.

    Attributes:
        goes_on: Whether the remaining pairs can tell apart all inputs within the bound.
    """

    def __init__(
        self,
        adcs: Calibration,
        rules: Rules,
        blame: Diagnosis | None,
        track: Callable[[list[int], Rules], Follow],
    ) -> None:
        pairs = []
        if blame and blame.named:
            blamed = {row // adcs.axes for row in blame.suspects}
            pairs = [pair for pair in range(len(adcs.moduli)) if pair not in blamed]
        self.goes_on, self._rows = _cover(adcs, rules, pairs), adcs.rows_of(pairs)
        self._in_time = rules.in_time and bool(pairs) and (rules.wraps or not self.goes_on)
        self._several: Follow | None = None
        self._single = None
        self._marked: tuple[ErrorModel | None, ErrorModel | None] = None, None
        if self._in_time:
            limit = rules.max_input or adcs.moduli.input_limit(rules.centered)
            bound = bound_for_wrapping(adcs.of_pairs(pairs), limit)
            self.goes_on, rules = False, replace(rules, max_input=bound, wraps=True)
            if len(pairs) == 1:
                alone = ErrorModel(adcs.of_pairs(pairs))
                self._several = lambda volts, _: iter([read_single(alone, volts)])
        if (self.goes_on or self._in_time) and len(pairs) > 1:
            self._several = track(pairs, replace(rules, method="mle"))
        if self.goes_on and len(pairs) == 1:
            self._single = CalibratedDecoder(adcs, rules.max_input, rules.centered, pairs=pairs)

    def follow(
        self, volts: Floats, decoded: Decoded, model: ErrorModel, resumes: bool
    ) -> Iterator[Estimates | Notice]:
        """Judge (ADCs, n) readings. `decoded` is what all the ADCs together make of them."""
        if self._several:
            yield from self._follow_several(self._several, volts, resumes)
            return
        flag, p_wrong = Flag.MISFIT, 1.0
        if self._single:
            # One pair has nothing to check it, so each of its glitches is a wrong sample.
            decoded, flag = self._single.decode_adcs(volts), Flag.DEGRADED
            p_wrong = float(model.outliers[self._rows, -1].sum())
        flags = np.where(np.isnan(decoded.values), Flag.MISSING.value, flag.value).astype(np.uint8)
        doubt = np.maximum(decoded.p_wrong, np.float32(p_wrong))
        yield Estimates(decoded.values, doubt, decoded.misfit, flags, None)

    def _follow_several(
        self, follow: Follow, volts: Floats, resumes: bool
    ) -> Iterator[Estimates | Notice]:
        for outcome in follow(np.ascontiguousarray(volts[self._rows]), resumes):
            if isinstance(outcome, Estimates):
                flags = outcome.flags | np.uint8(Flag.DEGRADED)
                yield replace(outcome, flags=flags, model=self._for_following(outcome.model))
            elif outcome.blame:
                suspects = tuple(self._rows[row] for row in outcome.blame.suspects)
                yield replace(outcome, blame=replace(outcome.blame, suspects=suspects))

    def _for_following(self, model: ErrorModel | None) -> ErrorModel | None:
        """The remaining pairs' model with their `rows`, if they must be followed in time."""
        if not self._in_time or model is None:
            return None
        if model is not self._marked[0]:
            own = range(len(self._rows)) if model.rows is None else model.rows
            self._marked = model, replace(model, rows=tuple(self._rows[row] for row in own))
        return self._marked[1]


def compile_fallback(adcs: Calibration, rules: Rules, volts: Floats) -> None:
    """Compile the decoder that a fault would call for, on any (ADCs, n) readings."""
    pairs = list(range(1, len(adcs.moduli)))
    if not _cover(adcs, rules, pairs):
        return
    if len(pairs) == 1:
        CalibratedDecoder(adcs, pairs=pairs).decode_adcs(volts)
    else:
        replace(rules, method="mle").decoder(adcs.of_pairs(pairs)).decode_adcs(
            volts[adcs.rows_of(pairs)]
        )


def _cover(adcs: Calibration, rules: Rules, pairs: list[int]) -> bool:
    wanted = rules.max_input or adcs.moduli.input_limit(rules.centered)
    return bool(pairs) and wanted <= adcs.moduli.input_limit(rules.centered, pairs)
