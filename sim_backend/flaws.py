"""How real modulo ADCs differ from perfect ones."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from core import InputError
from core.arithmetic.folding import Folding
from core.arrays import Floats

REALISTIC_NOISE = 0.003
"""Of the fold step."""

REALISTIC_BITS = 12


@dataclass(frozen=True, slots=True, kw_only=True)
class Flaws:
    """Each field is one number for all ADCs, or one per ADC: I₁, Q₁, I₂, Q₂….

    Attributes:
        fold_step_error: Relative: 0.01 folds 1% later.
        gain_error: Relative, after the fold.
        offset: Volts, after the fold.
        phase_error: Of the angle by which the input is turned, radians.
        skew: How late the ADC is, in samples, whole or not.
        distortion: Of the input stage, 1/V²: each part x of the input becomes x + distortion·x³
            before it is turned and folded.
        hysteresis: Between the rising and the falling threshold, in fold steps.
        compression: How far the output falls short at the top threshold, in fold steps. It sets
            in over the last 15% of the step.
        glitch_rising, glitch_falling: The share of folds whose first sample is a glitch: an error
            of 4.5% to 44% of the step, of which three in ten are above 22%.
        glitch_rate: The share of all samples that are off by up to ±`glitch_size` fold steps.
        dead_code_start, dead_code_width: Inputs in this band, in fold steps from the bottom of the
            output, all read as its start.
        tails: The degrees of freedom of Student's t, for noise with heavy tails whose scale is the
            stated noise. Infinity gives Gaussian noise.
        dead: Whether the ADC has lost its input, and reads only its own noise.
        stuck: Volts at which the output stays, or NaN for one that works.
    """

    fold_step_error: ArrayLike = 0.0
    gain_error: ArrayLike = 0.0
    offset: ArrayLike = 0.0
    phase_error: ArrayLike = 0.0
    skew: ArrayLike = 0.0
    distortion: ArrayLike = 0.0
    hysteresis: ArrayLike = 0.0
    compression: ArrayLike = 0.0
    glitch_rising: ArrayLike = 0.0
    glitch_falling: ArrayLike = 0.0
    glitch_rate: ArrayLike = 0.0
    glitch_size: ArrayLike = 0.4
    dead_code_start: ArrayLike = 0.072
    dead_code_width: ArrayLike = 0.0
    tails: ArrayLike = np.inf
    dead: ArrayLike = False
    stuck: ArrayLike = np.nan

    @classmethod
    def realistic(cls, moduli: Folding, *, real: bool = False, seed: int = 0) -> Flaws:
        """A board like the published ones; docs/simulator.md gives the sources."""
        steps = np.repeat(moduli.fold_steps, 1 if real else 2)
        rng = np.random.default_rng([seed, 2])
        return cls(
            fold_step_error=rng.uniform(-0.002, 0.002, len(steps)),
            offset=345 / 2229 * steps,
            hysteresis=0.018,
            compression=rng.uniform(0.01, 0.05, len(steps)),
            glitch_rising=rng.uniform(0.05, 0.08, len(steps)),
            glitch_falling=rng.uniform(0.05, 0.08, len(steps)),
            dead_code_width=rng.uniform(0.04, 0.06, len(steps)),
        )

    def scattered(
        self, adcs: int, seed: int, *, mismatch: float, gain: float = 0.0, offset: float = 0.0
    ) -> Flaws:
        """Add random errors: up to ±`mismatch` of fold step and in radians, `gain`, and volts."""
        rng = np.random.default_rng([seed, 3])
        limits = {"fold_step_error": mismatch, "phase_error": mismatch}
        limits |= {"gain_error": gain, "offset": offset}
        own = self.per_adc(adcs)
        return replace(
            self, **{k: own[k][:, 0] + rng.uniform(-x, x, adcs) for k, x in limits.items()}
        )

    def per_adc(self, adcs: int) -> dict[str, Floats]:
        """Every field as an (ADCs, 1) column."""
        columns = {}
        for name in (field.name for field in fields(self)):
            if np.shape(value := getattr(self, name)) not in ((), (adcs,)):
                raise InputError(f"{name} needs one number or {adcs}, one per input")
            columns[name] = np.full(adcs, value, np.float64)[:, None]
        return columns
