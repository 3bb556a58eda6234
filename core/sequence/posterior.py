"""The probability that a sample is wrong, given its readings and what its neighbours predict.

The prediction is Gaussian. With a small probability it is void, because the neighbours are wrong or
the signal has left its band; the input is then equally likely anywhere, as without neighbours.
"""

import numpy as np

from core.arrays import Bools, Complexes, Floats, Singles
from core.sequence.repair import Repaired
from core.trust.explain import Explainer

_WINDOW = 64
_FURTHEST_SIGMAS = 6.5  # a sample that is further from its prediction is not confirmed


def chance_void(found: Repaired) -> Floats:
    """(n,) the chance that a prediction is void: how often one failed in its window, plus one."""
    starts = np.arange(0, len(found.values), _WINDOW)
    failed = np.add.reduceat(found.unresolved & np.isfinite(found.guess), starts, dtype=int)
    tested = np.add.reduceat(found.confirmed | found.repaired, starts, dtype=int)
    return np.repeat((1 + failed) / (2 + failed + tested), _WINDOW)[: len(found.values)]


def after_confirmation(
    explainer: Explainer, p_wrong: Singles, variance: Floats, void: Floats
) -> Singles:
    """Lower `p_wrong` for samples that agree with a prediction of that variance, V².

    A wrong sample agrees if the prediction is void, or too vague to tell one fold from the next.
    """
    adcs = explainer.model.adcs
    typical = np.exp(-adcs.axes / 2) * _peak(explainer, variance)
    ratio = void / typical + _next_fold(explainer, variance, _FURTHEST_SIGMAS * np.sqrt(variance))
    against = p_wrong * np.minimum(ratio, 1)
    lowered: Singles = (against / (against + 1 - p_wrong)).astype(np.float32)
    return lowered


def after_repair(
    explainer: Explainer,
    volts: Floats,
    found: Repaired,
    chosen: Bools,
    misfit: Singles,
    void: Floats,
) -> Singles:
    """`p_wrong` of the `chosen` repaired samples. `misfit` is that of their `Verdict`."""
    values: Complexes = found.values[chosen]
    guess, variance = found.guess[chosen], found.variance[chosen]
    near = explainer.near(volts[:, chosen], guess)
    some = np.flatnonzero(near.mass)
    samples, found_values, mass = near.samples[some], near.values[some], near.mass[some]
    # Each explanation's own noise widens the prediction that it is held against.
    spread = (variance + explainer.model.sigma.max() ** 2)[samples]
    away = np.abs(found_values - guess[samples]) ** 2
    mass = mass * _peak(explainer, spread) * np.exp(-away / (2 * spread))
    right = np.abs(found_values - values[samples]) <= explainer.model.adcs.moduli.scale
    in_favour = np.bincount(samples, mass * right, len(values))
    against = (
        np.bincount(samples, mass * ~right, len(values))
        + near.other
        + void[chosen] * np.exp(-misfit[chosen].astype(float) / 2)
        + in_favour * _next_fold(explainer, variance, np.abs(values - guess))
    )
    p_wrong: Singles = ((against + 1e-300) / (against + in_favour + 1e-300)).astype(np.float32)
    return p_wrong


def _peak(explainer: Explainer, variance: Floats) -> Floats:
    """A prediction's highest density, over that of an input that may be anywhere."""
    peak: Floats = explainer.area / (2 * np.pi * variance) ** (explainer.model.adcs.axes / 2)
    return peak


def _next_fold(explainer: Explainer, variance: Floats, away: Floats) -> Floats:
    """The most by which a prediction can favour an input one fold step from a value."""
    step = explainer.model.adcs.fold_step.min()
    ratio: Floats = np.exp(-step * np.maximum(step - 2 * away, 0) / (2 * variance))
    return ratio
