"""Fitting an ADC's noise, tails and glitches to errors that are known."""

import numpy as np

from core.adcs import OUTLIER_KINDS, tail_densities
from core.arrays import Floats

_ROUNDS = 60
_BINS = 2000
_EVIDENCE = 15.0  # the log-likelihood ratio from which the errors count as not Gaussian


def fit_outliers(errors: Floats, sigma: float, step: float, scale: float) -> tuple[float, Floats]:
    """Return the noise, volts, and the shares of outliers as in `Calibration.outliers`.

    `errors` are those of one ADC, volts, and `sigma` is the rms of those that are not large.
    """
    sizes = np.minimum(np.abs(errors), step / 2)
    counts, edges = np.histogram(np.log(sizes + sigma / 20), _BINS)
    sizes = np.maximum(np.exp((edges[1:] + edges[:-1]) / 2) - sigma / 20, 0)
    shares, noise = np.array([0.9, 0.04, 0.03, 0.02, 0.01]), sigma
    for _ in range(_ROUNDS):
        bell = np.exp(-(sizes**2) / (2 * noise**2)) / (np.sqrt(2 * np.pi) * noise)
        kinds = [bell, *tail_densities(sizes, noise, scale), np.full(len(sizes), 1 / step)]
        parts = shares[:, None] * np.array(kinds)
        density = parts.sum(axis=0) + 1e-300
        belonging = parts / density * counts
        shares = belonging.sum(axis=1) / counts.sum()
        noise = max(float(np.sqrt(belonging[0] @ sizes**2 / belonging[0].sum())), sigma / 4)
    rms = np.sqrt(counts @ sizes**2 / counts.sum()) + 1e-5 * step
    gaussian = -(sizes**2) / (2 * rms**2) - np.log(np.sqrt(2 * np.pi) * rms)
    if counts @ (np.log(density) - gaussian) < _EVIDENCE:
        return sigma, np.zeros(OUTLIER_KINDS)
    return noise, shares[1:]
