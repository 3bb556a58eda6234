"""One round of fitting the model of the errors: expectation, then maximisation."""

from dataclasses import replace

import numpy as np

from core.adcs import Calibration
from core.arrays import Floats
from core.trust.error_model import LEAST_BEYOND, UNSEEN, ErrorModel
from core.trust.explain import Explainer, Explanations

_SHARE_ROUNDS = 40  # the widest tail and a glitch look much alike, and are parted slowly
_LEAST_COUNT = 0.1  # of each kind of outlier, so that none is ruled out by a few samples
_POOLED = 0.02  # of the mean of all ADCs in each one's shares
_MEMORY = 4096  # samples, after which the outliers of a calibration count for half
_MOST_OUTLIERS = 0.45  # of an ADC's readings; beyond that they are its noise


def maximise(
    explainer: Explainer, found: Explanations, weights: Floats, start: Calibration
) -> ErrorModel:
    """Return the model that fits best, given explanations with details under the present one.

    `weights` says how many samples each one stands for, and `start` is what was calibrated.
    """
    model, cases = explainer.model, explainer.cases
    count, total = weights.sum(), found.total
    share = found.mass * (weights / total)[found.samples]
    by_case = np.bincount(found.cases, share, len(cases.aside))
    squares = np.einsum("i,ij,ij->j", share, found.residuals**2, cases.trusted[found.cases])
    freedom = by_case @ (cases.trusted - explainer.leverage)
    # A few samples' worth of the old value keep a sigma that the readings cannot show.
    inertia = 4 * weights.max()
    sigma = np.sqrt((squares + inertia * model.sigma**2) / (freedom + inertia))

    # With two ADCs, one outlier explains any readings.
    unlisted = float(weights @ (found.other / total)) if model.freedom > 1 else 0.0
    outliers = _best_shares(explainer, found, weights, unlisted)
    if start.outliers is not None:  # the signal may not have visited the levels where they arise
        outliers = np.maximum(outliers, start.outliers * _MEMORY / (_MEMORY + count))
    glitches = outliers[:, -1].sum()
    searches_any_two = len(cases.aside) >= 2 * cases.simple
    too_many = glitches**3 / 6 if searches_any_two else glitches**2 / 2
    unexplained = max(unlisted / count, too_many, UNSEEN**2)
    return replace(
        model,
        adcs=replace(model.adcs, sigma=sigma, outliers=limited(outliers)),
        unexplained=float(min(unexplained, 1.0)),
        beyond=float(max(share[~found.inside].sum() / count, LEAST_BEYOND)),
    )


def limited(outliers: Floats) -> Floats:
    """Scale each ADC's shares down, if need be, to leave room for its noise."""
    shares: Floats = outliers / np.maximum(1, outliers.sum(axis=1, keepdims=True) / _MOST_OUTLIERS)
    return shares


def _best_shares(
    explainer: Explainer, found: Explanations, weights: Floats, unlisted: float
) -> Floats:
    """Fit the outliers' shares alone, for which the explanations need not be weighed again.

    `unlisted` is the number of samples that no explanation fits.
    """
    old, count, samples = explainer.model.outliers, weights.sum(), len(weights)
    posterior = found.mass / found.total[found.samples]
    # For each sample, the posterior of each ADC's each kind of outlier: alone, and beside another.
    tables = np.zeros((2, samples * old.size))
    is_double = found.cases >= explainer.cases.simple
    for slot, table, chosen in (
        (0, 0, (found.cases > 0) & ~is_double),
        (0, 1, is_double),
        (1, 1, is_double),
    ):
        rows = explainer.cases.slots[found.cases[chosen], slot]
        places = (found.samples[chosen] * len(old) + rows)[:, None] * old.shape[1] + np.arange(
            old.shape[1]
        )
        parts = posterior[chosen, None] * found.kinds[chosen, slot]
        tables[table] += np.bincount(places.ravel(), parts.ravel(), tables.shape[1])
    alone, beside = tables.reshape(2, samples, old.size)
    rest = np.maximum(1 - alone.sum(axis=1), 0)

    # A sample that nothing explains has had two glitches at least.
    unseen = np.zeros(old.shape)
    unseen[:, -1] = 2 * unlisted / len(old)
    # Two ADCs show only the sum of their errors.
    shares, pooled = old, _POOLED if explainer.model.freedom > 1 else 1.0
    for _ in range(_SHARE_ROUNDS):
        change = (_odds(shares) / np.maximum(_odds(old), 1e-300)).ravel()
        each = weights / (rest + alone @ change + 1e-300)
        counts = (each @ alone * change + each @ beside).reshape(old.shape) + unseen
        # An outlier that one ADC has shown is likely in the others too.
        counts += np.clip(counts.mean(axis=0), _LEAST_COUNT, 1.0) / 2
        counts = (1 - pooled) * counts + pooled * counts.mean(axis=0)
        # The cases leave out samples with many outliers, so the odds are normalised over the cases.
        own = _odds(shares).sum(axis=1)
        by_case = np.where(explainer.cases.trusted, 1.0, own).prod(axis=1)
        chance = by_case @ ~explainer.cases.trusted / by_case.sum()
        odds = counts / count * (own / chance)[:, None]
        shares = limited(odds / (1 + odds.sum(axis=1, keepdims=True)))
    return shares


def _odds(shares: Floats) -> Floats:
    odds: Floats = shares / (1 - shares.sum(axis=1, keepdims=True))
    return odds
