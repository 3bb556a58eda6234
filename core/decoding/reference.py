"""The C-CRT and its fast MLE in plain NumPy, step by step as in the paper.

This is the definition that the compiled kernel is tested against. Use `Decoder` for work.
"""

import numpy as np
from numpy.typing import ArrayLike

from core.arithmetic.moduli import Moduli
from core.arithmetic.remainders import circular_distance, nearest, remainder
from core.arrays import Array, Complexes, Floats


def turn_back(moduli: Moduli, outputs: ArrayLike) -> Complexes:
    """rᵢ = yᵢ·exp(iθᵢ): the (L, n) remainders modulo MΓᵢ that the ADC outputs stand for."""
    return np.asarray(outputs, np.complex128) * moduli.rotations[:, None]


def crt(moduli: Moduli, remainders: Array, *, centered: bool = False) -> Complexes:
    """The error-free C-CRT (Theorem 1): the number, in volts, that has these (L, n) remainders.

    >>> moduli = Moduli([1 + 4j, -3 - 4j, 13 + 16j], scale=2)
    >>> crt(moduli, np.array([[-3 + 6j], [-1 - 6j], [-15 + 44j]]))
    array([17.+18.j])
    """
    return combine(moduli, remainders, remainder(remainders[0], moduli.scale), centered=centered)


def mle(
    moduli: Moduli, remainders: Array, sigma: Floats, *, centered: bool = False
) -> tuple[Complexes, Floats]:
    """The fast MLE C-CRT (Theorem 2): the likeliest number, volts, and its `p_wrong`.

    `remainders` is (L, n) and `sigma` (L,), both in volts.
    """
    real, real_right = common_remainder(remainders.real, sigma, moduli.scale)
    imag, imag_right = common_remainder(remainders.imag, sigma, moduli.scale)
    values = combine(moduli, remainders, real + 1j * imag, centered=centered)
    return values, 1 - real_right * imag_right


def common_remainder(remainders: Floats, sigma: Floats, scale: float) -> tuple[Floats, Floats]:
    """Estimate one axis of the common remainder, and the chance that the best cut is right.

    The axes are independent (Theorem 3), and each has only L candidates (Theorem 4).
    Each candidate lifts the k smallest remainders modulo M by M and takes the weighted mean.
    The estimate is the candidate nearest to all of them round the circle.
    """
    precision = 1 / sigma**2
    weights = precision / precision.sum()
    common = remainder(remainders, scale)
    order = np.argsort(common, axis=0)
    candidates = weights @ common + scale * np.cumsum(weights[order], axis=0)
    distances = circular_distance(common[None], candidates[:, None], scale)
    best = np.argmin(np.einsum("i,kin->kn", weights, distances**2), axis=0)

    # A cut's likelihood takes its own lifts, even where wrapping would bring a remainder nearer.
    lifted = np.argsort(order, axis=0)[None] <= np.arange(len(sigma))[:, None, None]
    errors = common[None] + scale * lifted - candidates[:, None]
    costs = np.einsum("i,kin->kn", precision, errors**2)
    likelihood = np.exp((costs.min(axis=0) - costs) / 2)
    posterior = likelihood / likelihood.sum(axis=0)
    sample = np.arange(common.shape[1])
    return remainder(candidates[best, sample], scale), posterior[best, sample]


def combine(moduli: Moduli, remainders: Array, common: Array, *, centered: bool) -> Complexes:
    """The number whose remainders these are, given their common remainder: qᵢ = [(rᵢ − rᶜ) / M]."""
    quotients = nearest((remainders - common) / moduli.scale)
    return solve(moduli, quotients, common, centered=centered)


def solve(moduli: Moduli, quotients: Array, common: Array, *, centered: bool) -> Complexes:
    """N = M·N₀ + rᶜ, volts, where N₀ ≡ qᵢ modulo every Γᵢ."""
    gamma = complex(moduli.product)
    whole = np.array([complex(e) for e in moduli.basis]) @ quotients
    values = moduli.scale * remainder(whole, gamma) + common
    if centered:
        return circular_distance(values, 0, moduli.scale * gamma)
    return remainder(values, moduli.scale * gamma)
