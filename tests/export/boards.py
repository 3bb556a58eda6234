"""Seeded random boards for the integer decoder."""

from dataclasses import replace

import numpy as np

from core import Calibration, InputError, Moduli
from core.decoding.box import Box
from core.integer.board import ExactBoard

_REAL = [2, 3, 4, 5, -5, 7, 8, 9, 11, 13]
_COMPLEX = [*_REAL[:6], 1 + 2j, 2 + 1j, 2 + 3j, 3 - 2j, 4 + 5j, 4 - 5j, 1 - 4j, -3 + 4j, 3j]


def random_board(seed):
    """A board, its bits and its volts per code. Odd seeds are complex, and 2 in 3 calibrated."""
    rng, is_real = np.random.default_rng(seed), seed % 2 == 0
    moduli = _moduli(rng, _REAL if is_real else _COMPLEX)
    bits = int(rng.choice([8, 10, 12, 16, 20]))
    volts_per_code = moduli.fold_steps.max() * rng.uniform(1.05, 1.4) / 2**bits
    sigma = moduli.scale * rng.uniform(0.01, 0.04, len(moduli))
    adcs = Calibration.nominal(moduli, sigma, real=is_real)
    if seed % 3:
        # The errors that constants can undo: any offset, a gain after the fold, a common turn.
        gain = np.repeat(rng.uniform(0.96, 1.04, len(moduli)), adcs.axes)
        adcs = replace(
            adcs,
            fold_step=adcs.fold_step * gain,
            gain=gain * rng.uniform(0.97, 1),
            offset=rng.normal(0, moduli.scale, len(gain)),
            phase=adcs.phase + (0 if is_real else rng.uniform(-0.05, 0.05)),
        )
    box = Box.of(moduli, adcs.axes, None, centered=rng.random() < 0.7)
    return ExactBoard(moduli, adcs, box), bits, volts_per_code


def _moduli(rng, choices):
    while True:
        chosen = rng.choice(len(choices), rng.integers(2, 5), replace=False)
        try:
            moduli = Moduli([choices[n] for n in chosen], float(rng.uniform(0.005, 0.2)))
        except InputError:  # they share a factor
            continue
        if abs(complex(moduli.product)) < 1500:
            return moduli
