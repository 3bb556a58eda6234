"""Fitting the ADCs to samples of an unknown signal whose fold counts are mostly known.

Unfolded, such readings lie on a plane, or on a line for a real signal. Where on it each sample lies
is unknown, so whatever all ADCs share cannot be seen; that stays as the prior has it.
"""

from dataclasses import dataclass, replace

import numpy as np

from core.adcs import Calibration
from core.arrays import Array, Bools, Floats
from core.checking.edges import Edges
from core.decoding.box import Box
from core.decoding.lattice import CalibratedDecoder

_QUICKEST_NOISE_M = 0.06
_GUARD_SIGMAS = 3.0
_MOST_GUARDED = 0.2  # of the fold step at each edge, shared among the ADCs
_QUIETEST = 1e-5  # of the fold step; noise-free readings must still give some sigma
_HOPELESS = 40.0  # the χ² beyond the usual from which a sample is left out at once


@dataclass(frozen=True, slots=True)
class Prior:
    """What is expected before the fit.

    Attributes:
        relative: The rms error of its gains and fold steps, and of its phases in radians.
        offset: That of its offsets, volts.
    """

    adcs: Calibration
    relative: float
    offset: float

    def precision(self) -> Floats:
        """One over the variance of each of the `parameters`."""
        widths = np.full(parameters(self.adcs).shape, self.relative)
        widths[:, -2], widths[:, -1] = self.offset, self.relative * self.adcs.fold_step
        precision: Floats = widths.ravel() ** -2.0
        return precision


@dataclass(frozen=True, slots=True)
class PlaneFit:
    """The ADCs, whose sigmas keep their proportions, and the samples that fit them.

    Attributes:
        share: Of the samples, those that lie on the plane.
        values: Of those samples, volts.
        information: The inverse covariance of the `parameters`, from the samples alone.
    """

    adcs: Calibration
    share: float
    values: Array
    information: Floats


def parameters(adcs: Calibration) -> Floats:
    """(ADCs, axes + 2) each ADC's direction, its offset and its fold step."""
    return np.column_stack([adcs.directions, adcs.offset, adcs.fold_step])


def decode_within(adcs: Calibration, volts: Floats, box: Box) -> Array:
    """The input within `box` that comes nearest to each of the (ADCs, n) readings."""
    # The nearest input does not depend on the size of the noise, only the time to find it.
    sigma = adcs.sigma * (_QUICKEST_NOISE_M * adcs.moduli.scale / adcs.sigma.max())
    decoder = CalibratedDecoder(replace(adcs.shifted(box.middle), sigma=sigma), box.half)
    return decoder.decode_adcs(volts).values + box.middle


def fit_plane(
    adcs: Calibration,
    volts: Floats,
    box: Box,
    prior: Prior,
    share: float,
    rounds: int,
    edges: Edges | None = None,
) -> PlaneFit:
    """Decode finite readings within `box`, and fit to those that were decoded rightly.

    The others lie anywhere, and each round weighs the two kinds anew. `share` is a first guess.
    At the `edges` the noise decides the fold count, which would bias the fold step, so samples
    there are left out.
    """
    axes, total = adcs.axes, volts.shape[1]
    values = np.nan_to_num(decode_within(adcs, volts, box))
    residuals = adcs.residuals(volts, values)
    near = np.sum((residuals / adcs.sigma[:, None]) ** 2, axis=0) < 2 * len(volts) + _HOPELESS
    volts, values, residuals = volts[:, near], values[near], residuals[:, near]
    expected = adcs.directions @ np.array([values.real, values.imag])[:axes] + adcs.offset[:, None]
    folds = np.rint((expected + residuals - volts) / adcs.fold_step[:, None])
    # The rows of `features` that each of the parameters multiplies.
    used = np.column_stack([np.tile(np.arange(axes + 1), (len(volts), 1)), np.arange(len(volts))])
    used[:, -1] += axes + 1
    owner, used = np.repeat(np.arange(len(volts)), axes + 2), used.ravel()

    for _ in range(rounds):
        directions, precision = adcs.directions, adcs.sigma**-2.0
        estimator = np.linalg.solve(directions.T * precision @ directions, directions.T * precision)
        unfolded = volts + folds * adcs.fold_step[:, None] - adcs.offset[:, None]
        parts = estimator @ unfolded
        residuals = unfolded - directions @ parts
        misfit = precision @ residuals**2
        right = _on_the_plane(adcs, misfit, box, share)
        share = float(np.clip(right.sum() / total, 1 / total, 1 - 1 / total))
        weights = right * _inside(edges, adcs, volts - residuals) if edges else right

        features = np.vstack([parts, np.ones(len(weights)), -folds])
        weighted = features * weights
        unexplained = precision[:, None] * (np.eye(len(volts)) - directions @ estimator)
        information = (
            unexplained[np.ix_(owner, owner)] * (weighted @ features.T)[np.ix_(used, used)]
        )
        pull = (precision[:, None] * residuals @ weighted.T)[owner, used]
        away = (parameters(prior.adcs) - parameters(adcs)).ravel()
        change = np.linalg.solve(
            information + np.diag(prior.precision()), pull + prior.precision() * away
        )
        left = weights @ misfit - 2 * change @ pull + change @ information @ change
        # Two samples' worth of the old noise steady the estimate while few samples fit.
        freedom = len(volts) - axes
        variance = (max(left, 0.0) + 2 * freedom) / ((weights.sum() + 2) * freedom)
        new = parameters(adcs) + change.reshape(len(volts), -1)
        sigma = np.maximum(adcs.sigma * np.sqrt(variance), _QUIETEST * adcs.fold_step)
        adcs = replace(
            adcs.with_directions(new[:, :axes]),
            offset=new[:, -2],
            fold_step=new[:, -1],
            sigma=sigma,
        )
    return PlaneFit(adcs, share, values[right > 0.5], information)


def _inside(edges: Edges, adcs: Calibration, expected: Floats) -> Bools:
    """Whether all of a sample's (ADCs, n) expected readings are clear of the edges."""
    guard = np.minimum(_GUARD_SIGMAS * adcs.sigma, _MOST_GUARDED * edges.width / len(expected))
    low, high = (edges.low + guard)[:, None], (edges.high - guard)[:, None]
    inside: Bools = np.all((low < expected) & (expected < high), axis=0)
    return inside


def _on_the_plane(adcs: Calibration, misfit: Floats, box: Box, share: float) -> Floats:
    """The probability of each sample that it is right, and no unrelated set of readings."""
    seen, freedom = adcs.directions / adcs.sigma[:, None], len(adcs.sigma) - adcs.axes
    # The room, in σ, that each input within the box has to itself among the residuals.
    log_room = (
        np.log(adcs.fold_step / adcs.sigma).sum()
        - adcs.axes * np.log(2 * box.half)
        - np.linalg.slogdet(seen.T @ seen)[1] / 2
    )
    against = np.log(1 / share - 1) + freedom / 2 * np.log(2 * np.pi) - log_room + misfit / 2
    weights: Floats = 1 / (1 + np.exp(np.minimum(against, 700)))
    return weights


def covariance(fit: PlaneFit, prior: Prior) -> Floats:
    """That of the `parameters`, apart from what all ADCs share."""
    directions, axes = fit.adcs.directions, fit.adcs.axes
    shared = np.zeros((axes, axes + 1, len(directions), axes + 2))
    for column in range(axes + 1):
        shared[:, column, :, column] = directions.T
    changes = shared.reshape(-1, len(fit.information))
    pinned = changes.T @ changes * np.diag(fit.information).max()
    inverse: Floats = np.linalg.inv(fit.information + np.diag(prior.precision()) + pinned)
    return inverse
