"""What glitches do to a design, counted by decoding simulated samples."""

import numpy as np

from core.adcs import Calibration
from core.arithmetic.moduli import Moduli
from core.arrays import Floats
from core.stream import Results, StreamDecoder, StreamSettings

GLITCH_RATE = 0.01
"""Of each ADC's readings."""

SAMPLES = 1 << 16


def wrong_with_glitches(moduli: Moduli, sigma: Floats, max_input: float, *, real: bool) -> float:
    """The share of wrong samples, with no oversampling, if glitches land anywhere in a fold step.

    `sigma` is each pair's noise, and `max_input` the bound on the input; volts.
    """
    adcs, rng = Calibration.nominal(moduli, sigma, real=real), np.random.default_rng(0)
    parts = rng.uniform(-max_input, max_input, (adcs.axes, SAMPLES))
    shape, steps = (len(adcs.sigma), SAMPLES), adcs.fold_step[:, None]
    errors = adcs.sigma[:, None] * rng.standard_normal(shape)
    errors += (rng.random(shape) < GLITCH_RATE) * rng.random(shape) * steps
    settings = StreamSettings(adcs, np.ones(len(steps), bool), max_input=max_input, track=False)
    outcomes = StreamDecoder(settings).feed((adcs.directions @ parts + errors) % steps, adcs)
    values = np.concatenate([each.values for each in outcomes if isinstance(each, Results)])
    truth = np.array([1, 1j])[: adcs.axes] @ parts
    return float(np.mean(np.abs(values - truth) > moduli.scale))
