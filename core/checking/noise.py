"""Each pair's noise, estimated from how far the pairs disagree modulo the scale."""

from functools import lru_cache
from itertools import combinations

import numpy as np

from core.adcs import Calibration
from core.arithmetic.fold_steps import FoldSteps
from core.arithmetic.folding import Folding
from core.arrays import Array, Complexes, Floats, pair_up
from core.decoding.lattice import CalibratedDecoder

HARMLESS_NOISE = 0.01
"""In M. However low sigma is set, noise like this is no sign of a fault."""

GUESSED_NOISE = 0.02
"""In M. What is assumed until the noise has been measured."""

MIN_SAMPLES = 32
_MAD_TO_SIGMA = 1.4826
_OUTLIER_SIGMAS = 4.5
_SATURATED = 0.02  # a circular moment this small cannot be told from uniform noise


def comparable(moduli: Folding, volts: Floats) -> Array:
    """(L, n) outputs that differ between the pairs, modulo M, by their errors alone.

    With exact moduli the (ADCs, n) readings do that themselves. Others are decoded first.
    """
    if not isinstance(moduli, FoldSteps):
        return pair_up(volts, len(moduli))
    adcs, decoder = _perfect(moduli)
    return adcs.residuals(volts, decoder.decode_adcs(volts).values)


@lru_cache(maxsize=4)
def _perfect(moduli: Folding) -> tuple[Calibration, CalibratedDecoder]:
    adcs = Calibration.nominal(moduli, GUESSED_NOISE * moduli.scale, real=True)
    return adcs, CalibratedDecoder(adcs)


def estimate_noise(moduli: Folding, outputs: Array) -> Floats | None:
    """Return σ per pair, volts, from (L, n) outputs; None if too few of them are finite.

    Modulo M, the difference of two pairs is noise alone, with variance σᵢ² + σⱼ², whatever the
    signal and whether or not it decodes. Three pairs or more separate these sums. Two cannot:
    each is given half. Glitches are left out.
    """
    outputs = outputs[:, np.isfinite(outputs).all(axis=0)]
    if outputs.shape[1] < MIN_SAMPLES or len(moduli) == 1:
        return None
    differences = np.hstack(list(_differences(moduli, outputs)))
    differences = np.abs(differences - np.rint(differences))

    # The mean is there for coarse codes, which can make more than half the differences zero.
    spread = np.maximum(_MAD_TO_SIGMA * np.median(differences, axis=1), differences.mean(axis=1))
    kept = differences <= _OUTLIER_SIGMAS * spread[:, None]
    # A wrapped Gaussian has E[cos 2πd] = exp(−2π²σ²), however much of it wraps.
    shortfall = np.mean(2 * np.sin(np.pi * differences) ** 2, axis=1, where=kept)
    sums = -np.log1p(-np.minimum(shortfall, 1 - _SATURATED)) / (2 * np.pi**2)

    members = [first + second for first, second in combinations(np.eye(len(moduli)), 2)]
    variances = np.linalg.lstsq(members, sums)[0]
    # A quiet pair's variance is a difference of larger ones, and no surer than they are.
    floor = sums.min() / np.sqrt(differences.shape[1])
    sigma: Floats = moduli.scale * np.sqrt(np.maximum(variances, floor))
    return sigma


def tail_evidence(moduli: Folding, outputs: Array) -> float:
    """By how many standard errors the tails of finite (L, n) outputs are heavier than Gaussian.

    It sees them even in noise so large that they wrap. For wrapped Gaussian noise, the mean of
    cos 4πd is the fourth power of the mean of cos 2πd; heavy tails make it larger.
    """
    first = np.cos(2 * np.pi * _differences(moduli, outputs))
    second, mean = 2 * first**2 - 1, first.mean(axis=-1, keepdims=True)
    excess = np.mean(second.mean(axis=-1, keepdims=True) - mean**4)
    influence = np.mean(second - 4 * mean**3 * first, axis=(0, 1))
    return float(excess * np.sqrt(len(influence)) / max(influence.std(), 1e-12))


def agreement(moduli: Folding, outputs: Array) -> Complexes:
    """The mean of exp(2πi·difference / M), for each axis and each two pairs.

    It is 1 where they agree, 0 where they are unrelated, and turned by a constant offset. A
    single pair has nothing to disagree with.
    """
    if len(moduli) == 1:
        return np.ones((1, 1), complex)
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(np.exp(2j * np.pi * _differences(moduli, outputs)).mean(axis=-1), complex)


def _differences(moduli: Folding, outputs: Array) -> Floats:
    """(axes, combinations of two pairs, n) differences of the remainders, in units of M."""
    turned = outputs * (moduli.rotations / moduli.scale)[:, None]
    axes = np.array([turned.real, turned.imag] if np.iscomplexobj(outputs) else [turned.real])
    first, second = np.array(list(combinations(range(len(moduli)), 2))).T
    differences: Floats = axes[:, first] - axes[:, second]
    return differences
