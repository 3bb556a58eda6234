"""Fitting the level of every fold count, and each ADC's gain, phase and skew, by least squares.

For each settled reading:  reading + level[count] = direction · signal(time − skew) + noise.
The signal is a spline, or has a value of its own at each sample. It is eliminated from the normal
equations (a Schur complement), which leaves a small dense system.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import chdtri

from core.adcs import Calibration
from core.arrays import Array, Bools, Floats
from core.circuits import QUIETEST
from core.counting.combining import without_levels
from core.counting.smoothing import spline_basis

_FIRST = (0.03, 0.02)  # the rms error, before a first fit, of a step and of a gain or a phase
_DRIFT = (5e-4, 2e-3)  # and since an earlier fit
_UNSEEN = 0.01  # of the fold step: the least rms error of a step that has not been seen
_EVEN = 1e-5  # and that of steps that are taken to be equal
_BY_CHANCE = 1e-5  # that even steps are called uneven, or ADCs in step are called skewed
_WORTH_A_TABLE = 0.25  # σ, rms; a smaller error of the levels or of skew costs under 0.3 dB
_OUTLIER = 6.25  # times the mean absolute error, which is 5σ
_PINNED = 1e-5  # the error of a gain or a skew that must stay as it is


@dataclass(frozen=True, slots=True)
class Piece:
    """Samples whose counts are known. `volts`, `counts` and `used` are (ADCs, n).

    Attributes:
        volts: As they were read.
        signal: (n,) a first estimate of the input, volts.
        knots: The samples at which its spline has knots. None if the signal is not smooth.
    """

    volts: Floats
    counts: Array
    used: Bools
    signal: Array
    knots: Array | None = None


@dataclass(frozen=True, slots=True)
class LevelFit:
    """The ADCs, with `Measurement.uncertainty`, and whether they have uneven steps or skew."""

    adcs: Calibration
    uncertainty: dict[str, Floats]
    is_uneven: bool
    is_skewed: bool


def fit_levels(
    adcs: Calibration, pieces: Sequence[Piece], earlier: Calibration | None = None
) -> LevelFit:
    """Improve `adcs`, which have `circuits`. An `earlier` fit of other samples is built on.

    What all ADCs share of gain, phase and skew cannot be seen, and stays as it is.
    """
    adcs = _widened(adcs, pieces)
    layout = _Layout(adcs)
    information, pull = np.zeros((layout.size, layout.size)), np.zeros(layout.size)
    for piece in pieces:
        normal = _normal_equations(adcs, layout, piece)
        information, pull = information + normal[:-1, :-1], pull - normal[:-1, -1]
    start, slope = layout.parameters(adcs), _rms_slope(adcs, pieces)

    def solved(*, uneven: bool, skewed: bool) -> tuple[Floats, Floats]:
        rows, targets = _priors(adcs, layout, earlier, uneven=uneven, skewed=skewed)
        total = information + rows.T @ rows
        scales = np.outer(*[np.diag(total) ** -0.5] * 2)  # volts and samples differ by far
        covariance = np.linalg.inv(total * scales) * scales
        return start + covariance @ (pull + rows.T @ (targets - rows @ start)), covariance

    found, covariance = solved(uneven=True, skewed=slope > 0)
    uneven = _is_uneven(adcs, layout, found, covariance)
    skews = layout.skews[1:]
    skewed = slope * np.abs(found[layout.skews]).max() > _WORTH_A_TABLE * adcs.sigma.mean()
    skewed = skewed and _is_significant(found[skews], covariance[np.ix_(skews, skews)])
    # Without a slope there is no news of the skew.
    if not (uneven and (skewed or not slope)):
        found, covariance = solved(uneven=uneven, skewed=skewed)
    return LevelFit(*layout.calibration(adcs, found, covariance, uneven=uneven), uneven, skewed)


def own_noise(adcs: Calibration, parts: Sequence[Floats]) -> Floats:
    """Each ADC's noise, volts, from how it differs from the others in (ADCs, n) unfolded parts."""
    seen = adcs.directions / adcs.sigma[:, None]
    left = np.eye(len(seen)) - seen @ np.linalg.pinv(seen)
    errors = left @ (np.hstack(parts) / adcs.sigma[:, None])
    sigma = adcs.sigma * [
        robust_rms(row) or 1.0 for row in errors / np.sqrt(np.diag(left))[:, None]
    ]
    return np.maximum(sigma, QUIETEST * adcs.fold_step)


def robust_rms(errors: Floats) -> float:
    """Without outliers and NaN. The mean sets the limit, as coarse codes can make the median 0."""
    sizes = np.abs(errors[np.isfinite(errors)])
    for _ in range(2):
        sizes = sizes[sizes <= _OUTLIER * sizes.mean()] if len(sizes) else sizes
    return float(np.sqrt(np.mean(sizes**2))) if len(sizes) else 0.0


class _Layout:
    """Where each ADC's parameters are: its levels less its offset, its direction and its skew."""

    def __init__(self, adcs: Calibration) -> None:
        ends = np.cumsum([len(circuit.deviations) for circuit in adcs.circuits])
        self.levels = np.split(np.arange(ends[-1]), ends[:-1])
        self.directions = ends[-1] + np.arange(adcs.directions.size).reshape(-1, adcs.axes)
        self.skews = self.directions.max() + 1 + np.arange(len(ends))
        self.size = int(self.skews[-1]) + 1

    def parameters(self, adcs: Calibration) -> Floats:
        rows = zip(adcs.circuits, adcs.fold_step, adcs.offset, strict=True)
        levels = [each.counts * step + each.deviations - offset for each, step, offset in rows]
        return np.concatenate([*levels, adcs.directions.ravel(), [c.skew for c in adcs.circuits]])

    def steps(self, row: int) -> Floats:
        """The rows that take the parameters to one ADC's steps."""
        return np.diff(self.unit(self.levels[row]), axis=0)

    def unit(self, places: Array) -> Floats:
        """The rows that pick these parameters."""
        rows: Floats = (places[:, None] == np.arange(self.size)).astype(float)
        return rows

    def calibration(
        self, adcs: Calibration, found: Floats, covariance: Floats, *, uneven: bool
    ) -> tuple[Calibration, dict[str, Floats]]:
        def error(rows: Floats) -> Floats:
            variances: Floats = np.sum(rows @ covariance * rows, axis=-1)
            return np.sqrt(np.abs(variances))

        circuits, steps, offsets, step_errors = [], [], [], []
        for row, circuit in enumerate(adcs.circuits):
            levels, each = found[self.levels[row]], self.steps(row)
            steps.append(np.mean(each @ found) if len(each) else adcs.fold_step[row])
            step_errors.append(error(each.mean(axis=0)) if len(each) else 0.0)
            deviations = levels - circuit.counts * steps[-1]
            offsets.append(-deviations.mean())
            spread = np.diff(deviations).std() if len(each) else 0.0
            least = _UNSEEN * steps[-1] / (1 if uneven else np.sqrt(len(levels)))
            circuits.append(
                replace(
                    circuit,
                    deviations=deviations - deviations.mean(),
                    step_errors=error(each),
                    spread=float(max(spread, least)),
                    skew=float(found[self.skews[row]]),
                )
            )
        turned = np.array([self.unit(places) for places in self.directions])
        along = adcs.directions / adcs.gain[:, None]
        uncertainty = {
            "fold_step": np.array(step_errors),
            "gain": error(np.einsum("ia,iap->ip", along, turned)),
            "offset": error(self._offsets(adcs)),
            "phase": error(np.einsum("ia,iap->ip", along[:, ::-1] * [1, -1][: adcs.axes], turned)),
            "skew": error(self.unit(self.skews)),
        }
        uncertainty["phase"] *= adcs.axes - 1
        moved = found[self.skews] - [circuit.skew for circuit in adcs.circuits]
        adcs = replace(adcs.with_directions(found[self.directions]), skew=adcs.skew + moved)
        figures: dict[str, Any] = {"fold_step": np.array(steps), "offset": np.array(offsets)}
        return replace(adcs, circuits=tuple(circuits), **figures), uncertainty

    def _offsets(self, adcs: Calibration) -> Floats:
        """The rows that take the parameters to each offset, apart from what all ADCs share."""
        means = np.array([self.unit(places).mean(axis=0) for places in self.levels])
        rows: Floats = means - adcs.directions @ np.linalg.pinv(adcs.directions) @ means
        return rows


def _widened(adcs: Calibration, pieces: Sequence[Piece]) -> Calibration:
    """The same with a level for every count that the pieces use."""
    circuits = []
    for row, circuit in enumerate(adcs.circuits):
        used = [piece.counts[row, piece.used[row]] for piece in pieces]
        known = circuit.counts if len(circuit.step_errors) else circuit.counts[:0]
        every = np.concatenate([known, *used]) if any(map(len, used)) else circuit.counts
        counts = np.arange(every.min(), every.max() + 1)
        deviations, errors = circuit.deviation_at(counts), np.zeros(len(counts) - 1)
        circuits.append(
            replace(circuit, first=int(counts[0]), deviations=deviations, step_errors=errors)
        )
    return replace(adcs, circuits=tuple(circuits))


def _normal_equations(adcs: Calibration, layout: _Layout, piece: Piece) -> Floats:
    """For changes of the parameters, with the readings' own column last."""
    from scipy import sparse  # these are slow to import, and few runs need them
    from scipy.sparse.linalg import splu

    length, axes = len(piece.signal), adcs.axes
    parts, _ = without_levels(adcs, piece.volts, piece.counts)
    if piece.knots is None:
        basis, slopes = sparse.identity(length, format="csr"), np.zeros_like(parts)
    else:
        basis = sparse.csr_array(spline_basis(piece.knots, length), (length, len(piece.knots) + 3))
        slopes = adcs.parts_of(np.gradient(piece.signal))
    signal, size = np.array([piece.signal.real, piece.signal.imag])[:axes], layout.size + 1
    normal, overlap, coupling = np.zeros((size, size)), 0, np.zeros((axes * basis.shape[1], size))
    for row, circuit in enumerate(adcs.circuits):
        used, direction = np.flatnonzero(piece.used[row]), adcs.directions[row, :, None]
        others = np.concatenate([layout.directions[row], [layout.skews[row], layout.size]])
        levels = layout.levels[row][piece.counts[row, used] - circuit.first]
        columns = np.column_stack([levels, np.broadcast_to(others, (len(used), len(others)))])
        own = parts[row] + circuit.skew * slopes[row]
        entries = np.vstack([np.ones(length), -signal, slopes[row], own]).T[used] / adcs.sigma[row]
        starts = np.arange(len(used) + 1) * entries.shape[1]
        design = sparse.csr_array((entries.ravel(), columns.ravel(), starts), (len(used), size))
        seen = basis[used] / adcs.sigma[row]
        across = seen.T.tocsr()
        normal += (design.T.tocsr() @ design).toarray()
        coupling += np.kron(direction, (across @ design).toarray())
        overlap = overlap + sparse.kron(direction @ direction.T, across @ seen)
    ridge = 1e-13 / adcs.sigma.min() ** 2 * sparse.identity(len(coupling))  # for knots in a hole
    normal -= coupling.T @ splu((overlap + ridge).tocsc()).solve(coupling)
    return normal


def _priors(
    adcs: Calibration, layout: _Layout, earlier: Calibration | None, *, uneven: bool, skewed: bool
) -> tuple[Floats, Floats]:
    """What is expected of the parameters, as rows and targets of unit variance."""
    start, before = layout.parameters(adcs), earlier or adcs
    of_step, of_gain = _DRIFT if earlier else _FIRST
    expected: list[tuple[Floats, Any, Any]] = []
    for row, circuit in enumerate(adcs.circuits):
        steps, old, step = layout.steps(row), before.circuits[row], before.fold_step[row]
        targets, errors = step, of_step * step
        if earlier:
            lower = circuit.counts[:-1]
            targets = step + old.deviation_at(lower + 1) - old.deviation_at(lower)
            known = np.concatenate([[old.spread], old.step_errors, [old.spread]])
            errors = np.hypot(errors, known.take(lower - old.first + 1, mode="clip"))
        mean = layout.unit(layout.levels[row]).mean(axis=0, keepdims=True)
        expected += [(steps, targets, errors), (mean, mean @ start, 0.1 * step)]
        if not uneven:
            expected.append((np.diff(steps, axis=0), 0.0, _EVEN * step))
    skews, turns = layout.unit(layout.skews), layout.unit(layout.directions.ravel())
    lag = max(circuit.timing.lag for circuit in adcs.circuits)
    # Rows that take the directions to the linear map of the input that all ADCs share.
    shared = np.kron(adcs.directions.T, np.eye(adcs.axes)) @ turns
    keeps_skew = [c.skew * bool(earlier) for c in before.circuits]
    expected += [
        (turns, before.directions.ravel(), of_gain),
        (skews, keeps_skew, lag if skewed else _PINNED),
        (shared, shared @ start, _PINNED),
        (skews.sum(axis=0, keepdims=True), 0.0, _PINNED),
    ]
    errors = np.concatenate([np.full(len(rows), error) for rows, _, error in expected])
    targets = np.concatenate([np.full(len(rows), target) for rows, target, _ in expected])
    return np.vstack([rows for rows, _, _ in expected]) / errors[:, None], targets / errors


def _is_uneven(adcs: Calibration, layout: _Layout, found: Floats, covariance: Floats) -> bool:
    each = [np.diff(layout.steps(row), axis=0) for row in range(len(adcs.circuits))]
    rows = np.vstack(each)
    bends = [
        np.std(found[places] - np.linspace(found[places[0]], found[places[-1]], len(places)))
        / sigma
        for places, sigma in zip(layout.levels, adcs.sigma, strict=True)
    ]
    return max(bends) > _WORTH_A_TABLE and _is_significant(rows @ found, rows @ covariance @ rows.T)


def _is_significant(values: Floats, covariance: Floats) -> bool:
    if not len(values):
        return False
    return bool(values @ np.linalg.lstsq(covariance, values)[0] > chdtri(len(values), _BY_CHANCE))


def _rms_slope(adcs: Calibration, pieces: Sequence[Piece]) -> float:
    """Volts a sample. It is 0 if the skew cannot be measured."""
    smooth = [np.diff(piece.signal) for piece in pieces if piece.knots is not None]
    if not smooth or len(adcs.moduli) == 1:
        return 0.0
    return float(np.sqrt(np.mean(np.abs(np.concatenate(smooth)) ** 2) / adcs.axes))
