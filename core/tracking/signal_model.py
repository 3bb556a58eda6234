"""The signal model: a linear predictor, either learned from the data or that of a flat band.

It predicts each step of the signal from the steps before, so it does not depend on the level.
Both axes of a complex signal share one real predictor. The fit is the covariance method (Makhoul,
"Linear prediction: a tutorial review", 1975), made robust by iteratively reweighted least squares.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from core.arrays import Complexes, Floats

ORDER = 32
"""The most samples from which the next is predicted."""

FREEDOM = 6
"""Of Student's t for the prediction error. Even, so that its density needs no `pow`."""

RARE_JUMPS = 1e-4
"""The share of samples at which a signal may jump, if it has not been seen to."""

_ORDERS = (32, 16, 8, 4, 2, 1)
_PILOT = 4
_ROWS_PER_TAP = 3  # with fewer, a fit is mostly noise
_LEAST_SHARE = 0.25  # of the values must begin a row, or the rows stand for a few quiet spells
_MOST_ROWS = 1024  # more would lower the error's variance by under 3%
_MOST_ROUNDS = 12  # each lowers the weight of gross errors about tenfold
_SETTLED = 0.85  # a round that leaves more of the error's scale is the last
_WORTH_MORE_TAPS = 1.2  # a shorter predictor is used if its variance is within this factor
_MEDIAN_SIZE = 0.7  # the median of |error| / scale, between Student's t and the Gaussian
_JUDGED = 512  # the latest samples, on which models compete
_GROSS = 5.0  # there an error counts up to this many times the typical one
_GUARD = 1.02  # a stated bandwidth is widened by this, as no filter has a vertical edge
_QUIETEST = 2.0**-24  # noise over signal, below which a band's predictor would lose its digits


@dataclass(frozen=True, eq=False)
class SignalModel:
    """A predictor for each number of earlier samples, from none to its `order`.

    Attributes:
        taps: (order + 1, ORDER). Row k has its k weights at the end, oldest first. They sum to 1.
        variance: (order + 1,) V², of each part of the error. It is infinite for no samples.
        optimism: Its error on new samples, over that on the ones it was learned from.
        jumps: The share of samples at which the signal is expected to jump.
    """

    taps: Floats
    variance: Floats
    optimism: float = 1.0
    jumps: float = RARE_JUMPS

    @property
    def order(self) -> int:
        """The number of earlier samples that it uses."""
        return len(self.variance) - 1

    @property
    def error(self) -> float:
        """Volts rms, with all of those."""
        return float(np.sqrt(self.variance[-1]))

    @property
    def interpolation_error(self) -> float:
        """Volts rms, for a sample that is predicted from both sides."""
        return self.error / float(np.sqrt(1 + self.taps[-1] @ self.taps[-1]))

    @property
    def weights(self) -> Floats:
        """The filter that gives the prediction's error, newest sample first."""
        return np.append(1.0, -self.taps[-1, ::-1][: self.order])

    def shortened(self) -> "SignalModel":
        """The same without the taps that gain little."""
        order = int(np.argmax(self.variance <= _WORTH_MORE_TAPS * self.variance.min()))
        return replace(self, taps=self.taps[: order + 1], variance=self.variance[: order + 1])

    def errors(self, values: Complexes, axes: int) -> Floats:
        """Volts: the size of each part's error, wherever no NaN is in the way."""
        if len(values) <= self.order:
            return np.empty(0)
        errors = np.abs([np.convolve(part, self.weights, "valid") for part in _parts(values, axes)])
        return errors[np.isfinite(errors)]

    def rescaled(self, error: float) -> "SignalModel":
        """The same with that `error`, volts. Shorter predictors are no better than that."""
        variance = np.maximum(self.variance, error**2)
        return replace(self, variance=np.append(variance[:-1], error**2))

    def gain_at(self, frequencies: Floats) -> Floats:
        """The share of a tone's amplitude that is not predicted, at these shares of the rate."""
        turns = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(ORDER, 0, -1)))
        gain: Floats = np.abs(1 - turns @ self.taps[-1])
        return gain


def typical(errors: Floats) -> float:
    """The scale of some `errors`, which a few gross ones do not change."""
    middle = len(errors) // 2
    return float(np.partition(errors, middle)[middle]) / _MEDIAN_SIZE


@lru_cache(maxsize=256)
def flat_band(bandwidth: float, rms: float, noise: float) -> SignalModel:
    """For a signal that fills ± that share of the rate, in white noise; volts in each part."""
    nodes, weights = np.polynomial.legendre.leggauss(2 * ORDER)
    angles = np.outer(np.pi * _GUARD * bandwidth * (nodes + 1), np.arange(ORDER + 1) - ORDER / 2)
    tones = np.vstack([np.cos(angles), np.sin(angles)]) * np.sqrt(np.tile(weights / 2, 2))[:, None]
    examples = np.vstack([rms * tones, max(noise, _QUIETEST * rms) * np.eye(ORDER + 1)])
    # Factoring the examples, and not their covariance, keeps twice the digits.
    return _from_factor(np.linalg.qr(_steps(examples)).R)


def learn(
    values: Complexes, axes: int, noise: float, enough: float, longest: int = ORDER
) -> SignalModel | None:
    """Fit a predictor to consecutive values. None if too few of them are not NaN.

    Args:
        noise: Volts: white noise that the values have at least. It keeps the taps small.
        enough: Volts: errors below this do no harm, so none of them counts as gross.
    """
    for order in _ORDERS:
        if order <= longest and (rows := _complete_rows(values, axes, order)) is not None:
            break
    else:
        return None
    steps, white = _steps(rows), _steps(noise * np.eye(order + 1))
    errors, scale = np.abs(steps[:, -1]), np.inf
    for _ in range(_MOST_ROUNDS):
        scale, before = max(typical(errors), enough), scale
        if scale > _SETTLED * before:
            break
        weights = 1 / (1 + (errors / scale) ** 2 / FREEDOM)
        covariance = (steps.T * (weights / weights.sum())) @ steps + white.T @ white
        covariance += np.eye(order) * (1e-14 * covariance[0, 0])  # against rounding
        model = _from_factor(np.linalg.cholesky(covariance).T)
        errors = np.abs(rows[:, -1] - rows[:, :-1] @ model.taps[-1, -order:])
    # Akaike's final prediction error: a fit is worse on new samples than on its own.
    taps = np.arange(order + 1)
    optimism = (len(rows) + taps) / (len(rows) - taps)
    model = replace(model, variance=model.variance * optimism).shortened()
    return replace(model, optimism=float(np.sqrt(optimism[model.order])))


def _without_spikes(values: Complexes, axes: int, noise: float) -> Complexes:
    """The values, with NaN where a short predictor fails grossly.

    A few wrong values spoil most rows of a long predictor, and then no weighting saves its fit.
    """
    if (pilot := learn(values, axes, noise, noise, _PILOT)) is None:
        return values
    errors = np.abs(np.convolve(values, pilot.weights)[: len(values)])
    usual = max(typical(errors[np.isfinite(errors)]), noise)
    errors[: pilot.order] = 0
    return np.where(errors > _GROSS * usual, np.nan, values)


def best_model(
    values: Complexes,
    axes: int,
    rivals: list[SignalModel | None],
    noise: float,
    enough: float,
    *,
    has_spikes: bool = False,
) -> SignalModel | None:
    """A model that is learned from `values`, unless one of the `rivals` predicts them better.

    It expects the errors that it had on the latest values. `noise` and `enough` are `learn`'s.
    """
    learned = learn(
        _without_spikes(values, axes, enough) if has_spikes else values, axes, noise, enough
    )
    judged = []
    models = [model for model in (learned, *rivals) if model]
    for model in models:
        if len(errors := model.errors(values[-_JUDGED:], axes)) >= model.order + 4:
            limit = _GROSS * max(typical(errors), enough)
            error = float(np.sqrt(np.mean(np.minimum(errors, limit) ** 2)))
            error *= model.optimism if model is learned else 1.0
            judged.append((error, model.rescaled(max(error, enough))))
    if not judged:
        return next(iter(models), None)
    best = min(judged, key=lambda each: each[0])[1]
    is_gross = best.errors(values, axes) > _GROSS * best.error
    onsets = np.count_nonzero(is_gross[1:] & ~is_gross[:-1])
    return replace(best, jumps=max(onsets / len(is_gross), RARE_JUMPS))


def _parts(values: Complexes, axes: int) -> list[Floats]:
    return [np.where(np.isnan(values), np.nan, part) for part in (values.real, values.imag)[:axes]]


def _complete_rows(values: Complexes, axes: int, order: int) -> Floats | None:
    """(n, order + 1) runs of values without NaN, if there are enough for that order."""
    missing = np.concatenate([[0], np.cumsum(np.isnan(values))])
    starts = np.flatnonzero(missing[order + 1 :] == missing[: -order - 1])
    if len(starts) < max(
        _ROWS_PER_TAP * (order + 2) / axes, _LEAST_SHARE * (len(values) - missing[-1])
    ):
        return None
    most = _MOST_ROWS // axes
    if len(starts) > most:  # half are the latest, and the others spread over the rest
        earlier = np.linspace(0, len(starts) - most // 2 - 1, most // 2).astype(int)
        starts = np.concatenate([starts[earlier], starts[-most // 2 :]])
    return np.vstack(
        [sliding_window_view(part, order + 1)[starts] for part in _parts(values, axes)]
    )


def _steps(rows: Floats) -> Floats:
    """Each row's earlier steps, newest first, and then its last step, which they predict."""
    steps = np.diff(rows, axis=1)
    return np.hstack([steps[:, -2::-1] if steps.shape[1] > 1 else steps[:, :0], steps[:, -1:]])


def _from_factor(triangle: Floats) -> SignalModel:
    """The predictors of every order, from the upper Cholesky factor of the `_steps`' covariance."""
    order, explained = len(triangle), triangle[:, -1]
    on_steps = np.zeros((order, order + 1))  # row k: the weights of k steps, between two zeros
    on_steps[1:, 1:-1] = np.cumsum(np.linalg.inv(triangle[:-1, :-1]) * explained[:-1], axis=1).T
    on_values = np.diff(on_steps, axis=1)
    on_values[:, 0] += 1
    taps = np.zeros((order + 1, ORDER))
    taps[1:, -order:] = on_values[:, ::-1]
    return SignalModel(taps, np.append(np.inf, np.cumsum(explained[::-1] ** 2)[::-1]))
