"""The posterior of a sample's value when ADCs can give outliers.

An explanation is a case (which ADCs gave an outlier) and an input that fits the other ADCs. Its
mass is its likelihood under an `ErrorModel`, for an input that may lie anywhere in the box.
Masses are relative to that of a perfect fit of all ADCs.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from core.adcs import OUTLIER_KINDS, TAIL_WIDTHS, tail_shapes
from core.arrays import Array, Bools, Complexes, Floats
from core.decoding.box import Box
from core.trust import explain_kernel as kernel
from core.trust.cases import Cases, Listed
from core.trust.error_model import ErrorModel

BOX_SIGMAS = 5.0
"""How far, in its own σ, noise may carry a value out of the box."""

_KIND_OF_PART = np.eye(4)[[0, 1, 2, 2, 3]]  # from the tails' widths and the glitch
_GIVEN_UP = 1e100  # the mass of all else, where the search has failed
_POOR_FIT = 0.02  # mass, relative to that of a typical fit with one glitch


@dataclass(frozen=True)
class Explanations:
    """All explanations of n samples. Each array has an entry per explanation, but for `other`.

    Attributes:
        residuals: (explanations, ADCs) volts.
        kinds: (explanations, 2, 4) the kind of each outlier, as in `Calibration.outliers`.
        other: (n,) the mass of all that was not listed.
    """

    samples: Array
    cases: Array
    values: Complexes
    inside: Bools
    residuals: Floats
    misfit: Floats
    kinds: Floats
    mass: Floats
    other: Floats

    @property
    def given_up(self) -> Bools:
        """(n,) whether the search was too long."""
        return np.equal(self.other, _GIVEN_UP)

    @cached_property
    def total(self) -> Floats:
        """(n,) the mass of each sample."""
        return self.other + np.bincount(self.samples, self.mass, len(self.other))

    def p_wrong(self, values: Complexes, scale: float) -> Floats:
        """(n,) the probability that the input is further than `scale` from each of `values`."""
        against = np.zeros(len(values))
        kernel.add_far_masses(self.samples, self.values, self.mass, values, scale, against)
        p_wrong: Floats = (self.other + against) / self.total
        return p_wrong

    def likeliest(self) -> Complexes:
        """(n,) the value of each sample's heaviest explanation."""
        heaviest = np.zeros(len(self.other))
        values = np.full(len(heaviest), complex(np.nan, np.nan))
        kernel.keep_heaviest(self.samples, self.values, self.mass, heaviest, values)
        return values


class Explainer:
    """Explains samples under one model.

    Args:
        box: The bound on the input.
        cases: Those of an earlier explainer, which are used again if the noise is still similar.
    """

    def __init__(self, model: ErrorModel, box: Box, cases: Cases | None = None) -> None:
        self.model, self.box = model, box
        adcs, sigma = model.adcs, model.sigma
        self._margin = BOX_SIGMAS * model.value_sigma
        prepared = sigma if model.search_sigma is None else model.search_sigma
        if cases is None or not np.array_equal(cases.adcs.sigma, prepared):
            margin = BOX_SIGMAS * float(np.sqrt(adcs.axes / np.sum(prepared**-2.0)))
            cases = Cases(replace(adcs, sigma=prepared), replace(box, half=box.half + margin))
        self.cases = cases

        directions, outliers = adcs.directions, model.outliers
        precision = cases.trusted / sigma**2
        covariance = np.linalg.inv(np.einsum("cj,ja,jb->cab", precision, directions, directions))
        predicted = np.einsum("ja,cab,jb->cj", directions, covariance, directions)
        self.leverage: Floats = predicted * precision
        """(cases, ADCs) the share of its own error that an ADC passes on to the value."""
        aside = cases.slots
        spread = np.take_along_axis(predicted + sigma**2, aside, axis=1)
        variance = spread[..., None] + (adcs.moduli.scale * TAIL_WIDTHS) ** 2
        parts = block_diag(tail_shapes(sigma.mean(), adcs.moduli.scale), 1.0)
        widths = np.dstack([np.sqrt(2 * np.pi * variance), adcs.fold_step[aside]])
        usual = (1 - outliers.sum(axis=1)) / (np.sqrt(2 * np.pi) * sigma)
        log_factor = (
            cases.trusted @ np.log(usual) + np.linalg.slogdet(2 * np.pi * covariance)[1] / 2
        )
        spare_axis = [(0, 0), (0, 2 - adcs.axes)]
        self._weights = kernel.Weights(
            directions=np.pad(directions, spare_axis),
            offset=np.array(adcs.offset, float),
            step=np.array(adcs.fold_step, float),
            aside=aside,
            precision=precision,
            estimator=np.ascontiguousarray(
                np.pad(covariance @ directions.T * precision[:, None], [*spare_axis, (0, 0)])
            ),
            sharpness=1 / (2 * variance),
            height=np.ascontiguousarray(outliers[aside] @ parts / widths),
            factor=np.exp(log_factor - log_factor[0]),
        )
        self.area = (2 * box.half) ** adcs.axes
        random_readings = np.exp(np.log(self.area) - np.log(adcs.fold_step).sum() - log_factor[0])
        self._other = max(model.unexplained * random_readings, 1e-300)
        self._beyond = model.beyond * self.area / max(adcs.moduli.range**adcs.axes, self.area)
        one_glitch = self._weights.factor[1 : cases.simple] * outliers[:, -1] / adcs.fold_step
        self._poor = _POOR_FIT * one_glitch.mean() * np.exp(-(model.freedom - 1) / 2)
        tails = self._weights.height[cases.simple :, :, :-1].sum(axis=2)
        self._two_tails = 100 * self._weights.factor[cases.simple :] @ tails.prod(axis=1)

    def explain(self, volts: Floats, own: Complexes) -> Explanations:
        """Explain finite (ADCs, n) readings, for which the decoder gave the values `own`."""
        volts, count = np.ascontiguousarray(volts), volts.shape[1]
        given_up = np.zeros(count, bool)
        listed = self.cases.list_simple(volts, given_up)
        # The decoder's own answer is an explanation even if it fits badly or lies beyond the box.
        clean = np.flatnonzero(listed[1] == 0)
        known = clean[np.abs(listed[2][clean] - own[listed[0][clean]]) < self._scale / 4]
        unlisted = np.flatnonzero(np.bincount(listed[0][known], minlength=count) == 0)
        listed = _joined(listed, (unlisted, np.zeros_like(unlisted), own[unlisted]))
        found = self.weigh(volts, listed, given_up)

        # Two outliers are searched for only where one explains little. Elsewhere they matter
        # only as two errors from the tails, which leave the decoder's answer nearly right.
        poor = ~given_up & (found.total < self._poor)
        again, failed = np.flatnonzero(poor), np.zeros(np.count_nonzero(poor), bool)
        samples, cases, values = self.cases.list_double(volts[:, again], failed)
        given_up[again] = failed
        listed = (again[samples], cases, values)
        if len(nearby := np.flatnonzero(~poor & (found.total < self._two_tails))):
            listed = _joined(listed, self._each_case(nearby, own, self.cases.simple))
        if not (len(listed[0]) or failed.any()):
            return found
        return _merged(found, self.weigh(volts, listed, given_up))

    def weigh(
        self, volts: Floats, listed: Listed, given_up: Bools, *, details: bool = False
    ) -> Explanations:
        """Find the masses of explanations that have been listed, perhaps under another model.

        Their `residuals` and `kinds` are empty without `details`.
        """
        samples, cases, values = listed[0], listed[1], listed[2].copy()
        misfit, mass = np.empty(len(samples)), np.empty(len(samples))
        rows = len(samples) if details else 0
        residuals, kinds = np.empty((rows, len(volts))), np.zeros((rows, 2, len(TAIL_WIDTHS) + 1))
        results = (residuals, misfit, kinds, mass, np.empty((3, len(volts) + kinds.shape[2])))
        kernel.weigh(volts, samples, cases, values, self._weights, *results)
        inside = self.box.holds(values, self._margin)
        mass[~inside] *= self._beyond
        other = np.where(given_up, _GIVEN_UP, self._other)
        return Explanations(
            samples,
            cases,
            values,
            inside,
            residuals,
            misfit,
            (kinds.reshape(-1, len(_KIND_OF_PART)) @ _KIND_OF_PART).reshape(rows, 2, OUTLIER_KINDS),
            mass,
            other,
        )

    def near(self, volts: Floats, guesses: Complexes) -> Explanations:
        """Explain readings by each case, with the fold counts that bring them nearest a guess."""
        listed = self._each_case(np.arange(len(guesses)), guesses, 0)
        return self.weigh(np.ascontiguousarray(volts), listed, np.zeros(len(guesses), bool))

    def _each_case(self, samples: Array, values: Complexes, first_case: int) -> Listed:
        cases = np.arange(first_case, len(self.cases.aside))
        repeated = np.repeat(samples, len(cases))
        return repeated, np.tile(cases, len(samples)), values[repeated]

    @property
    def _scale(self) -> float:
        return self.model.adcs.moduli.scale


def _joined(first: Listed, second: Listed) -> Listed:
    samples, cases, values = map(np.concatenate, zip(first, second, strict=True))
    return samples, cases, values


def _merged(first: Explanations, second: Explanations) -> Explanations:
    names = ("samples", "cases", "values", "inside", "residuals", "misfit", "kinds", "mass")
    return replace(
        second, **{n: np.concatenate([getattr(first, n), getattr(second, n)]) for n in names}
    )
