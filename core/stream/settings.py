"""How a stream is decoded, and how long its results wait."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.adcs import Calibration
from core.arrays import WINDOW, Array, Bools, Floats, pair_up
from core.counting import counter
from core.decoding.box import Box, Expectation
from core.decoding.rules import Rules
from core.trust.error_model import ErrorModel
from core.trust.periods import bound_for_wrapping
from core.trust.sample_decoder import SampleDecoder

_HOLD = 8 * WINDOW  # samples that the tracker may go back, to learn from or to find a lock
_HOLD_IN_A_FILE = 64 * WINDOW
_LEVEL_AFTER_A_FAULT = WINDOW  # the mean is known from before, so the delay need not grow
_PATTERNS_FROM = 1 / 7  # of the rate; a wider band needs a longer probe to tell its patterns
_LEVEL_WINDOW = (18 * WINDOW, 256 * WINDOW)  # samples from which a level is first decided
_LEVEL_CYCLES = 144  # of a stated bandwidth, within those limits
_LEVEL_S = 0.25
_PROMPT_S = 0.05  # the most that tracking delays a live bench that states no bandwidth
_CHUNK = (8 * WINDOW, 512 * WINDOW)  # samples that are counted at a time, if 50 ms is not within
_LONE_CHUNK = 1 << 18  # in a file, so that its first samples get their level from many more


@dataclass(frozen=True)
class StreamSettings:
    """How a stream is decoded. Most names are those of the bench file; volts and Hz.

    Attributes:
        adcs: As calibrated, or else as stated.
        stated: (ADCs,) whose sigma is known, and not guessed.
        calibrated: Whether the ADCs are measured, and so are not exactly their moduli.
        beyond_range: Whether single samples cannot give the input.
        live: Whether somebody is waiting for the results.
    """

    adcs: Calibration
    stated: Bools
    sample_rate: float = 1.0
    calibrated: bool = False
    method: str = "mle"
    max_input: float | None = None
    centered: bool = True
    threads: int = 1
    track: bool = True
    bandwidth: float | None = None
    beyond_range: bool = False
    signal_mean: complex | None = None
    suspect_above: float = 0.01
    self_calibrate: bool = False
    live: bool = False

    @property
    def tracks(self) -> bool:
        """Whether the signal is tracked. The paper's other methods are there to be compared."""
        return self.track and self.method == "mle"

    @cached_property
    def rules(self) -> Rules:
        """For single samples."""
        limit = self.max_input
        if self.beyond_range and not self.self_calibrate:
            limit = bound_for_wrapping(self.adcs, limit)
        calibrated = self.calibrated or self.self_calibrate
        return Rules(
            calibrated,
            self.method,
            limit,
            self.centered,
            self.threads,
            self.tracks,
            self.beyond_range,
        )

    @cached_property
    def box(self) -> Box:
        """The bound on the input."""
        return Box.of(self.adcs.moduli, self.adcs.axes, self.max_input, self.centered)

    @cached_property
    def expectation(self) -> Expectation:
        """What is known of the input."""
        beyond_range, live = self.beyond_range, self.live
        return Expectation.of(self.box, self.signal_mean, beyond_range=beyond_range, live=live)

    @cached_property
    def chunk(self) -> int:
        """The least number of samples whose folds are counted at a time."""
        if self.live:
            return int(np.clip(_PROMPT_S * self.sample_rate, *_CHUNK))
        return _LONE_CHUNK if self.beyond_range else _CHUNK[1]

    def wait_for_counting(self, adcs: Calibration) -> int:
        """The most samples that a result waits for its folds to be counted."""
        return sum(counter.chunking(adcs, self.chunk)) if adcs.circuits and self.tracks else 0

    @cached_property
    def waits(self) -> tuple[int, int]:
        """The most samples that a result waits for: in the tracker, and for its level."""
        if not self.rules.track:
            return 0, 0
        if self.beyond_range and not self.live:
            return _HOLD_IN_A_FILE, _LEVEL_WINDOW[1]
        if self.beyond_range:
            seconds = max(_LEVEL_CYCLES / (self.bandwidth or np.inf), _LEVEL_S)
            is_narrow = (self.bandwidth or np.inf) < _PATTERNS_FROM * self.sample_rate
            window = int(np.clip(seconds * self.sample_rate, *_LEVEL_WINDOW))
            return _HOLD - 2 * WINDOW if is_narrow else 2 * _HOLD, window
        allowed = _HOLD + _LEVEL_AFTER_A_FAULT
        if self.live and not self.bandwidth:
            allowed = min(allowed, int(_PROMPT_S * self.sample_rate))
        return min(allowed, _HOLD), max(allowed - _HOLD, 0)

    def errors_modulo_scale(self, volts: Floats) -> Array:
        """(L, n) outputs that differ between the pairs, modulo M, by their errors alone."""
        if len(self.adcs.moduli) == 1:
            return pair_up(volts, 1)
        return SampleDecoder(ErrorModel(self.adcs), self.rules).errors_modulo_scale(volts)
