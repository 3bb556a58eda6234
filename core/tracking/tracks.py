"""One track: its state, its prediction, and how a sample extends it.

A skipped sample is estimated by a Kalman filter whose state is the skips within the predictor's
reach. The error's variance follows its recent size, as in GARCH(1, 1) (Bollerslev, 1986).
"""

import numpy as np

from core.arrays import WINDOW
from core.tracking.board import MOST_ADCS, Record
from core.tracking.candidates import BURSTS, inline, part, squared
from core.tracking.dot import dot
from core.tracking.signal_model import ORDER

LAG = WINDOW
"""The most samples that stay open, at the end of a window."""

COLUMNS = LAG + WINDOW
"""A track holds the present window, after the `LAG` samples before it."""

OUTVOTED = 40
"""The lead at which the samples' own readings favour another track. A fold is not so long."""

_UNANIMOUS = 0.25  # below this dissent, noise explains it; above, two inputs read much alike
_LONG_BURST = 16  # samples; readings that fit so long are no glitch
_DISSENT_MEMORY = 64  # samples
_MEMORY = 0.8  # of the error's variance, for each sample; an onset is followed within a few
_PULL = 0.03  # towards the model's own variance, so that a quiet spell does not make it brittle
_LARGEST_SURPRISE = 40.0  # χ²; one gross error should not blind the track for long
_BURST_MEMORY = 0.6  # as of glitches that have lasted 2 samples on average
_OVER = 1e-4  # a burst that has decayed to this has ended
_LONGEST_BURST = 0.95  # at which a bad reading costs little, however many came before

PREDICTOR = np.dtype(
    [
        ("order", "i8"),
        ("jumps", "f8"),
        ("taps", "f8", (ORDER + 1, ORDER)),
        ("variance", "f8", ORDER + 1),
    ],
    align=True,
)
"""A `SignalModel`."""

TRACK = np.dtype(
    [
        ("weight", "f8"),  # its posterior probability
        ("age", "i8"),  # samples since it began or jumped
        ("spread", "f8"),  # the factor on the model's variance
        ("jumps", "f8"),  # the added chance of a jump
        ("began_lone", "?"),  # whether only one pair saw its last jump
        ("bursts", BURSTS),
        ("anchor_doubt", "f8"),  # the chance that all since the last jump is off by a constant
        ("anchor", "c16"),  # the level that the signal is at
        ("doubt_before", "f8"),  # the anchor's doubt from earlier levels
        ("least_p_wrong", "f8"),  # of the estimates at this level
        ("dissent", "f8"),  # the mean chance, by the latest samples alone, that the track is wrong
        ("rival", "c16"),  # the offset from the track at which estimates lie most often
        ("votes", "i8"),  # their lead over those on the track
        ("guess", "c16"),  # of the next sample
        ("guess_variance", "f8"),
        # For each column:
        ("path", "f8", (2, COLUMNS)),
        ("doubt", "f4", COLUMNS),  # the share of tracks merged into this one that differed here
        ("slip", "f4", COLUMNS),
        ("variance", "f8", COLUMNS),  # of a skipped sample, and otherwise 0
        # The Kalman filter:
        ("skips", "i8"),
        ("skipped", "i8", ORDER),  # their columns
        ("with_guess", "f8", ORDER),  # their covariances with the guess
        ("covariance", "f8", (ORDER, ORDER)),
    ],
    align=True,
)


@inline
def value_at(track: Record, column: int) -> complex:
    """Volts."""
    return complex(track.path[0, np.uintp(column)], track.path[1, np.uintp(column)])


@part
def predict(track: Record, predictor: Record, column: int, axes: int) -> None:
    """Set the track's guess of the sample in `column`."""
    order = min(track.age, predictor.order)
    taps, first = predictor.taps[np.uintp(order)], column - ORDER
    real = dot(taps, track.path[0], first)
    imag = dot(taps, track.path[1], first) if axes == 2 else 0.0
    variance = track.spread * predictor.variance[order]
    from_skips = 0.0
    for i in range(track.skips):
        shared = 0.0
        for j in range(track.skips):
            shared += track.covariance[i, j] * taps[track.skipped[j] - first]
        track.with_guess[i] = shared
        from_skips += shared * taps[track.skipped[i] - first]
    track.guess, track.guess_variance = complex(real, imag), variance + max(from_skips, 0.0)


@inline
def _append(track: Record, column: int, value: complex, variance: float) -> None:
    place = np.uintp(column)
    track.path[0, place], track.path[1, place] = value.real, value.imag
    track.doubt[place] = track.slip[place] = 0.0
    track.variance[place] = variance
    track.age += 1


@inline
def next_spread(spread: float, surprise: float) -> float:
    """After an error whose square was `surprise` times the model's variance."""
    return (
        _MEMORY * spread + (1 - _MEMORY - _PULL) * min(surprise, _LARGEST_SURPRISE * spread) + _PULL
    )


@part
def note_outliers(track: Record, adcs: int, aside: int, samples: int) -> None:
    """Let the bursts decay for some `samples`, in the last of which the ADCs `aside` were bad."""
    left = _BURST_MEMORY**samples
    for j in range(adcs):
        burst = left * track.bursts.chance[j] + (1 - _BURST_MEMORY) * (aside >> j & 1)
        track.bursts.chance[j] = min(burst, _LONGEST_BURST) if burst > _OVER else 0.0
    track.jumps = left * track.jumps if track.jumps > _OVER else 0.0


@part
def _forget_old_skips(track: Record, column: int, order: int) -> None:
    """Drop the skips that the prediction after `column` no longer uses."""
    old = 0
    while old < track.skips and track.skipped[old] <= column - order:
        old += 1
    if old:
        track.skips -= old
        for i in range(track.skips):
            track.skipped[i], track.with_guess[i] = (
                track.skipped[i + old],
                track.with_guess[i + old],
            )
            for j in range(track.skips):
                track.covariance[i, j] = track.covariance[i + old, j + old]


@part
def read(track: Record, board: Record, column: int, order: int, value: complex, aside: int) -> None:
    """Extend it by a value from the ADCs, of which those in `aside` gave an outlier."""
    error, precision = value - track.guess, 1 / track.guess_variance
    for i in range(track.skips):
        gain, place = track.with_guess[i] * precision, track.skipped[i]
        track.path[0, place] += gain * error.real
        track.path[1, place] += gain * error.imag
        for j in range(track.skips):
            track.covariance[i, j] -= gain * track.with_guess[j]
        track.variance[place] = max(track.covariance[i, i], board.same_value * 1e-6)
    if track.age:
        track.spread = next_spread(
            track.spread, track.spread * squared(error) * precision / board.axes
        )
    if track.skips:
        _forget_old_skips(track, column, order)
    _append(track, column, value, 0.0)
    note_outliers(track, board.adcs, aside, 1)


@part
def skip(track: Record, board: Record, column: int, order: int, aside: int) -> None:
    """Extend it by its own guess. With nothing to guess from, it still has to begin."""
    note_outliers(track, board.adcs, aside, 1)
    if not track.age:
        _append(track, column, 0j, np.inf)
        track.age = 0
        return
    _forget_old_skips(track, column, order)
    last = track.skips
    for i in range(last):
        track.covariance[i, last] = track.covariance[last, i] = track.with_guess[i]
    track.covariance[last, last], track.skipped[last] = track.guess_variance, column
    track.skips += 1
    _append(track, column, track.guess, track.guess_variance)


@part
def forget(track: Record, first: int, column: int) -> None:
    """Make it start anew at `column`. The open samples, from `first`, keep their doubt."""
    for each in range(max(first, column - track.age), column):
        track.doubt[each] = max(track.doubt[each], track.anchor_doubt)
    track.age, track.skips, track.spread = 0, 0, 1.0
    track.guess_variance, track.votes = np.inf, 0
    track.anchor_doubt = track.doubt_before = track.least_p_wrong = 1.0
    for j in range(MOST_ADCS):
        track.bursts.chance[j] = 0.0


@part
def confirm(
    track: Record, board: Record, value: complex, estimate: complex, p_wrong: float
) -> None:
    """Weigh the track's `value` against the sample's own `estimate`, which has that `p_wrong`.

    Neighbours cannot show an error that they share, and an ADC's errors can belong to a level. So
    two samples are independent evidence only if the signal has moved between them, or if all have
    fitted for longer than a glitch lasts.
    """
    if squared(estimate - value) < board.scale**2 / 4:
        track.votes = max(track.votes - 1, 0)
    else:  # a majority vote, after Boyer and Moore
        track.rival, p_wrong = track.rival if track.votes else estimate - value, 1.0
        track.votes += squared(estimate - value - track.rival) < board.scale**2
    track.dissent += (p_wrong - track.dissent) / min(track.age, _DISSENT_MEMORY)
    has_outlasted = track.age % _LONG_BURST == 0 and track.dissent < _UNANIMOUS
    if track.doubt_before and (has_outlasted or squared(value - track.anchor) > board.scale**2):
        track.doubt_before = track.anchor_doubt * (track.anchor_doubt > 1e-12)
        track.anchor, track.least_p_wrong = value, 1.0
    track.least_p_wrong = min(track.least_p_wrong, p_wrong)
    here = track.least_p_wrong if track.dissent < _UNANIMOUS else track.dissent
    track.anchor_doubt = 0.5 if track.votes > OUTVOTED else track.doubt_before * here


@part
def copy(source: Record, target: Record, first: int, column: int, adcs: int) -> None:
    """Copy all that is still needed, if the open samples are those from `first` to `column`."""
    target.age, target.spread, target.jumps = source.age, source.spread, source.jumps
    target.anchor_doubt, target.anchor = source.anchor_doubt, source.anchor
    target.doubt_before, target.dissent = source.doubt_before, source.dissent
    target.least_p_wrong, target.rival = source.least_p_wrong, source.rival
    target.votes, target.began_lone = source.votes, source.began_lone
    target.guess, target.guess_variance = source.guess, source.guess_variance
    for j in range(adcs):
        target.bursts.chance[j] = source.bursts.chance[j]
        target.bursts.error[j] = source.bursts.error[j]
    for each in range(np.uintp(min(first, column - ORDER)), np.uintp(column)):
        target.path[0, each], target.path[1, each] = source.path[0, each], source.path[1, each]
    for each in range(np.uintp(first), np.uintp(column)):
        target.doubt[each], target.slip[each] = source.doubt[each], source.slip[each]
        target.variance[each] = source.variance[each]
    target.skips = source.skips
    for i in range(source.skips):
        target.skipped[i], target.with_guess[i] = source.skipped[i], source.with_guess[i]
        for j in range(source.skips):
            target.covariance[i, j] = source.covariance[i, j]


@part
def next_window(track: Record, first: int) -> None:
    """Move the columns left by a window. Those from `first` are open."""
    for each in range(np.uintp(min(first, COLUMNS - ORDER)), np.uintp(COLUMNS)):
        track.path[0, each - np.uintp(WINDOW)] = track.path[0, each]
        track.path[1, each - np.uintp(WINDOW)] = track.path[1, each]
    for each in range(first, COLUMNS):
        track.doubt[each - WINDOW], track.slip[each - WINDOW] = track.doubt[each], track.slip[each]
        track.variance[each - WINDOW] = track.variance[each]
    for i in range(track.skips):
        track.skipped[i] -= WINDOW
