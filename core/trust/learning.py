"""Learning the model of the errors from how the ADCs disagree."""

import math
from dataclasses import dataclass, replace

import numpy as np

from core.adcs import Calibration
from core.arrays import Array, Bools, Floats, Singles
from core.checking.noise import estimate_noise, tail_evidence
from core.trust.error_model import ErrorModel
from core.trust.explain import Explainer
from core.trust.maximising import limited, maximise
from core.trust.sample_decoder import SampleDecoder
from core.trust.screen import UNUSUAL_CHANCE, unusual_limit

_LEAST_NOISE_M = 1e-4  # noise-free data must still give the decoder some sigma
_WORTH_A_CHANGE = 0.1  # relative; a smaller change of sigma is the estimate's own scatter
_SAME_PROPORTIONS = 1.3  # stated sigmas that are all too low by about one factor keep their ratios
_FIRST_SPLIT = (0.2, 0.15, 0.1, 0.55)  # of the outliers among their kinds, before any is learned
_TAILS_BEGIN = 4.0  # standard errors of evidence
_TAILS_END = 0.5
_ENOUGH_SAMPLES = 1 << 14  # a fit to more is no better, as only some of them are kept
_SCATTER = 8.0  # of a count, over that of independent samples; errors at a level come in runs
_ORDINARY_SAMPLES = 384
_LEAST_OF_SEARCH_SIGMA = 0.6
_MOST_OF_SEARCH_SIGMA = 1.25
_ROUNDS = 3  # of expectation and maximisation, for each search
_ROUNDS_IN_LARGE_NOISE = 10  # where it takes long to part the noise from the tails
_MOST_SEARCHES = 2


@dataclass(frozen=True, slots=True)
class Evidence:
    """A sample of a stream, in which the unusual readings are over-represented.

    Attributes:
        recent: (ADCs, n) the latest finite readings.
        unusual: (ADCs, m) the latest readings that were unusual.
        count, unusual_count: How many samples, and how many unusual ones, these stand for.
        mean_score: Of those `count` samples, under the present model.
    """

    recent: Floats
    unusual: Floats
    count: float
    unusual_count: float
    mean_score: float = math.inf

    @classmethod
    def of(cls, volts: Floats) -> "Evidence":
        """Readings that stand for themselves alone."""
        return cls(volts, volts[:, :0], volts.shape[1], 0)

    def weighted(
        self, decoder: SampleDecoder, most_ordinary: int | None = None
    ) -> tuple[Floats, Floats]:
        """Readings, and how many samples each stands for. `decoder` says which are unusual."""
        limit, misfit = unusual_limit(decoder.model.freedom), decoder.decode(self.recent).misfit
        is_unusual = misfit > limit
        unusual, unusual_count = self.recent[:, is_unusual], is_unusual.mean() * self.count
        if self.unusual.shape[1] and self.count > self.recent.shape[1]:
            still_unusual = decoder.decode(self.unusual).misfit > limit
            unusual, unusual_count = (
                self.unusual[:, still_unusual],
                still_unusual.mean() * self.unusual_count,
            )
        chosen, sizes = _spread_over(misfit[~is_unusual], most_ordinary or len(misfit))
        weights = (
            sizes * (self.count - unusual_count) / max(sizes.sum(), 1),
            np.full(unusual.shape[1], unusual_count / max(unusual.shape[1], 1)),
        )
        return np.hstack([self.recent[:, ~is_unusual][:, chosen], unusual]), np.concatenate(weights)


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


def measured_noise(decoder: SampleDecoder, volts: Floats) -> Floats | None:
    """Each ADC's noise, volts, as the disagreement of the pairs shows it. Outliers are left out."""
    adcs = decoder.model.adcs
    noise = estimate_noise(adcs.moduli, decoder.errors_modulo_scale(volts))
    return None if noise is None else np.repeat(noise, adcs.axes)


def still_holds(decoder: SampleDecoder, start: Calibration, evidence: Evidence) -> bool:
    """Whether the screen's counts alone show that the model needs no change."""
    model = decoder.model
    if not (model.is_gaussian or model.hides_tails):
        return _counts_match(model, evidence)
    if model.hides_tails or _too_many_unusual(evidence.unusual_count, evidence.count):
        return False
    # Noise that has become less needs learning only if the model is above what was stated.
    as_stated = np.array_equal(model.adcs.sigma, start.sigma)
    least = 0 if as_stated else model.freedom * (1 - _WORTH_A_CHANGE) / model.allowance
    if not least <= evidence.mean_score < _highest_mean_score(model.freedom, evidence.count):
        return False
    unusual = decoder.decode(evidence.unusual).misfit if evidence.unusual.shape[1] else np.empty(0)
    return bool(np.count_nonzero(unusual > decoder.misfit_limit) < 2)


def _counts_match(model: ErrorModel, evidence: Evidence) -> bool:
    """Whether outliers that were learned from enough samples still give what is counted."""
    if model.fitted_to < min(evidence.count, _ENOUGH_SAMPLES) or not model.unusual_share:
        return False
    allowed = _WORTH_A_CHANGE + _SCATTER / np.sqrt(evidence.count)
    expected = model.unusual_share * evidence.count
    return bool(
        abs(evidence.unusual_count - expected) <= allowed * expected + 2 * np.sqrt(expected)
        and abs(evidence.mean_score / (model.score_mean or model.freedom) - 1) <= allowed
    )


def _too_many_unusual(unusual: float, count: float) -> bool:
    # A sigma that is a little low makes several times more unusual samples, with no outliers.
    expected = UNUSUAL_CHANCE * count
    return bool(unusual > 3 * expected + 4 * np.sqrt(expected) + 2)


def _highest_mean_score(freedom: int, count: float) -> float:
    return float(freedom * (1.04 + 5 * np.sqrt(2 / (freedom * max(count, 1)))))


def learn(
    decoder: SampleDecoder, start: Calibration, stated: Bools, evidence: Evidence, *, settled: bool
) -> SampleDecoder:
    """Return a decoder whose model fits the evidence: `decoder` itself if its model still does.

    Gaussian noise is preferred wherever it fits, and then the decoder's own posterior holds.

    Args:
        start: The ADCs as stated or calibrated.
        stated: Which of their sigmas were stated. Those are raised if need be, but never lowered.
        settled: Whether the present sigma was estimated from a full set of samples.
    """
    model = decoder.model
    if (
        start.outliers is None
        and (measured := measured_noise(decoder, evidence.recent)) is not None
    ):
        sigma = _noise_to_assume(start, stated, measured, evidence.recent.shape[1])
        near = np.abs(sigma / model.adcs.sigma - 1).max() <= (_WORTH_A_CHANGE if settled else 0)
        if model.is_gaussian and near and _is_gaussian(decoder, evidence, decoder):
            return decoder
        adcs = start if np.array_equal(sigma, start.sigma) else replace(start, sigma=sigma)
        gaussian = SampleDecoder(ErrorModel(adcs), decoder.rules, decoder.cases)
        if _is_gaussian(gaussian, evidence, decoder):
            return gaussian
        if model.is_gaussian:
            return _fit_outliers(decoder, gaussian.model, start, stated, evidence)
    return _fit_outliers(decoder, model, start, stated, evidence)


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


def _is_gaussian(decoder: SampleDecoder, evidence: Evidence, counted_by: SampleDecoder) -> bool:
    """Whether the mean misfit, and the numbers of large ones, are what the noise explains."""
    freedom, limit = decoder.model.freedom, unusual_limit(decoder.model.freedom)
    if decoder.model.hides_tails:
        needed = _TAILS_BEGIN if counted_by.model.is_gaussian else _TAILS_END
        if (
            tail_evidence(decoder.model.adcs.moduli, decoder.errors_modulo_scale(evidence.recent))
            > needed
        ):
            return False
    volts, weights = evidence.weighted(counted_by)
    misfit = decoder.decode(volts).misfit
    unusual = weights[misfit > limit]
    return not (
        (len(unusual) > 2 and _too_many_unusual(unusual.sum(), evidence.count))
        or np.count_nonzero(misfit > decoder.misfit_limit) > 1
        or np.average(np.minimum(misfit, limit), weights=weights)
        > _highest_mean_score(freedom, len(misfit))
    )


def _fit_outliers(
    decoder: SampleDecoder, model: ErrorModel, start: Calibration, stated: Bools, evidence: Evidence
) -> SampleDecoder:
    """Fit every ADC's noise and outliers by expectation and maximisation, starting at `model`."""
    volts, weights = evidence.weighted(decoder, _ORDINARY_SAMPLES)
    volts, cases = np.ascontiguousarray(volts), decoder.cases
    decoded = decoder.decode(volts)
    unusual = decoded.misfit > unusual_limit(model.freedom)
    seen = (weights[unusual].sum() + 1) / weights.sum() / len(volts)
    # No share starts at zero, from where this method could never raise it.
    outliers = np.maximum(
        model.outliers, seen * np.array(_FIRST_SPLIT) * (1 if model.is_gaussian else 0.1)
    )
    model = replace(
        model,
        adcs=replace(model.adcs, sigma=model.sigma, outliers=limited(outliers)),
        unexplained=max(model.unexplained, seen**3),
    )
    for _ in range(_MOST_SEARCHES):
        explainer = Explainer(_prepared(model), decoder.box, cases)
        model, cases = explainer.model, explainer.cases
        found = explainer.explain(volts, decoded.values)
        listed, given_up = (found.samples, found.cases, found.values), found.given_up
        for _ in range(_ROUNDS_IN_LARGE_NOISE if model.hides_tails else _ROUNDS):
            found = explainer.weigh(volts, listed, given_up, details=True)
            model = maximise(explainer, found, weights, start)
            explainer = Explainer(model, decoder.box, cases)
        if _prepared(model) is model:
            break
    ratio = model.adcs.sigma / start.sigma
    if stated.all() and ratio.max() < _SAME_PROPORTIONS**2 * ratio.min():
        # Then one decoder serves for the stated weights too.
        sigma = start.sigma * np.sqrt(np.mean(ratio**2))
        model = replace(model, adcs=replace(model.adcs, sigma=sigma))
    model = replace(model, fitted_to=evidence.count)
    fitted = SampleDecoder(_prepared(model), decoder.rules, cases)
    return SampleDecoder(_with_expectations(fitted, volts, weights), decoder.rules, fitted.cases)


def _prepared(model: ErrorModel) -> ErrorModel:
    """The model, with a `search_sigma` that is near enough to its noise."""
    if model.search_sigma is not None:
        ratio = model.sigma / model.search_sigma
        if ratio.min() > _LEAST_OF_SEARCH_SIGMA and ratio.max() < _MOST_OF_SEARCH_SIGMA:
            return model
    return replace(model, search_sigma=model.sigma)


def _with_expectations(decoder: SampleDecoder, volts: Floats, weights: Floats) -> ErrorModel:
    """Add what the screen should expect, and the `p_wrong` of samples that are not searched."""
    model, decoded = decoder.model, decoder.decode(volts)
    plain = np.flatnonzero(~decoder.needs_search(decoded))[::2]
    hidden = 0.0
    if len(plain):
        own = decoded.values[plain]
        p_wrong = decoder.explainer.explain(volts[:, plain], own).p_wrong(
            own, model.adcs.moduli.scale
        )
        excess = weights[plain] @ np.maximum(p_wrong - decoded.p_wrong[plain], 0)
        hidden = float(excess / (weights[plain] @ decoder.hidden_factor(decoded.misfit[plain])))
    limit = unusual_limit(model.freedom)
    score = np.minimum(decoded.misfit, limit)
    mean = float(np.average(score, weights=weights))
    unusual = float(np.average(decoded.misfit > limit, weights=weights))
    return replace(
        model,
        hidden=hidden,
        unusual_share=unusual + UNUSUAL_CHANCE + 1 / weights.sum(),
        score_mean=max(mean, model.freedom),
        score_variance=max(
            float(np.average((score - mean) ** 2, weights=weights)), 2 * model.freedom
        ),
    )
