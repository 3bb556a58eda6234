"""Distinguish a faulty ADC from noise, and identify it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from core.adcs import Calibration, tail_densities
from core.arithmetic.remainders import circular_distance
from core.arrays import Array, Bools, Floats
from core.checking.noise import agreement
from core.trust.error_model import ErrorModel
from core.trust.explain import Explainer, Explanations
from core.trust.sample_decoder import SampleDecoder

HARMLESS_BIAS_M = 0.125
"""A lasting error below this is far from any other input, and is treated as noise."""

_STRETCH = 16  # samples over which noise is averaged away
_LASTING = 0.5  # the correlation of successive residuals above which an error is not noise
_FLAT_M = 0.3  # an ADC whose readings span less has not moved
_RIVAL = 0.6  # an ADC stays a suspect if the others' mean χ² without it is this near the best
_NOISIEST_GUESS_M = 0.06
_UNRELATED_COHERENCE = 0.21  # that of two pairs with a noise of 0.2 M each
_UNRELATED_ERROR_M = 0.17  # the median error of one ADC; a dead one has 0.25 or more
_LEVEL_ERROR = 0.15  # fold steps; more than the compression or a dead code of a working ADC
_SEARCHED = 256  # samples
_USUAL = 0.02
_CAP = 30.0  # on one sample's χ², beyond its degrees of freedom


@dataclass(frozen=True, slots=True)
class Diagnosis:
    """Which ADCs may be faulty. ADCs are counted from 0.

    Attributes:
        suspects: Without any one of these, or without all of them, the others agree. It is empty
            if no ADC or pair explains the disagreement.
        named: Whether the evidence shows that the fault lies with the suspects' pair.
        jumped: Whether the ADCs still agree, and the sign was a jump of the suspects alone.
    """

    suspects: tuple[int, ...] = ()
    named: bool = False
    jumped: bool = False


def tolerance_of(start: Calibration) -> float:
    """The largest lasting error, volts, that a calibration has shown to be usual for some levels.

    Such an error is at least `_USUAL` times as likely for the working ADC as for a dead one.
    """
    scale = start.moduli.scale
    errors = scale * np.linspace(HARMLESS_BIAS_M, 0.5, 16)
    if start.outliers is None:
        return float(errors[0])
    tails = tail_densities(errors, 0.0, scale)
    usual = start.outliers[:, :-1] @ tails * start.fold_step[:, None] > _USUAL
    return float(errors[usual.any(axis=0)].max(initial=errors[0]))


def lasting_errors(decoder: SampleDecoder, volts: Floats) -> Floats | None:
    """(ADCs, stretches) each ADC's error against the others, volts. None if it is only noise."""
    adcs = decoder.model.adcs
    residuals = adcs.residuals(volts, decoder.decode(volts).values)
    signs = np.sign(residuals) * np.minimum(np.abs(residuals), HARMLESS_BIAS_M * adcs.moduli.scale)
    stretches = volts.shape[1] // _STRETCH
    if not stretches or np.sum(signs[:, 1:] * signs[:, :-1]) <= _LASTING * np.sum(signs**2):
        return None
    seen = adcs.directions / adcs.sigma[:, None]
    own_share = np.sum(seen * np.linalg.pinv(seen).T, axis=1)
    errors = residuals[:, -stretches * _STRETCH :] / np.maximum(1 - own_share, 0.05)[:, None]
    lasting: Floats = np.median(errors.reshape(len(volts), stretches, _STRETCH), axis=2)
    return lasting


def are_unrelated(decoder: SampleDecoder, usual: Calibration, volts: Floats) -> bool:
    """Whether some two pairs hardly agree at all, though their `usual` noise would let them."""
    adcs, scatter = decoder.model.adcs, 1 / np.sqrt(volts.shape[1])
    coherence = agreement(adcs.moduli, decoder.errors_modulo_scale(volts)).real.min()
    noisiest = np.sort(usual.pair_sigma)[-2:] / adcs.moduli.scale
    expected = np.exp(-2 * np.pi**2 * np.sum(noisiest**2))
    return bool(coherence < min(_UNRELATED_COHERENCE + 0.8 * scatter, expected - 3.2 * scatter))


def one_is_unrelated(decoder: SampleDecoder, volts: Floats) -> bool:
    """Whether the others agree without one ADC, whose error is as large as a dead one's."""
    model, explainer = decoder.model, decoder.explainer
    found, best = _best_misfits(explainer, volts, double=False)
    case = 1 + int(best[1 : explainer.cases.simple].mean(axis=1).argmin())
    if best[case].mean() > _agreeing(model, 1):
        return False
    fitting = (found.cases == case) & (found.misfit < best[case, found.samples] + 4)
    least = np.full(volts.shape[1], np.inf)
    np.minimum.at(least, found.samples[fitting], np.abs(found.residuals[fitting, case - 1]))
    usual = 2 * np.sqrt(model.sigma[case - 1] ** 2 + model.value_sigma**2) * 0.6745
    return bool(np.median(least) > max(_UNRELATED_ERROR_M * model.adcs.moduli.scale, usual))


def moved(adcs: Calibration, volts: Floats, origin: Floats, sigmas: float = 8.0) -> Bools:
    """(ADCs, n) whether each reading is far from the (ADCs,) `origin`: that many σ at least."""
    away = np.abs(circular_distance(volts, origin[:, None], adcs.fold_step[:, None]))
    far: Bools = away > np.maximum(_FLAT_M * adcs.moduli.scale, sigmas * adcs.sigma)[:, None]
    return far


def level_of(adcs: Calibration, volts: Floats) -> Floats:
    """The median over the last axis, even of readings that lie on both sides of a threshold."""
    steps = adcs.fold_step.reshape(-1, *[1] * (volts.ndim - 1))
    mean = np.angle(np.exp(2j * np.pi * volts / steps).sum(-1, keepdims=True)) / (2 * np.pi) * steps
    level: Floats = mean[..., 0] + np.median(circular_distance(volts, mean, steps), axis=-1)
    return level


def diagnose(decoder: SampleDecoder, volts: Floats, length: int, *, guessed: bool) -> Diagnosis:
    """Find the faulty ADCs in the last `length` of these consecutive (ADCs, n) readings.

    `guessed` says that the model's sigma is only a guess.
    """
    adcs, episode = decoder.model.adcs, volts[:, -length:]
    some = episode[:, :: -(-episode.shape[1] // _SEARCHED)]
    suspects, whole_pair = _suspects(_with_noise_from(decoder, some) if guessed else decoder, some)
    flat = moved(adcs, episode, level_of(adcs, episode)).mean(axis=1) < 0.25
    frozen = (episode == np.median(episode, axis=1, keepdims=True)).mean(axis=1) > 0.9
    pairs = {row // adcs.axes for row in suspects}
    if len(suspects) > 1 and not whole_pair:
        # One moving ADC may itself be the faulty one. Two show that the signal moves.
        still = flat if np.count_nonzero(~flat) > 1 else frozen
        if len(idle := [row for row in suspects if still[row]]) == 1:
            suspects, pairs = idle, {idle[0] // adcs.axes}
    if len(pairs) != 1:
        return Diagnosis(tuple(suspects))
    # A lasting error may be an offset, a mismatch or a dead code. Those ADCs still follow.
    erratic = lasting_errors(decoder, episode[:, -_SEARCHED:]) is None
    dead = (erratic or flat[suspects].all()) and _has_departed(adcs, volts, suspects)
    return Diagnosis(tuple(suspects), named=bool(dead))


def _has_departed(adcs: Calibration, volts: Floats, suspects: list[int]) -> bool:
    """Whether a suspect has left the path that the others trace, or scatters widely about it."""
    steps, directions = adcs.fold_step[:, None], adcs.directions
    stretches = volts.shape[1] // _STRETCH
    levels = level_of(adcs, volts[:, -stretches * _STRETCH :].reshape(len(volts), stretches, -1))
    paths = np.cumsum(circular_distance(levels, np.roll(levels, 1, axis=1), steps), axis=1)
    others = np.delete(np.arange(len(volts)), suspects)
    signal = np.linalg.pinv(directions[others]) @ paths[others]
    departure = (paths - directions @ signal)[suspects]
    far = np.ptp(departure, axis=1) > _LEVEL_ERROR * adcs.fold_step[suspects]
    moves = np.abs(circular_distance(volts[:, 1:], volts[:, :-1], steps))[
        suspects, -_SEARCHED // 2 :
    ]
    return bool(np.any(far | (np.median(moves, axis=1) > _UNRELATED_ERROR_M * adcs.moduli.scale)))


def _with_noise_from(decoder: SampleDecoder, volts: Floats) -> SampleDecoder:
    """Take the noise from the two pairs that agree best.

    If the guessed noise were too low, even the healthy ADCs would seem to disagree.
    """
    adcs = decoder.model.adcs
    best = np.abs(agreement(adcs.moduli, decoder.errors_modulo_scale(volts))).max()
    noise = min(np.sqrt(-np.log(min(best, 1.0))) / (2 * np.pi), _NOISIEST_GUESS_M)
    sigma = np.maximum(adcs.sigma, noise * adcs.moduli.scale)
    return SampleDecoder(ErrorModel(replace(adcs, sigma=sigma)), decoder.rules)


def _suspects(decoder: SampleDecoder, volts: Floats) -> tuple[list[int], bool]:
    """The ADCs without which the others agree, and whether it takes a whole pair for that."""
    model, explainer = decoder.model, decoder.explainer
    cases, axes = explainer.cases, model.adcs.axes
    misfit = _best_misfits(explainer, volts, double=False)[1].mean(axis=1)[1 : cases.simple]
    if misfit.min() <= _agreeing(model, 1):
        return np.flatnonzero(misfit <= misfit.min() + _RIVAL).tolist(), False
    misfit = _best_misfits(explainer, volts, double=True)[1].mean(axis=1)
    pairs = [
        aside
        for aside, mean in zip(cases.aside, misfit, strict=True)
        if len(aside) == 2 and aside[0] // axes == aside[1] // axes and mean <= _agreeing(model, 2)
    ]
    return [row for aside in pairs for row in aside], True


def _agreeing(model: ErrorModel, set_aside: int) -> float:
    """The highest mean χ² at which the remaining ADCs agree."""
    usual = (model.score_mean or model.freedom) / model.freedom
    return 1.5 * usual * (model.freedom - set_aside) + 1


def _best_misfits(
    explainer: Explainer, volts: Floats, *, double: bool
) -> tuple[Explanations, Floats]:
    """The explanations within the box, and the (cases, n) least χ² of each case and sample."""
    cases, volts = explainer.cases, np.ascontiguousarray(volts)
    given_up = np.zeros(volts.shape[1], bool)
    listed = (cases.list_double if double else cases.list_simple)(volts, given_up)
    found = explainer.weigh(volts, listed, given_up, details=True)
    best = np.full((len(cases.aside), volts.shape[1]), explainer.model.freedom + _CAP)
    np.minimum.at(best, (found.cases, found.samples), found.misfit)
    return found, best


def beyond_the_box(decoder: SampleDecoder, volts: Floats) -> Diagnosis | None:
    """Suspect the ADCs without which readings that fit an input beyond the box fit one inside."""
    if (
        decoder.box.holds(decoder.decode(volts).values, decoder.model.adcs.moduli.scale).mean()
        > 0.25
    ):
        return None
    suspects, _ = _suspects(decoder, volts)
    return Diagnosis(tuple(suspects), jumped=True) if suspects else None


def lone_jump(decoder: SampleDecoder, volts: Floats) -> Diagnosis | None:
    """Look in consecutive readings for a jump of a slow signal that only one pair has seen.

    A true step moves every ADC, unless it happens to be a whole number of their fold steps.
    """
    if decoder.rules.wraps:
        return None
    model, adcs = decoder.model, decoder.model.adcs
    values = decoder.decode(volts).values
    parts = np.array([values.real, values.imag])[: adcs.axes]
    smooth: Array = median_filter(parts, (1, _STRETCH + 1), mode="nearest")
    slopes = np.median(np.abs(smooth[:, _STRETCH:] - smooth[:, :-_STRETCH]), axis=1)
    slow = slopes < _FLAT_M * adcs.moduli.scale
    steps = np.abs(np.diff(smooth[slow])).sum(axis=0)[_STRETCH:-_STRETCH]
    if not slow.any() or not len(steps):
        return None
    at = _STRETCH + 1 + int(steps.argmax())
    rest = volts - adcs.directions[:, ~slow] @ parts[~slow]
    before, after = (level_of(adcs, rest[:, a : a + _STRETCH]) for a in (at - _STRETCH, at))
    change = np.abs(circular_distance(after, before, adcs.fold_step))
    jumped = np.flatnonzero(change > 2 * model.sigma + 2 * slopes[slow].sum())
    if len(set(jumped // adcs.axes)) > 1 or steps.max() < adcs.moduli.scale:
        return None
    if decoder.rules.track and not len(jumped):
        return None  # the input has left the range, which is noticed there
    return Diagnosis(tuple(jumped.tolist()), jumped=True)
