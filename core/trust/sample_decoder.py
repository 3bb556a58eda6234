"""Decoding samples under one model, each with the probability that it is wrong."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from core.adcs import Calibration
from core.arithmetic.moduli import Moduli
from core.arrays import Array, Bools, Bytes, Complexes, Floats, Singles, pair_up
from core.decoding.box import Box
from core.decoding.interface import AnyDecoder, Decoded
from core.decoding.lattice import CalibratedDecoder
from core.decoding.methods import make_decoder
from core.flags import Flag
from core.trust.cases import Cases
from core.trust.error_model import ErrorModel
from core.trust.explain import BOX_SIGMAS, Explainer
from core.trust.wrapping import settle_wraps

UNMODELLED = np.float32(0.5)
"""The least `p_wrong` of a sample for which the model of the errors is known not to hold."""

MISFIT_CHANCE = 1e-9
"""Gaussian noise gives a misfit that counts as `MISFIT` this rarely."""

_SEARCH_CHANCE = 1e-3  # where outliers are known, this share of ordinary samples is searched too
_SEARCH_ABOVE = 1e-3  # and so is any to which the decoder gives this p_wrong
_WORTH_A_CHANGE = 3.0  # in a value's own σ
_BATCH = 512  # samples whose explanations are held at one time


@dataclass(frozen=True, slots=True)
class Rules:
    """How a bench is decoded, whatever its errors are. The names are those of the bench file.

    Attributes:
        calibrated: Whether the ADCs were measured, and so are not exactly their moduli.
        in_time: Whether the signal is followed in time afterwards.
        wraps: Whether the input may leave the range, so that a jump is no sign of a fault.
    """

    calibrated: bool = False
    method: str = "mle"
    max_input: float | None = None
    centered: bool = True
    threads: int = 1
    in_time: bool = False
    wraps: bool = False

    def box(self, adcs: Calibration) -> Box:
        """The bound on the input."""
        return Box.of(adcs.moduli, adcs.axes, self.max_input, self.centered)

    def exact_moduli(self, adcs: Calibration) -> Moduli | None:
        """The moduli for the paper's decoders, or None where the lattice decoder is needed."""
        return adcs.moduli if isinstance(adcs.moduli, Moduli) and not self.calibrated else None

    def decoder(self, adcs: Calibration) -> AnyDecoder:
        """The decoder that is best for Gaussian noise."""
        if moduli := self.exact_moduli(adcs):
            return make_decoder(self.method, moduli, adcs.pair_sigma, self.centered, self.threads)
        return CalibratedDecoder(adcs, self.max_input, self.centered, self.threads)


@dataclass(frozen=True, slots=True)
class Estimates:
    """Consecutive samples as they were judged.

    Attributes:
        values, p_wrong: As in `Decoded`, but under `model`.
        misfit: −2·ln of the sample's whole mass, which for Gaussian noise is its χ².
        flags: `MISSING`, `MISFIT`, `REPAIRED` and `DEGRADED`.
        model: None where an ADC is faulty.
    """

    values: Complexes
    p_wrong: Singles
    misfit: Singles
    flags: Bytes
    model: ErrorModel | None


class SampleDecoder:
    """The fast decoder for every sample, and the search of `Explainer` for those that need it."""

    def __init__(self, model: ErrorModel, rules: Rules, cases: Cases | None = None) -> None:
        self.model, self.rules, self.box = model, rules, rules.box(model.adcs)
        self.cases = cases
        self._fast = rules.decoder(model.adcs)
        self.misfit_limit = float(chdtri(model.freedom, MISFIT_CHANCE))
        self._search_limit = float(chdtri(model.freedom, _SEARCH_CHANCE))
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
        unusual = (decoded.misfit > self._search_limit) | (decoded.p_wrong > _SEARCH_ABOVE)
        wanted: Bools = unusual | ~self.box.holds(decoded.values, self._margin)
        return wanted & np.isfinite(decoded.misfit)

    def hidden_factor(self, misfit: Singles) -> Singles:
        """A factor on each sample's risk of an undetected outlier.

        It is larger for a sample that fits less well, and its mean is 1.
        """
        return np.asarray((1 + misfit / np.float32(self.model.freedom)) / 2, np.float32)

    def verdict(self, volts: Floats, decoded: Decoded, rejected: Bools | None) -> Estimates:
        """Finish the work of `decode`, in its arrays. Samples that are `rejected` are doubted."""
        values, p_wrong, misfit = decoded.values, decoded.p_wrong, decoded.misfit
        flags = np.zeros(len(values), np.uint8)
        verdict = Estimates(values, p_wrong, misfit, flags, self.model)
        if self.model.is_gaussian and rejected is None and misfit.max() <= self.misfit_limit:
            return verdict
        missing, search = np.isnan(values.real), self.needs_search(decoded)
        if self.model.hidden:
            hidden = np.minimum(np.float32(self.model.hidden) * self.hidden_factor(misfit), 1)
            np.add(p_wrong, (1 - p_wrong) * hidden, out=p_wrong, where=~missing)
        if rejected is not None:
            search &= ~rejected
            np.maximum(p_wrong, UNMODELLED, out=p_wrong, where=rejected)
            flags[rejected], misfit[rejected] = Flag.MISFIT.value, 0
        flags[missing] = Flag.MISSING.value
        chosen = np.flatnonzero(search)
        for start in range(0, len(chosen), _BATCH):
            self._search(volts, chosen[start : start + _BATCH], verdict)
        return verdict

    def distrusted(self, volts: Floats) -> Estimates:
        """Decode readings for which there is no valid error model, as during a fault."""
        values = self.decode(volts).values
        flags = np.isnan(values).astype(np.uint8) * np.uint8(Flag.MISSING)
        p_wrong = np.ones(len(values), np.float32)
        return Estimates(values, p_wrong, np.zeros_like(p_wrong), flags, None)

    def _search(self, volts: Floats, chosen: Array, verdict: Estimates) -> None:
        model, own = self.model, verdict.values[chosen]
        scale, misfits = model.adcs.moduli.scale, verdict.misfit[chosen] > self.misfit_limit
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
        verdict.values[chosen[changed]] = best[changed]
        verdict.p_wrong[chosen] = p_wrong
        verdict.misfit[chosen] = -2 * np.log(found.total)
        verdict.flags[chosen[changed]] |= Flag.REPAIRED.value
        verdict.flags[chosen[misfits & (p_wrong >= UNMODELLED)]] |= Flag.MISFIT.value
