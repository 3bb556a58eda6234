"""Learning the model of the errors from how the ADCs disagree."""

import math
from dataclasses import dataclass, replace

import numpy as np

from core.adcs import Calibration
from core.arrays import Array, Bools, Floats, Singles
from core.trust.belief import Belief
from core.trust.explain import Explainer
from core.trust.judge import Judge
from core.trust.maximising import limited, maximise
from core.trust.noise import estimate_noise, tail_evidence
from core.trust.screen import ODD_CHANCE, odd_limit

_LEAST_NOISE_M = 1e-4  # noise-free data must still give the decoder some sigma
_WORTH_A_CHANGE = 0.1  # relative; a smaller change of sigma is the estimate's own scatter
_SAME_PROPORTIONS = 1.3  # stated sigmas that are all too low by about one factor keep their ratios
_FIRST_SPLIT = (0.2, 0.15, 0.1, 0.55)  # of the outliers among their kinds, before any is learned
_TAILS_BEGIN = 4.0  # standard errors of evidence
_TAILS_END = 0.5
_ORDINARY_SAMPLES = 384
_LEAST_OF_SEARCH_SIGMA = 0.6
_MOST_OF_SEARCH_SIGMA = 1.25
_ROUNDS = 3  # of expectation and maximisation, for each search
_ROUNDS_IN_LARGE_NOISE = 10  # where it takes long to part the noise from the tails
_MOST_SEARCHES = 2


@dataclass(frozen=True, slots=True)
class Evidence:
    """A sample of a stream, in which the odd readings are over-represented.

    Attributes:
        recent: (ADCs, n) the latest finite readings.
        odd: (ADCs, m) the latest readings that were odd.
        count, odd_count: How many samples, and how many odd ones, these stand for.
        mean_score: Of those `count` samples, under the present belief.
    """

    recent: Floats
    odd: Floats
    count: float
    odd_count: float
    mean_score: float = math.inf

    @classmethod
    def of(cls, volts: Floats) -> "Evidence":
        """Readings that stand for themselves alone."""
        return cls(volts, volts[:, :0], volts.shape[1], 0)

    def weighted(self, judge: Judge, most_ordinary: int | None = None) -> tuple[Floats, Floats]:
        """Readings, and how many samples each stands for. `judge` says which are odd."""
        limit, misfit = odd_limit(judge.belief.freedom), judge.decode(self.recent).misfit
        is_odd = misfit > limit
        odd, odd_count = self.recent[:, is_odd], is_odd.mean() * self.count
        if self.odd.shape[1] and self.count > self.recent.shape[1]:
            still_odd = judge.decode(self.odd).misfit > limit
            odd, odd_count = self.odd[:, still_odd], still_odd.mean() * self.odd_count
        chosen, sizes = _spread_over(misfit[~is_odd], most_ordinary or len(misfit))
        weights = (
            sizes * (self.count - odd_count) / max(sizes.sum(), 1),
            np.full(odd.shape[1], odd_count / max(odd.shape[1], 1)),
        )
        return np.hstack([self.recent[:, ~is_odd][:, chosen], odd]), np.concatenate(weights)


def _spread_over(misfit: Singles, most: int) -> tuple[Array, Array]:
    """Choose samples by rank, and more of the large misfits. Say how many each stands for."""
    order = np.argsort(misfit, kind="stable")
    if len(order) <= most:
        return order, np.ones(len(order))
    importance = np.cumsum(misfit[order] + misfit.mean() + 1e-9, dtype=float)
    _, starts, sizes = np.unique(
        (importance / importance[-1] * most).astype(int), True, False, True
    )
    return order[starts + sizes // 2], sizes


def measured_noise(judge: Judge, volts: Floats) -> Floats | None:
    """Each ADC's noise, volts, as the disagreement of the pairs shows it. Outliers are left out."""
    adcs = judge.belief.adcs
    noise = estimate_noise(adcs.moduli, judge.errors_modulo_scale(volts))
    return None if noise is None else np.repeat(noise, adcs.axes)


def still_holds(judge: Judge, start: Calibration, evidence: Evidence) -> bool:
    """Whether the screen's counts alone show that a Gaussian belief needs no change."""
    belief = judge.belief
    if (
        not belief.is_gaussian
        or belief.hides_tails
        or _too_many_odd(evidence.odd_count, evidence.count)
    ):
        return False
    # Noise that has become less needs learning only if the belief is above what was stated.
    as_stated = np.array_equal(belief.adcs.sigma, start.sigma)
    least = 0 if as_stated else belief.freedom * (1 - _WORTH_A_CHANGE) / belief.allowance
    if not least <= evidence.mean_score < _highest_mean_score(belief.freedom, evidence.count):
        return False
    odd = judge.decode(evidence.odd).misfit if evidence.odd.shape[1] else np.empty(0)
    return bool(np.count_nonzero(odd > judge.misfit_limit) < 2)


def _too_many_odd(odd: float, count: float) -> bool:
    # A sigma that is a little low makes a few times more samples odd, and is no sign of outliers.
    expected = ODD_CHANCE * count
    return bool(odd > 3 * expected + 4 * np.sqrt(expected) + 2)


def _highest_mean_score(freedom: int, count: float) -> float:
    return float(freedom * (1.04 + 5 * np.sqrt(2 / (freedom * max(count, 1)))))


def learn(
    judge: Judge, start: Calibration, stated: Bools, evidence: Evidence, *, settled: bool
) -> Judge:
    """Return a judge whose belief fits the evidence: `judge` itself if its belief still does.

    Gaussian noise is preferred wherever it fits, and then the decoder's own posterior holds.

    Args:
        start: The ADCs as stated or calibrated.
        stated: Which of their sigmas were stated. Those are raised if need be, but never lowered.
        settled: Whether the present sigma was estimated from a full set of samples.
    """
    belief = judge.belief
    if start.outliers is None and (measured := measured_noise(judge, evidence.recent)) is not None:
        sigma = _noise_to_assume(start, stated, measured, evidence.recent.shape[1])
        near = np.abs(sigma / belief.adcs.sigma - 1).max() <= (_WORTH_A_CHANGE if settled else 0)
        if belief.is_gaussian and near and _is_gaussian(judge, evidence, judge):
            return judge
        adcs = start if np.array_equal(sigma, start.sigma) else replace(start, sigma=sigma)
        gaussian = Judge(Belief(adcs), judge.rules, judge.cases)
        if _is_gaussian(gaussian, evidence, judge):
            return gaussian
        if belief.is_gaussian:
            return _fit_outliers(judge, gaussian.belief, start, evidence)
    return _fit_outliers(judge, belief, start, evidence)


def _noise_to_assume(start: Calibration, stated: Bools, measured: Floats, count: int) -> Floats:
    measured = np.maximum(measured, _LEAST_NOISE_M * start.moduli.scale)
    ratio = measured / np.repeat(start.pair_sigma, start.axes)
    freedom = len(measured) - start.axes
    if stated.all():
        common = float(np.sqrt(np.mean(ratio**2)))
        if ratio.max() < _SAME_PROPORTIONS * max(common, 1) + 4 / np.sqrt(count):
            too_low = common > 1 + 3 / np.sqrt(2 * freedom * count)
            return start.sigma * common if too_low else start.sigma
    kept = stated & (ratio < 1 + 4 / np.sqrt(count))
    return np.where(kept, start.sigma, measured)


def _is_gaussian(judge: Judge, evidence: Evidence, counted_by: Judge) -> bool:
    """Whether the mean misfit, and the numbers of large ones, are what the noise explains."""
    freedom, limit = judge.belief.freedom, odd_limit(judge.belief.freedom)
    if judge.belief.hides_tails:
        needed = _TAILS_BEGIN if counted_by.belief.is_gaussian else _TAILS_END
        if (
            tail_evidence(judge.belief.adcs.moduli, judge.errors_modulo_scale(evidence.recent))
            > needed
        ):
            return False
    volts, weights = evidence.weighted(counted_by)
    misfit = judge.decode(volts).misfit
    odd = weights[misfit > limit]
    return not (
        (len(odd) > 2 and _too_many_odd(odd.sum(), evidence.count))
        or np.count_nonzero(misfit > judge.misfit_limit) > 1
        or np.average(np.minimum(misfit, limit), weights=weights)
        > _highest_mean_score(freedom, len(misfit))
    )


def _fit_outliers(judge: Judge, belief: Belief, start: Calibration, evidence: Evidence) -> Judge:
    """Fit every ADC's noise and outliers by expectation and maximisation, starting at `belief`."""
    volts, weights = evidence.weighted(judge, _ORDINARY_SAMPLES)
    volts, cases = np.ascontiguousarray(volts), judge.cases
    decoded = judge.decode(volts)
    odd = decoded.misfit > odd_limit(belief.freedom)
    seen = (weights[odd].sum() + 1) / weights.sum() / len(volts)
    # No share starts at zero, from where this method could never raise it.
    outliers = np.maximum(
        belief.outliers, seen * np.array(_FIRST_SPLIT) * (1 if belief.is_gaussian else 0.1)
    )
    belief = replace(
        belief,
        adcs=replace(belief.adcs, sigma=belief.sigma, outliers=limited(outliers)),
        unexplained=max(belief.unexplained, seen**3),
    )
    for _ in range(_MOST_SEARCHES):
        explainer = Explainer(_prepared(belief), judge.box, cases)
        belief, cases = explainer.belief, explainer.cases
        found = explainer.explain(volts, decoded.values)
        listed, given_up = (found.samples, found.cases, found.values), found.given_up
        for _ in range(_ROUNDS_IN_LARGE_NOISE if belief.hides_tails else _ROUNDS):
            found = explainer.weigh(volts, listed, given_up, details=True)
            belief = maximise(explainer, found, weights, start)
            explainer = Explainer(belief, judge.box, cases)
        if _prepared(belief) is belief:
            break
    fitted = Judge(_prepared(belief), judge.rules, cases)
    return Judge(_with_expectations(fitted, volts, weights), judge.rules, fitted.cases)


def _prepared(belief: Belief) -> Belief:
    """The belief, with a `search_sigma` that is near enough to its noise."""
    if belief.search_sigma is not None:
        ratio = belief.sigma / belief.search_sigma
        if ratio.min() > _LEAST_OF_SEARCH_SIGMA and ratio.max() < _MOST_OF_SEARCH_SIGMA:
            return belief
    return replace(belief, search_sigma=belief.sigma)


def _with_expectations(judge: Judge, volts: Floats, weights: Floats) -> Belief:
    """Add what the screen should expect, and the `p_wrong` of samples that are not searched."""
    belief, decoded = judge.belief, judge.decode(volts)
    plain = np.flatnonzero(~judge.needs_search(decoded))[::2]
    hidden = 0.0
    if len(plain):
        own = decoded.values[plain]
        p_wrong = judge.explainer.explain(volts[:, plain], own).p_wrong(
            own, belief.adcs.moduli.scale
        )
        excess = weights[plain] @ np.maximum(p_wrong - decoded.p_wrong[plain], 0)
        hidden = float(excess / (weights[plain] @ judge.hidden_factor(decoded.misfit[plain])))
    limit = odd_limit(belief.freedom)
    score = np.minimum(decoded.misfit, limit)
    mean = float(np.average(score, weights=weights))
    odd = float(np.average(decoded.misfit > limit, weights=weights))
    return replace(
        belief,
        hidden=hidden,
        odd_share=odd + ODD_CHANCE + 1 / weights.sum(),
        score_mean=max(mean, belief.freedom),
        score_variance=max(
            float(np.average((score - mean) ** 2, weights=weights)), 2 * belief.freedom
        ),
    )
