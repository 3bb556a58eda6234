"""The other methods of the paper, behind the decoder's interface. docs/paper.md describes them."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from core.arithmetic.moduli import Moduli
from core.arithmetic.remainders import floor, nearest
from core.arrays import Array, Complexes, Floats, pair_up
from core.decoding import reference
from core.decoding.interface import Decoded, as_outputs
from core.decoding.mle import Decoder
from core.errors import InputError

_CHUNK = 4096  # samples; the intermediate arrays then stay in the cache
_ROUNDING = 1e-9 * (1 + 1j)  # in M: what the rotation's rounding may have taken off a whole number


class Judged(ABC):
    """A method that may give no probability. `p_wrong` and `misfit` then come from the likelihood.

    Where the fold is the MLE's, so is `p_wrong`. Elsewhere it is at least the chance that the MLE
    is right, and is given as that.
    """

    def __init__(self, moduli: Moduli, sigma: ArrayLike, centered: bool, threads: int) -> None:
        self._mle = Decoder(moduli, sigma, centered, threads)
        self._moduli = moduli

    @abstractmethod
    def _recover(self, outputs: Array) -> Array | Decoded:
        """The n values, volts, of (L, n) finite outputs."""

    def decode(self, outputs: ArrayLike) -> Decoded:
        """Recover n samples from (L, n) outputs, as `Decoder.decode` does."""
        rows = as_outputs(self._moduli, outputs)
        best = self._mle.decode(rows)
        values = np.full(rows.shape[1], complex(np.nan, np.nan))
        usable = np.isfinite(best.values)
        found = self._recover(rows[:, usable]) if usable.any() else values[usable]
        if isinstance(found, Decoded):
            values[usable], best.p_wrong[usable], best.misfit[usable] = found.arrays
            return replace(best, values=values)
        values[usable] = found
        other_fold = usable & ~(np.abs(values - best.values) <= self._moduli.scale)
        p_wrong = np.where(other_fold, np.maximum(1 - best.p_wrong, 0.5), best.p_wrong)
        return replace(best, values=values, p_wrong=p_wrong)

    def decode_adcs(self, volts: Floats) -> Decoded:
        """Like `decode`, for one real row per ADC."""
        return self.decode(pair_up(volts, len(self._moduli)))


class _Baseline(Judged):
    @abstractmethod
    def _split(self, remainders: Complexes) -> tuple[Complexes, Complexes]:
        """The (L, n) whole parts qᵢ and the (n,) common remainder, all in units of M."""

    def _recover(self, outputs: Array) -> Array:
        moduli, centered, values = self._moduli, self._mle.centered, []
        for part in np.split(outputs, range(_CHUNK, outputs.shape[1], _CHUNK), axis=1):
            whole, common = self._split(reference.turn_back(moduli, part) / moduli.scale)
            values.append(reference.solve(moduli, whole, moduli.scale * common, centered=centered))
        return np.concatenate(values)


class ErrorFree(_Baseline):
    """The paper's Theorem 1. It fails if an error moves a remainder across a multiple of M."""

    def _split(self, remainders: Complexes) -> tuple[Complexes, Complexes]:
        whole = floor(remainders + _ROUNDING)
        return whole, remainders[0] - whole[0]


class _OnRealBanks(_Baseline):
    def __init__(self, moduli: Moduli, sigma: ArrayLike, centered: bool, threads: int) -> None:
        if not moduli.is_real:
            raise InputError(f"this method needs real moduli, one bank for each axis, not {moduli}")
        super().__init__(moduli, sigma, centered, threads)


class ClosedForm(_OnRealBanks):
    """Wang and Xia's closed-form robust CRT, on each axis."""

    def _split(self, remainders: Complexes) -> tuple[Complexes, Complexes]:
        whole = _against_reference(remainders)
        return whole, (remainders - whole).mean(axis=0)


class RealMle(_OnRealBanks):
    """The MLE CRT for real numbers, on each axis."""

    def _split(self, remainders: Complexes) -> tuple[Complexes, Complexes]:
        sigma = self._mle.sigma / self._moduli.scale
        real, imag = (
            reference.common_remainder(axis, sigma, 1.0)[0]
            for axis in (remainders.real, remainders.imag)
        )
        return nearest(remainders - (real + 1j * imag)), real + 1j * imag


class TwoStage(_Baseline):
    """Gong, Gan and Liu: make a real modulus of each conjugate pair, then use the closed form.

    The paper only outlines it. A conjugate pair gives the mean of its two estimates modulo M|Γᵢ|².
    The second stage's reference is the remainder nearest to the common remainder, which is found
    exactly here and on a grid in the original. As there, the pairs are not weighted.
    """

    def __init__(self, moduli: Moduli, sigma: ArrayLike, centered: bool, threads: int) -> None:
        turned = [gamma.first_quadrant() for gamma in moduli.gammas]
        partners = []
        for place, gamma in enumerate(turned):
            mirror = gamma.conjugate().first_quadrant()
            if mirror not in turned or (gamma.imag and turned.index(mirror) == place):
                raise InputError(
                    f"the two-stage CRT needs each complex modulus with its conjugate, "
                    f"and {moduli.gammas[place]} has none"
                )
            partners.append(turned.index(mirror))
        super().__init__(moduli, sigma, centered, threads)
        self._partner = np.array(partners)  # a real modulus is its own
        leader = np.minimum(self._partner, np.arange(len(partners)))
        self._leaders, self._group = np.unique(leader, return_inverse=True)

    def _split(self, remainders: Complexes) -> tuple[Complexes, Complexes]:
        # Only the fold counts are kept from each stage; one exact CRT then does the work of both.
        whole = nearest(remainders - remainders[self._leaders[self._group]])
        aligned = remainders - whole
        merged = (aligned + aligned[self._partner])[self._leaders] / 2
        whole += _against_reference(merged)[self._group]
        return whole, (remainders - whole).mean(axis=0)


def _against_reference(remainders: Complexes) -> Complexes:
    """Round each remainder's distance from the reference, the one nearest the common remainder."""

    def on_axis(axis: Floats) -> Array:
        common, _ = reference.common_remainder(axis, np.ones(len(axis)), 1.0)
        closest = np.abs(axis - common - nearest(axis - common)).argmin(axis=0)
        return nearest(axis - np.take_along_axis(axis, closest[None], axis=0))

    return on_axis(remainders.real) + 1j * on_axis(remainders.imag)
