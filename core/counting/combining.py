"""From readings whose fold counts are known to the signal, with the chance that it is wrong."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from core.adcs import Calibration
from core.arrays import Array, Bools, Floats
from core.counting.folds import runs_of
from core.counting.smoothing import SmoothCurve, fit_curve

WRONG = 0.25
"""A value is wrong if it is off by this much of the smallest fold step."""

_AGREE = (0.03, 5.0)  # of the fold step, and in σ: a reading further from the others is set aside
_NOISIEST = 2.0  # times the noisiest ADC; two ADCs that are nearly parallel determine no value
_DOUBLINGS = 4
_FEW_HOLES = (
    0.015  # of the samples; so few add little noise, even from a curve that is quick to fit
)
_LONGEST_GLITCH = 3  # samples
_LONGEST_HOLE = 3  # folds' lengths
_FREEDOM = 4  # of Student's t, for errors whose size is itself estimated


@dataclass(frozen=True, slots=True)
class Combined:
    """Each array has an entry for each sample.

    Attributes:
        values: Volts; real for a real signal.
        measured: Whether the value comes from its own readings, and not from the `curve`.
        used: (ADCs, n) the readings that it comes from.
        p_wrong: From all but a wrong shift.
    """

    values: Array
    measured: Bools
    used: Bools
    p_wrong: Floats
    curve: SmoothCurve


def without_levels(adcs: Calibration, volts: Floats, counts: Array) -> tuple[Floats, Floats]:
    """Each ADC's part of the input, volts, and its variance. The first axis is that of the ADCs.

    If all these levels have been measured, there is just one variance for each ADC.
    """
    parts, variances = np.empty(counts.shape), (adcs.sigma**2).reshape(-1, *[1] * (counts.ndim - 1))
    for row, circuit in enumerate(adcs.circuits):
        # Tables over the counts that occur are far quicker than a sum for each sample.
        seen = np.arange(counts[row].min(), counts[row].max() + 1)
        levels = seen * adcs.fold_step[row] + circuit.deviation_at(seen) - adcs.offset[row]
        places = counts[row] - seen[0]
        np.add(volts[row], levels.take(places), out=parts[row])
        if (unseen := circuit.variance_at(seen)).any():
            variances = np.broadcast_to(variances, counts.shape).copy()
            variances[row] += unseen.take(places)
    return parts, variances


def solve(adcs: Calibration, parts: Floats, weights: Floats) -> tuple[Array, Floats]:
    """The least-squares input for the ADCs' finite parts, and one over its worst variance."""
    if adcs.axes == 1:
        precision = np.tensordot(adcs.gain**2, weights, 1)
        pull = np.tensordot(adcs.gain, weights * parts, 1)
        return pull / np.maximum(precision, 1e-300), precision
    across, up = adcs.directions.T
    aa, au, uu = np.tensordot(np.array([across**2, across * up, up**2]), weights, 1)
    pull_across, pull_up = np.tensordot(adcs.directions.T, weights * parts, 1)
    precision = (aa + uu) / 2 - np.hypot((aa - uu) / 2, au)
    values = uu * pull_across - au * pull_up + 1j * (aa * pull_up - au * pull_across)
    determinant = aa * uu - au**2
    return values / np.where(precision > 1e-9 * (aa + uu), determinant, np.inf), precision


def tolerances(adcs: Calibration, variances: Floats) -> Floats:
    """The largest squared residual, V², of each reading that agrees with the others."""
    least = (_AGREE[0] * adcs.fold_step).reshape(-1, *[1] * (variances.ndim - 1))
    return np.maximum(_AGREE[1] ** 2 * variances, least**2)


def combine(
    adcs: Calibration, parts: Floats, variances: Floats, usable: Bools, doublings: int | None = None
) -> Combined:
    """Average the `usable` readings that agree. A sample that has none takes the curve's value.

    `doublings` are those of `fit_curve`. By default they are as many as the holes are worth.
    """
    is_known = variances.shape[1] == 1
    used, limits = usable.copy(), np.broadcast_to(tolerances(adcs, variances), parts.shape)
    parts = np.where(usable, parts, 0)
    values, precision = solve(adcs, parts, used / variances)
    odd = np.any(used & ((parts - adcs.parts_of(values)) ** 2 > limits), axis=0)
    length = max(circuit.timing.length for circuit in adcs.circuits)
    for start, stop in runs_of(odd, longer_than=_LONGEST_GLITCH) if odd.any() else ():
        odd[max(start - 2 * length, 0) : stop + 2 * length] = True  # a fold can hide that it lasts
    least = 1 / (_NOISIEST**2 * variances.max(axis=0))
    firm = (precision >= least) & ~odd
    # A level that is extrapolated has an error, but no more noise than the others.
    weights = precision if is_known else solve(adcs, parts, used / adcs.sigma[:, None] ** 2)[1]
    finest = max(3, length // 2)
    if doublings is None:
        are_rare = firm.mean() > 1 - _FEW_HOLES
        finest, doublings = (max(3, length), 1) if are_rare else (finest, _DOUBLINGS)
    curve = fit_curve(values, weights * firm, finest, doublings)

    if odd.any():  # the curve says which of the readings is off
        used[:, odd] &= (parts[:, odd] - adcs.parts_of(curve.values[odd])) ** 2 <= limits[:, odd]
        values[odd], precision[odd] = solve(adcs, parts[:, odd], (used / variances)[:, odd])
    measured = precision >= least
    used &= measured
    wrong = WRONG * adcs.fold_step.min()
    p_wrong = np.zeros(len(values))
    unsure = np.flatnonzero(measured & (precision < (10 / wrong) ** 2))
    p_wrong[unsure] = _beyond(wrong * np.sqrt(precision[unsure]), freedom=30)
    p_wrong[~firm] = _risk_in_holes(values, curve.values, firm, length, wrong)
    return Combined(np.where(measured, values, curve.values), measured, used, p_wrong, curve)


def _risk_in_holes(values: Array, curve: Array, firm: Bools, length: int, wrong: float) -> Floats:
    """For each sample that is not `firm`, the chance that the curve is off by `wrong` volts.

    Its error is taken to be its own bend across the hole, and its misfit beside the hole.
    """
    holes = runs_of(~firm)
    sizes, count = holes[:, 1] - holes[:, 0], len(values)
    ends = np.clip(holes + np.array([-1, 0]), 0, count - 1)
    line = curve[ends].mean(axis=1)
    is_open = (holes[:, 0] == 0) | (holes[:, 1] == count)
    bend = np.abs(
        np.where(is_open, np.diff(curve[ends])[:, 0], curve[ends.sum(axis=1) // 2] - line)
    )
    beside = np.clip(ends[:, :, None] + np.outer([-1, 1], np.arange(4)), 0, count - 1)
    misfit = np.abs(np.where(firm[beside], values[beside] - curve[beside], 0)).max(axis=(1, 2))
    risk = _beyond(wrong / np.maximum(np.hypot(bend, misfit), 1e-9 * wrong), _FREEDOM)
    risk[(sizes > _LONGEST_HOLE * (length + 1)) | (sizes == count)] = 0.5
    return np.repeat(risk, sizes)


def _beyond(sigmas: Floats, freedom: int) -> Floats:
    chance: Floats = 2 * stdtr(freedom, -sigmas)
    return chance
