"""Finding a board in a signal that is too fast to count its folds, but that the tracker follows."""

from dataclasses import dataclass

import numpy as np

from core import InputError
from core.arrays import Floats
from core.calibration.prediction import step_by_prediction
from core.checking.edges import Edges
from hil.bench.loading import check_bench
from hil.formatting import si
from hil.lab.decoding import decode_runs, values_of
from hil.lab.facts import Facts, Proposal
from hil.lab.proposal import bound_for, reference_among, rounded_threshold
from hil.lab.propose_blind import fit_channels

_BOUNDS = 4.0 ** np.arange(1, 6)  # on the input, in thresholds; each is tried
_FOLLOWED_SAMPLES = 1 << 15
_LEAST_TRUSTED = 0.5
_BIAS = 0.03  # of a step that is found by prediction, where noise decides when a fold comes
_ALIKE = 0.1  # of the smallest step: the median difference of two channels that show one signal


@dataclass(frozen=True, slots=True)
class _Followed:
    """One channel: its threshold, and its signal where that is trusted, or else NaN; volts."""

    threshold: float
    values: Floats

    @property
    def folds(self) -> bool:
        """Whether it has shown more than a small sine would, which fills its range too."""
        return bool(np.nanmax(self.values) - np.nanmin(self.values) > 3 * self.threshold)


def propose_tracked(names: list[str], volts: Floats, facts: Facts) -> Proposal:
    """Follow each channel of consecutive (channels, n) readings by itself."""
    edges, volts = Edges.of(volts), volts[:, :_FOLLOWED_SAMPLES]
    if not (rows := np.flatnonzero(edges.filled).tolist()):
        raise InputError(
            "none of its channels is seen to fold; take a capture with a larger signal"
        )
    narrowest = min(rows, key=lambda row: edges.width[row])
    # Channels that confirm each other need no sure level, which keeps p_wrong below 1.
    doubt = 1.0 if len(rows) > 1 else 0.01
    first = _follow(volts[narrowest], rounded_threshold(edges.width[narrowest]), facts, doubt)
    if first is None or not (first.folds or facts.bandwidth or facts.thresholds):
        threshold = si(edges.width[narrowest] / 2, "V")
        raise InputError(
            f"{names[narrowest]} seems to fold at ±{threshold}, but cannot be followed in time"
        )
    reference = reference_among(names, volts, {names[narrowest]: first.threshold}, first.values)
    found = {}
    for row in (row for row in rows if names[row] != reference):
        followed = (
            first if row == narrowest else _follow(volts[row], edges.width[row] / 2, facts, doubt)
        )
        if followed and _show_one_signal(first, followed):
            found[names[row]] = followed.threshold
        elif not (facts.bandwidth or facts.thresholds):  # half a board is no board
            raise InputError(f"{names[row]} and {names[narrowest]} do not show one signal")
    if len(found) > 1 and not facts.thresholds:  # compared with each other, they are more exact
        own, steps = volts[[names.index(name) for name in found]], 2 * np.array([*found.values()])
        fit = fit_channels(list(found), own, steps)
        if fit and np.allclose(fit[0].fold_step, steps, _BIAS):
            found = dict(zip(found, map(rounded_threshold, fit[0].fold_step), strict=True))
    if facts.thresholds:
        if len(facts.thresholds) != len(found):
            raise InputError(f"{len(found)} of its channels are seen to fold")
        found = dict(zip(found, facts.thresholds, strict=True))
    level = np.nanmean(first.values) - (facts.signal_mean or 0)
    level = 2 * first.threshold * np.rint(level / 2 / first.threshold)
    peak = float(np.nanpercentile(np.abs(first.values - level), 99.99))
    return Proposal(found, facts.max_input or bound_for(peak, list(found.values())), reference)


def _follow(volts: Floats, threshold: float, facts: Facts, doubt: float) -> _Followed | None:
    """From the first `threshold` that the output's span gives, which overlap makes too large."""
    keys = {
        "adc": [{"input": "CH1", "threshold": float(threshold)}],
        "signal_mean": facts.signal_mean,
    }
    keys |= {"sample_rate": facts.sample_rate, "bandwidth": facts.sample_rate and facts.bandwidth}
    for bound in [facts.max_input] if facts.max_input else threshold * _BOUNDS:
        decoded = decode_runs(
            check_bench(keys | {"max_input": float(bound)}, ""), [volts[None]], None
        )
        trusted = np.concatenate([block.p_wrong < doubt for block in decoded])
        if trusted.mean() > _LEAST_TRUSTED:
            counts = np.rint((values_of(decoded).real - volts) / (2 * threshold))
            found = step_by_prediction(volts, counts, trusted, 2 * threshold)
            step = found.step if found else 2 * threshold
            return _Followed(
                rounded_threshold(step), np.where(trusted, volts + step * counts, np.nan)
            )
    return None


def _show_one_signal(first: _Followed, other: _Followed) -> bool:
    apart = (first.values - other.values)[np.isfinite(first.values + other.values)]
    spread = np.median(np.abs(apart - np.median(apart))) if len(apart) else np.inf
    return bool(spread < _ALIKE * 2 * first.threshold)
