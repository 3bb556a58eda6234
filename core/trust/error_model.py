"""The statistical model of a bench's errors, at one point of its stream."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from core.adcs import OUTLIER_KINDS, Calibration
from core.arrays import Floats
from core.checking.noise import HARMLESS_NOISE

UNSEEN = 1e-6
"""The share of readings or samples that is allowed for an error that has never been seen."""

LEAST_BEYOND = 1e-3
"""The least share of inputs that is allowed to lie beyond the stated bound."""

MISFIT_CHANCE = 1e-9
"""Gaussian noise gives a misfit that counts as `MISFIT` this rarely."""

_DOUBTED_CHANCE = 1e-3  # where outliers are known, this share of ordinary samples is doubted too
_HIDING_NOISE_M = 0.06


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """Each ADC's errors are independent: its Gaussian noise, and now and then an outlier.

    Attributes:
        adcs: With the `sigma` and the `outliers` that are believed.
        unexplained: The share of samples with more outliers than the search allows for.
        beyond: The share of inputs that lie beyond the stated bound.
        hidden: The probability that a sample of typical misfit is wrong, because an outlier
            made it fit another input.
        search_sigma: The noise for which the search is prepared, if it is not quite `sigma`.
            Preparing takes long, so a small change of the noise does not repeat it.
        unusual_share, score_mean, score_variance: What `core.trust.screen` should find, or None for
            what Gaussian noise gives.
        fitted_to: The number of samples from which its outliers were learned.
    """

    adcs: Calibration
    unexplained: float = UNSEEN**2
    beyond: float = LEAST_BEYOND
    hidden: float = 0.0
    search_sigma: Floats | None = None
    unusual_share: float | None = None
    score_mean: float | None = None
    score_variance: float | None = None
    fitted_to: float = 0.0

    @property
    def is_gaussian(self) -> bool:
        """Whether no outliers are known, so that the decoder's own `p_wrong` holds."""
        return self.adcs.outliers is None

    @property
    def hides_tails(self) -> bool:
        """Whether the noise is so large that an outlier's misfit hardly exceeds that of noise."""
        return bool(self.adcs.sigma.max() > _HIDING_NOISE_M * self.adcs.moduli.scale)

    @property
    def freedom(self) -> int:
        """The degrees of freedom of a sample's misfit."""
        return len(self.adcs.sigma) - self.adcs.axes

    @cached_property
    def fit_limit(self) -> float:
        """The misfit above which a sample is taken to have an outlier."""
        chance = MISFIT_CHANCE if self.is_gaussian else _DOUBTED_CHANCE
        return float(chdtri(self.freedom, chance)) if self.freedom else np.inf

    @cached_property
    def allowance(self) -> float:
        """The factor by which the variances are raised, so that harmless noise is no outlier."""
        harmless = HARMLESS_NOISE * self.adcs.moduli.scale
        return max(1.0, float(harmless**2 / np.mean(self.adcs.sigma**2)))

    @property
    def sigma(self) -> Floats:
        """Each ADC's noise with that allowance, volts."""
        sigma: Floats = self.adcs.sigma * np.sqrt(self.allowance)
        return sigma

    @property
    def value_sigma(self) -> float:
        """The noise of each part of a decoded value, volts."""
        return float(np.sqrt(self.adcs.axes / np.sum(self.sigma**-2.0)))

    @property
    def outliers(self) -> Floats:
        """As in `Calibration`, with an allowance for glitches that have not been seen."""
        known = self.adcs.outliers
        shares = np.zeros((len(self.adcs.sigma), OUTLIER_KINDS)) if known is None else known
        return np.maximum(shares, [0] * (OUTLIER_KINDS - 1) + [UNSEEN])
