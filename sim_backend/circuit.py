"""A modulo ADC as it is built: two comparators step a counter, whose DAC is subtracted.

Between two samples the input is a straight line. The input itself passes without delay, so the
simulator's truth is the input as the board's output stage sees it.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import ArrayLike

from core import InputError
from core.arrays import Floats

FOLD_TIME = 0.5e-6
"""Seconds: 5 samples at 10 MS/s."""

CIRCUIT_BITS = 7
"""Per fold step. An 8-bit scope gives about this, with the trace on five of its eight divisions."""

LONGEST_FOLD = 1e5
"""Samples."""

_POINTS = 1 << 13  # of the table of a fold's response
_DECAYS = 14  # time constants after which less than 1e-6 of a fold is left
_MOST_DECAYS_PER_PERIOD = 30  # the table must resolve the one, and span the other


@dataclass(frozen=True, slots=True, kw_only=True)
class CircuitValues:
    """Seconds and volts. A field that is `ArrayLike` is one number for all ADCs, or one per ADC.

    Attributes:
        delay: From the output's crossing of a comparator's level until the DAC changes.
        slew_time: What one fold step takes at the op-amp's slew limit.
        ringing_period, ringing_decay: The op-amp's ringing, and its time constant.
        filter_time: The time constant of the output's filter and the scope's bandwidth.
        hold_off: The least time from one count to the next.
        overlap: How far the comparators lie apart, beyond one fold step.
        output_limit: The output clips at ± this from its middle.
        counter_bits: The counter stops at −2^(bits−1) and at 2^(bits−1) − 1.
        bit_errors: Of each of the DAC's bits, from the lowest; (bits,) or (ADCs, bits).
    """

    delay: float
    slew_time: float
    ringing_period: float
    ringing_decay: float
    filter_time: float
    hold_off: float
    overlap: ArrayLike
    output_limit: ArrayLike
    counter_bits: int
    bit_errors: ArrayLike

    @classmethod
    def typical(
        cls,
        steps: Floats,
        *,
        fold_time: float = FOLD_TIME,
        counter_bits: int = 4,
        bit_tolerance: float = 0.002,
        seed: int = 0,
    ) -> CircuitValues:
        """Plausible values for ADCs with these fold steps, volts. They are not measured.

        Each bit of the DAC is off by up to ±`bit_tolerance` of its own weight.
        """
        weights = np.outer(steps, 2.0 ** np.arange(counter_bits))
        errors = np.random.default_rng([seed, 5]).uniform(-1, 1, weights.shape)
        return cls(
            delay=0.4 * fold_time,
            slew_time=2 / 3 * fold_time,
            ringing_period=0.66 * fold_time,
            ringing_decay=0.18 * fold_time,
            filter_time=0.12 * fold_time,
            hold_off=1.8 * fold_time,
            overlap=0.04 * steps,
            output_limit=0.8 * steps,
            counter_bits=counter_bits,
            bit_errors=bit_tolerance * weights * errors,
        )

    def levels(self, steps: Floats) -> Floats:
        """(ADCs, 2^bits) what each DAC subtracts at each count, from the lowest; volts."""
        bits, shape = self.counter_bits, np.shape(self.bit_errors)
        if shape not in ((bits,), (len(steps), bits)):
            raise InputError(f"bit_errors needs {bits} numbers, or that many for each input")
        weights = np.outer(steps, 2.0 ** np.arange(bits)) + np.asarray(self.bit_errors)
        codes = np.arange(1 << bits) >> np.arange(bits)[:, None] & 1
        levels: Floats = weights @ codes - weights[:, -1:]
        return levels

    def response(self) -> tuple[Floats, float]:
        """The share of a fold that is done at evenly spaced times, and their spacing, seconds."""
        from sim_backend.circuit_kernel import step_response  # Numba is slow to import

        slowest = max(self.ringing_decay, self.filter_time)
        interval = (self.slew_time + _DECAYS * slowest) / _POINTS
        if min(self.ringing_period, self.ringing_decay) < _MOST_DECAYS_PER_PERIOD * interval:
            raise InputError(
                "circuit: ringing_period and ringing_decay must be at least "
                f"{_MOST_DECAYS_PER_PERIOD * interval:.2g} s beside the other times"
            )
        times = self.slew_time, self.ringing_period, self.ringing_decay, self.filter_time
        return step_response(_POINTS, *(time / interval for time in times)), interval


class CircuitModel:
    """The loops of a bank of ADCs with these fold `steps`, volts, sampled at `sample_rate` Hz."""

    def __init__(self, values: CircuitValues, steps: Floats, sample_rate: float) -> None:
        for name in ("overlap", "output_limit"):
            if np.shape(getattr(values, name)) not in ((), steps.shape):
                raise InputError(f"{name} needs one number or {len(steps)}, one per input")
        times = [getattr(values, field.name) for field in fields(values) if field.type == "float"]
        if max(times) * sample_rate > LONGEST_FOLD:
            raise InputError(f"circuit: no time may be longer than {LONGEST_FOLD:,.0f} samples")
        self.values = values
        self._response, interval = values.response()
        # The comparators look at the output ahead of its filter.
        delay = max(values.delay - values.filter_time, 0.0)
        self._times = tuple(sample_rate * time for time in (interval, delay, values.hold_off))
        self._levels = values.levels(steps) / steps[:, None]
        self._trips = 0.5 + np.asarray(values.overlap) / steps / 2
        self._limits = (np.asarray(values.output_limit) / steps)[:, None]
        self.restart()

    def restart(self) -> None:
        """Let the next input find every loop settled, as after a long time."""
        from sim_backend.circuit_kernel import new_state

        self._states = [new_state() for _ in self._levels]

    def outputs(self, inputs: Floats, noise: Floats) -> Floats:
        """The outputs for the next (ADCs, n) inputs, all in fold steps from the output's middle.

        The `noise` is that of the scope, so the comparators do not see it.
        """
        from sim_backend.circuit_kernel import run_loop

        loops = zip(inputs, self._levels, self._trips, self._states, strict=True)
        folded = [run_loop(*loop, self._response, *self._times) for loop in loops]
        outputs: Floats = np.clip(folded + noise, -self._limits, self._limits)
        return outputs
