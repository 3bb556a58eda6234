"""Decoding samples under one model, each with the probability that it is wrong."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from core.arrays import Array, Bools, Bytes, Complexes, Floats, Singles, pair_up
from core.decoding.interface import Decoded
from core.decoding.rules import Rules
from core.flags import UNMODELLED, Flag
from core.trust.cases import Cases
from core.trust.error_model import MISFIT_CHANCE, ErrorModel
from core.trust.explain import BOX_SIGMAS, Explainer
from core.trust.wrapping import settle_wraps

_SEARCH_ABOVE = 1e-3  # where outliers are known, a sample with this p_wrong is searched too
_WORTH_A_CHANGE = 3.0  # in a value's own σ
_BATCH = 512  # samples whose explanations are held at one time


@dataclass(frozen=True, slots=True)
class Estimates:
    """Consecutive samples, each decoded from its own readings.

    Attributes:
        values, p_wrong, misfit: As in `Decoded`. `p_wrong` allows for outliers.
        flags: `MISSING`, `MISFIT`, `REPAIRED` and `DEGRADED`.
        unsure: Which samples `SampleDecoder.search` should look at. None for none.
    """

    values: Complexes
    p_wrong: Singles
    misfit: Singles
    flags: Bytes
    unsure: Bools | None = None

    @classmethod
    def distrusted(cls, decoded: Decoded, flag: Flag) -> "Estimates":
        """For readings that no error model describes, as during a fault."""
        flags = np.where(np.isnan(decoded.values), Flag.MISSING.value, flag.value).astype(np.uint8)
        return cls(decoded.values, np.ones_like(decoded.p_wrong), decoded.misfit, flags)


class SampleDecoder:
    """The fast decoder for every sample, and the search of `Explainer` for those that need it."""

    def __init__(self, model: ErrorModel, rules: Rules, cases: Cases | None = None) -> None:
        self.model, self.rules, self.box = model, rules, rules.box(model.adcs)
        self.cases = cases
        self._fast = rules.decoder(model.adcs)
        self.misfit_limit = float(chdtri(model.freedom, MISFIT_CHANCE))
        self._margin = BOX_SIGMAS * model.value_sigma

    @cached_property
    def explainer(self) -> Explainer:
        """Made when the first sample needs it."""
        explainer = Explainer(self.model, self.box, self.cases)
        self.cases = explainer.cases
        return explainer

    def decode(self, volts: Floats) -> Decoded:
        """Decode (ADCs, n) readings as if there were no outliers."""
        decoded = self._fast.decode_adcs(volts)
        if self.model.allowance > 1:
            decoded.misfit[:] /= self.model.allowance
        if moduli := self.rules.exact_moduli(self.model.adcs):
            box, period = self.box, moduli.period
            settle_wraps(
                decoded.values, decoded.p_wrong, box.middle, box.half, self._margin, period
            )
        return decoded

    def errors_modulo_scale(self, volts: Floats) -> Array:
        """(L, n) outputs that differ between the pairs, modulo M, by their errors alone."""
        adcs = self.model.adcs
        if not self.rules.exact_moduli(adcs):
            volts = adcs.residuals(volts, self.decode(volts).values)
        return pair_up(volts, len(adcs.moduli))

    def needs_search(self, decoded: Decoded) -> Bools:
        """Which samples the decoder's own posterior does not describe well."""
        if self.model.is_gaussian:
            return decoded.misfit > self.misfit_limit
        unusual = (decoded.misfit > self.model.fit_limit) | (decoded.p_wrong > _SEARCH_ABOVE)
        wanted: Bools = unusual | ~self.box.holds(decoded.values, self._margin)
        return wanted & np.isfinite(decoded.misfit)

    def hidden_factor(self, misfit: Singles) -> Singles:
        """A factor on each sample's risk of an undetected outlier.

        It is larger for a sample that fits less well, and its mean is 1.
        """
        return np.asarray((1 + misfit / np.float32(self.model.freedom)) / 2, np.float32)

    def estimates(self, decoded: Decoded, rejected: Bools | None) -> Estimates:
        """Allow for outliers, in the arrays of `decoded`. Doubt the samples that are `rejected`."""
        values, p_wrong, misfit = decoded.arrays
        flags = np.zeros(len(values), np.uint8)
        if self.model.is_gaussian and rejected is None and misfit.max() <= self.misfit_limit:
            return Estimates(values, p_wrong, misfit, flags)
        missing, unsure = np.isnan(values.real), self.needs_search(decoded)
        if self.model.hidden:
            hidden = np.minimum(np.float32(self.model.hidden) * self.hidden_factor(misfit), 1)
            np.add(p_wrong, (1 - p_wrong) * hidden, out=p_wrong, where=~missing)
        doubted = misfit > self.model.fit_limit
        if rejected is not None:
            unsure, doubted, flags[rejected] = unsure & ~rejected, doubted | rejected, Flag.MISFIT
        np.maximum(p_wrong, doubted * UNMODELLED, out=p_wrong)
        flags[missing] = Flag.MISSING.value
        return Estimates(values, p_wrong, misfit, flags, unsure)

    def search(self, volts: Floats, estimates: Estimates) -> None:
        """Decode the `unsure` samples again, in place, allowing for outliers."""
        chosen = np.flatnonzero(estimates.unsure) if estimates.unsure is not None else np.empty(0)
        for start in range(0, len(chosen), _BATCH):
            self._search(volts, chosen[start : start + _BATCH], estimates)

    def _search(self, volts: Floats, chosen: Array, estimates: Estimates) -> None:
        model, own = self.model, estimates.values[chosen]
        scale, misfits = model.adcs.moduli.scale, estimates.misfit[chosen] > self.misfit_limit
        found = self.explainer.explain(volts[:, chosen], own)
        best = found.likeliest()
        p_own, p_best = found.p_wrong(own, scale), found.p_wrong(best, scale)
        moved = np.abs(best - own)
        # The search leaves out an outlier that comes on top of another, or beyond the box.
        p_own += (1 - p_own) * model.hidden
        p_best += (1 - p_best) * np.minimum(model.hidden + model.beyond * (moved > scale), 1)
        changed = (moved > _WORTH_A_CHANGE * model.value_sigma) & (p_best < UNMODELLED)
        changed &= self.rules.method == "mle"  # the other methods are there to be compared
        p_wrong = np.where(changed, p_best, p_own).astype(np.float32)
        estimates.values[chosen[changed]] = best[changed]
        estimates.p_wrong[chosen] = p_wrong
        estimates.flags[chosen[changed]] |= Flag.REPAIRED.value
        estimates.flags[chosen[misfits & (p_wrong >= UNMODELLED)]] |= Flag.MISFIT.value
