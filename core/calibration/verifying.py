"""Test a calibration on samples that it was not fitted to."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from core.adcs import Calibration
from core.arrays import Bools, Floats
from core.calibration.plane import decode_within
from core.checking.noise import GUESSED_NOISE
from core.decoding.box import Box
from core.decoding.lattice import CalibratedDecoder

LEAST_SHARE = 0.45
"""A calibration must explain this many samples. Glitches can spoil four in ten."""

_USUAL = 0.9  # the share of right samples that count as fitting
_LUCKIEST = 0.7  # if more unrelated readings than this fit, the noise hides everything
_AMBIGUOUS = 7e-4  # wrong samples
_QUARTERS = 4
_MOST = 8192  # samples
_STRETCH = 32


def held_out(count: int) -> Bools:
    """Which of `count` samples to keep from a fit: every fifth stretch of them."""
    chosen: Bools = np.arange(count) // _STRETCH % 5 == 2
    return chosen


def share_explained(adcs: Calibration, volts: Floats, box: Box) -> float:
    """The share of finite, corrected readings that fit the ADCs by more than chance.

    A board can change during a capture, so it is that of the worst quarter.
    """
    volts = volts[:, :: -(-volts.shape[1] // _MOST)]
    unrelated = np.random.default_rng(0).permuted(volts, axis=1)
    fits, lucky = (_fitting(adcs, each, box) for each in (volts, unrelated))
    if (chance := lucky.mean()) > _LUCKIEST:
        return 0.0
    worst = min(group.mean() for group in np.array_split(fits, _QUARTERS))
    return float(np.clip((worst - chance) / (_USUAL - chance), 0, 1))


def expected_wrong_rate(adcs: Calibration, box: Box, trials: int, fill: float = 1.0) -> float:
    """The decoder's mean `p_wrong` in Gaussian noise, for inputs all over that `fill` of `box`."""
    rng, adcs = np.random.default_rng(0), adcs.shifted(box.middle)
    parts = fill * box.half * rng.uniform(-1, 1, (adcs.axes, trials))
    noise = adcs.sigma[:, None] * rng.standard_normal((len(adcs.sigma), trials))
    volts = (adcs.directions @ parts + adcs.offset[:, None] + noise) % adcs.fold_step[:, None]
    return float(CalibratedDecoder(adcs, box.half).decode_adcs(volts).p_wrong.mean())


def is_ambiguous(adcs: Calibration, box: Box) -> bool:
    """Whether the mismatch happens to make two inputs read alike, even in little noise."""
    quiet = replace(adcs, sigma=np.minimum(adcs.sigma, GUESSED_NOISE * adcs.moduli.scale))
    return expected_wrong_rate(quiet, box, _MOST, fill=0.95) > _AMBIGUOUS


def _fitting(adcs: Calibration, volts: Floats, box: Box) -> Bools:
    values = decode_within(adcs, volts, box)
    misfit = np.sum((adcs.residuals(volts, values) / adcs.sigma[:, None]) ** 2, axis=0)
    fits: Bools = misfit < chdtri(len(volts) - adcs.axes, 1 - _USUAL)
    return fits
