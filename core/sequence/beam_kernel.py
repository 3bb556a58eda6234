"""A beam search over sequences of fold counts, for a stretch that a plain filter cannot follow.

Each survivor predicts the next sample from its own past. Its children are the inputs that fit the
readings near that prediction, and one that skips the sample. A skipped sample is estimated by a
Kalman filter, and read from the ADCs once later samples have pinned it down.
"""

from typing import NamedTuple

import numpy as np

from core.arrays import Array, Bytes, Complexes, Floats, Singles
from core.sequence.band import ORDER
from core.sequence.reading_kernel import (
    Board,
    kernel,
    log_density,
    nearest_copy,
    part,
    reach,
    read_near,
    squared,
)

LENGTH = 96
"""The most samples in one search."""

# The status of a sample. Every status from `FOLLOWED` up has a value.
UNKNOWN = 0  # not followed, because there is no lock
RESTING = 1  # not followed, because there was no need
FOLLOWED = 2  # read from all ADCs
CORRECTED = 3  # read from some ADCs, with the others set aside
OUTLIER = 4  # given a fold count, although no reading fits the prediction

CALM = 11.0
"""The χ² of a prediction's error, and 3 more for two axes, below which a sample is ordinary."""

MIN_BEAM = 48
SOFT_BREAK = 0.1
"""The chance that the level has slipped where several samples in a row fitted badly."""

_UNSURE = 6  # skipped samples that a survivor goes on refining
_CHILDREN = 8  # for each place in the beam
_SKIPPED = 255
_DEPTH = 12.0  # the log-odds below the best at which a survivor is dropped
_WIDE_STEPS = 28  # of a search for a lock; after them, few survivors remain
_UNDECIDED = 24  # samples at the end of a full search that are left to the next
_LAST = 8  # and at the end of one that has settled
_CALM_RUN = 16
_OUTSIDE = 4.0  # the log-odds against a sample beyond the box
WIDEST_SWING = 2.6
"""Times the bound on the input: the furthest that a followed signal may move from its start."""
_MOST_GAIN = 3.0  # of one sample, for or against a lock
_CROWDED = 12.0  # the loss for a skip, after `_UNSURE` others within the predictor
_LOCK = 18.0  # the sum of the gains at which a lock is accepted
_LOSS = 20.0  # the fall of that sum from its peak at which the lock is lost
_STUMBLE = 8.5  # the fall at which the level may have slipped, although the lock is kept


class Band(NamedTuple):
    """The predictors for one level of noise, as `core.sequence.band` gives them; volts."""

    taps: Floats
    variance: Floats
    noise: float  # its variance
    log_cell: float  # the log of the room that an input has if the signal is not followed
    log_skip: float  # the log-density of readings that are no use
    log_skip_near: float  # the same, where single outliers are found by `read_near`
    beam: int  # survivors in a search for a lock
    least_doubt: float  # in much noise a search can fit random readings, and find no rival
    in_range: bool  # whether a search for a lock starts within the box, at a level that is known


class Samples(NamedTuple):
    """Consecutive samples. The first group is given, and the second is filled in."""

    volts: Floats
    hints: Complexes  # what each sample's own readings make of it, perhaps whole periods off

    track: Floats  # (2, n) the signal, as well as it is known
    values: Complexes
    doubt: Singles
    status: Bytes
    breaks: Singles  # the chance that the level does not follow on from the sample before


class Room(NamedTuple):
    """The survivors, in two generations, and their children."""

    path: Complexes  # (2, beam, ORDER + LENGTH)
    dropped: Bytes  # (2, beam, LENGTH) ADCs set aside, or `_SKIPPED`
    notes: Singles  # (2, beam, LENGTH, 3) the gain towards a lock, χ², and a skip's variance
    unsure: Array  # (2, beam, _UNSURE + 1) places in `path`, and last their number
    covariance: Floats  # (2, beam, _UNSURE, _UNSURE)
    scores: Floats  # (2, beam, 3) the log-weight, the sum of the gains, and its peak
    forecast: Floats  # (beam, 3 + _UNSURE) the prediction, its variance, its covariances
    children: Floats  # (_CHILDREN · beam, 5) log-weight, parent, dropped, and the value's parts
    own: Floats  # (aliases, 4) a sample's candidates: log-mass, dropped, and the value's parts
    scratch: Floats


def new_room(beam: int, aliases: int, adcs: int) -> Room:
    """Memory for searches. Pages that no search reaches cost nothing."""
    return Room(
        path=np.empty((2, beam, ORDER + LENGTH), np.complex128),
        dropped=np.empty((2, beam, LENGTH), np.uint8),
        notes=np.empty((2, beam, LENGTH, 3), np.float32),
        unsure=np.empty((2, beam, _UNSURE + 1), np.int64),
        covariance=np.empty((2, beam, _UNSURE, _UNSURE)),
        scores=np.empty((2, beam, 3)),
        forecast=np.empty((beam, 3 + _UNSURE)),
        children=np.empty((_CHILDREN * beam, 5)),
        own=np.empty((aliases, 4)),
        scratch=np.empty((2, adcs)),
    )


@kernel
def _predict(room: Room, now: int, survivor: int, place: int, order: int, band: Band) -> None:
    path, unsure, taps = room.path[now, survivor], room.unsure[now, survivor], band.taps[order]
    guess, variance, first = 0j, band.variance[order], place - ORDER
    for k in range(ORDER - order, ORDER):
        guess += taps[k] * path[first + k]
    for i in range(unsure[-1]):
        shared = 0.0
        for j in range(unsure[-1]):
            shared += room.covariance[now, survivor, i, j] * taps[unsure[j] - first]
        room.forecast[survivor, 3 + i] = shared
        variance += taps[unsure[i] - first] * shared
    room.forecast[survivor, 0], room.forecast[survivor, 1] = guess.real, guess.imag
    room.forecast[survivor, 2] = max(variance, band.variance[order])


@kernel
def _keep_best(children: Floats, count: int, most: int) -> tuple[int, float]:
    """Keep up to `most` of the heaviest. Return how many, and the log-weight that it takes."""
    best = -np.inf
    for i in range(count):
        best = max(best, children[i, 0])
    low, high = best - _DEPTH, best
    for attempt in range(12):
        bar, above = (low + high) / 2 if attempt else low, 0
        for i in range(count):
            above += children[i, 0] >= bar
        if above > most:
            low = bar
        else:
            high = bar
            if not attempt:
                break
    kept = 0
    for i in range(count):
        if children[i, 0] >= high and kept < most:
            for k in range(5):
                children[kept, k] = children[i, k]
            kept += 1
    return kept, high


@kernel
def _branch(
    samples: Samples, n: int, order: int, alive: int, now: int, most: int, seeks: bool,
    board: Board, band: Band, room: Room,
) -> int:  # fmt: skip
    """List the children of all survivors for sample `n`, and return their number."""
    children, own, axes = room.children, room.own, board.axes
    hint, narrowest = samples.hints[n], np.inf
    for step in board.step:
        narrowest = min(narrowest, step)
    candidates = 0 if np.isnan(hint.real) else len(board.aliases)
    for i in range(candidates):
        value, own[i, 0], dropped = read_near(
            samples.volts, n, hint + board.aliases[i], board.scale**2 / 16, board, room.scratch
        )
        own[i, 1], own[i, 2], own[i, 3] = dropped, value.real, value.imag

    count, bar = 0, -np.inf
    for parent in range(alive):
        guess = complex(room.forecast[parent, 0], room.forecast[parent, 1])
        variance, weight = room.forecast[parent, 2], room.scores[now, parent, 0]
        origin, cell = room.path[now, parent, ORDER], np.sqrt(squared(board.period))
        is_near = candidates > 0 and len(board.step) > axes and 9 * variance < narrowest**2
        near, near_mass, near_dropped = complex(np.inf), -np.inf, 0
        if is_near:
            near, near_mass, near_dropped = read_near(
                samples.volts, n, guess, variance, board, room.scratch
            )
        # The first sample stands for all its copies, as the level is settled later.
        copies = 0
        if board.period != 0 and order:
            copies = min(int(5 * np.sqrt(variance / squared(board.period)) + 0.5), 40)
        across = copies if axes == 2 else 0
        for i in range(-2, candidates):
            for a in range(-copies, copies + 1) if i >= 0 else range(1):
                for b in range(-across, across + 1) if i >= 0 else range(1):
                    if i == -2:
                        value, dropped = guess, _SKIPPED
                        mass = band.log_skip_near if is_near else band.log_skip
                        mass = mass if candidates else 0.0
                        mass = mass if order > 1 or not candidates else -np.inf
                    else:
                        if i == -1:
                            value, mass, dropped = near, near_mass, near_dropped
                        else:
                            value, mass, dropped = (
                                complex(own[i, 2], own[i, 3]),
                                own[i, 0],
                                int(own[i, 1]),
                            )
                            value = nearest_copy(value, guess, board.period, board.period_across)
                            value += a * board.period + b * board.period_across
                            if 16 * squared(value - near) < board.scale**2:
                                continue
                        if mass > -np.inf:
                            mass += log_density(squared(value - guess), variance, axes)
                    if seeks and band.in_range:
                        mass -= _OUTSIDE * (reach(value - board.middle) > board.half + board.scale)
                    elif (
                        seeks and order and reach(value - origin) > WIDEST_SWING * board.half + cell
                    ):
                        continue  # a ramp of whole periods is smooth too, but has no bound
                    if not weight + mass > bar:
                        continue
                    if count == len(children):
                        count, bar = _keep_best(children, count, most)
                    bar = max(bar, weight + mass - _DEPTH)
                    child = children[count]
                    child[0], child[1], child[2] = weight + mass, parent, dropped
                    child[3], child[4] = value.real, value.imag
                    count += 1
    return _keep_best(children, count, most)[0]


@kernel
def _adopt(room: Room, now: int, child: int, first: int, t: int, band: Band, axes: int) -> None:
    """Make a child a survivor of the next generation. Its path is known from `first` on."""
    then, place, row = 1 - now, ORDER + t, room.children[child]
    parent, dropped, value = int(row[1]), int(row[2]), complex(row[3], row[4])
    path, notes, unsure = room.path[then, child], room.notes[then, child], room.unsure[then, child]
    covariance, forecast = room.covariance[then, child], room.forecast[parent]
    for k in range(first, place):
        path[k] = room.path[now, parent, k]
    for k in range(t):
        room.dropped[then, child, k] = room.dropped[now, parent, k]
        for j in range(3):
            notes[k, j] = room.notes[now, parent, k, j]

    # The oldest skipped sample is taken as known when it leaves the predictor, or must make room.
    before, had = room.unsure[now, parent], room.unsure[now, parent, -1]
    gone = int(had > 0 and (before[0] <= place - ORDER or (dropped == _SKIPPED and had == _UNSURE)))
    variance, surprise = forecast[2], value - complex(forecast[0], forecast[1])
    learned = 0.0 if dropped == _SKIPPED else 1 / variance
    count = had - gone
    for i in range(had):
        path[before[i]] += forecast[3 + i] * learned * surprise
        for j in range(had):
            left = room.covariance[now, parent, i, j] - forecast[3 + i] * forecast[3 + j] * learned
            if i == j:
                notes[before[i] - ORDER, 2] = left
            if min(i, j) >= gone:
                covariance[i - gone, j - gone] = left
        if i >= gone:
            unsure[i - gone] = before[i]
    gain, misfit = -_MOST_GAIN, squared(surprise) / variance
    if dropped == _SKIPPED:
        for i in range(count):
            covariance[i, count] = covariance[count, i] = forecast[3 + gone + i]
        covariance[count, count], unsure[count], misfit = variance, place, 4.0 * axes
        count += 1
        # With every fourth sample skipped, patterns of whole periods can pass for a signal.
        gain = -_CROWDED if had == _UNSURE else gain
    else:
        gain = min(band.log_cell + log_density(squared(surprise), variance, axes), _MOST_GAIN)
        # Readings that all agree on another value may be a glitch, but not for long.
        gain = -_MOST_GAIN / 2 if dropped and room.own[0, 1] == 0 else gain - dropped / 2
    unsure[-1], path[place], room.dropped[then, child, t] = count, value, dropped
    notes[t, 0], notes[t, 1], notes[t, 2] = gain, misfit, variance
    scores = room.scores[then, child]
    scores[0], scores[1] = row[0], room.scores[now, parent, 1] + gain
    scores[2] = max(room.scores[now, parent, 2], scores[1])


@kernel
def _against(room: Room, now: int, alive: int, best: int, t: int, scale: float) -> float:
    """The share of the survivors' weight that has another value than the best at step `t`."""
    total = other = 0.0
    for i in range(alive):
        weight = np.exp(room.scores[now, i, 0] - room.scores[now, best, 0])
        total += weight
        if squared(room.path[now, i, ORDER + t] - room.path[now, best, ORDER + t]) > scale**2:
            other += weight
    return other / total


@kernel
def _read_skipped(
    samples: Samples, n: int, estimate: complex, variance: float, board: Board, room: Room
) -> tuple[complex, int]:
    """The value that a skipped sample's readings give near its estimate, and its status."""
    hint, narrowest = samples.hints[n], np.inf
    for step in board.step:
        narrowest = min(narrowest, step)
    if not np.isnan(hint.real) and 25 * variance < narrowest**2:
        value, _, dropped = read_near(samples.volts, n, estimate, variance, board, room.scratch)
        if dropped < len(board.step):
            # With no reading to spare, only the estimate checks them.
            checked = len(board.step) - dropped > board.axes or 16 * variance < board.scale**2
            fits = checked and squared(value - estimate) < (CALM + 3 * board.axes) * variance
            return value, (CORRECTED if dropped else FOLLOWED) if fits else OUTLIER
    return nearest_copy(hint, estimate, board.period, board.period_across), OUTLIER


@part
def _explore(
    samples: Samples, start: int, direction: int, known: int, steps: int,
    board: Board, band: Band, room: Room,
) -> tuple[int, int, int, int, bool, bool]:  # fmt: skip
    """Grow the beam until it has settled, is lost, or has taken its `steps`.

    Returns:
        The last generation, its size, its best survivor, the steps taken, and whether it is lost
        or has settled.
    """
    for k in range(1, known + 1):
        n = start - direction * k
        room.path[0, 0, ORDER - k] = complex(samples.track[0, n], samples.track[1, n])
    room.unsure[0, 0, -1] = 0
    room.scores[0, 0, 0] = room.scores[0, 0, 1] = room.scores[0, 0, 2] = 0.0
    now, alive, best, done, lost, settled = 0, 1, 0, 0, False, False
    earlier = 0.0
    for t in range(steps):
        order = min(known + t, ORDER)
        for survivor in range(alive):
            _predict(room, now, survivor, ORDER + t, order, band)
        most = band.beam if known + t < _WIDE_STEPS else MIN_BEAM
        n = start + direction * t
        count = _branch(samples, n, order, alive, now, most, known == 0, board, band, room)
        if count == 0:
            return now, alive, best, done, True, False
        best = 0
        for child in range(count):
            _adopt(room, now, child, ORDER - known, t, band, board.axes)
            if room.children[child, 0] > room.children[best, 0]:
                best = child
        now, alive, done = 1 - now, count, t + 1
        score, peak = room.scores[now, best, 1], room.scores[now, best, 2]
        lost = peak - score > _LOSS + (0.0 if known else 2 * np.log(band.beam))
        if known == 0 and done % _CALM_RUN == 0 and done > _WIDE_STEPS:
            lost |= score - earlier < 1.0  # a search for a lock must be getting somewhere by now
        earlier = score if done % _CALM_RUN == 0 else earlier
        settled = done >= _CALM_RUN + _LAST and (known > 0 or score > _LOCK)
        if _level_is_open(known, board, band):  # wait for the slowest ramp to break the bound
            settled &= done >= _CALM_RUN + _LAST + 6 * board.half / abs(board.period)
        for k in range(max(done - _CALM_RUN, 0), done):
            settled &= room.dropped[now, best, k] != _SKIPPED
            settled &= room.notes[now, best, k, 1] < CALM + 3 * (board.axes - 1)
        if settled and not _level_is_open(known, board, band):
            settled = _against(room, now, alive, best, t, board.scale) < 1e-6
        if lost or settled:
            break
    return now, alive, best, done, lost, settled


@kernel
def _level_is_open(known: int, board: Board, band: Band) -> bool:
    """Whether survivors that end whole periods apart are as good as each other."""
    return known == 0 and board.period != 0 and not band.in_range


@kernel
def _mark_stumbles(notes: Singles, count: int, seeks: bool) -> int:
    """Replace each gain by −1 where several samples in a row have fitted badly, and else by 1.

    Return the first sample to keep. Before its score was lowest, a new lock had not begun.
    """
    score = peak = lowest = 0.0
    fell_at, first = 0, 0
    for t in range(count):
        gain, notes[t, 0] = notes[t, 0], 1.0
        score += gain
        if seeks and score < lowest:
            lowest, peak, first, fell_at = score, score, t + 1, t + 1
        elif score >= peak:
            peak, fell_at = score, t + 1
        elif gain < 0 and peak - score > _STUMBLE:
            for k in range(fell_at, t + 1):
                notes[k, 0] = -1.0
    return first


@kernel
def search(
    samples: Samples, start: int, direction: int, known: int, available: int, is_end: bool,
    slipped: float, board: Board, band: Band, room: Room,
) -> tuple[int, bool, float, float]:  # fmt: skip
    """Follow up to `available` samples from `start` on, forward or back, and write the results.

    Args:
        known: The samples before `start` that have been followed. With none, it seeks a lock.
        is_end: Whether no sample lies beyond those available. A chance that the level has slipped
            is then added to the doubt of all that follow it, and otherwise marked as a break.
        slipped: That chance, from earlier searches towards the same end.

    Returns:
        How many were written, whether the lock holds after them, their summed χ², and `slipped`.
    """
    known, steps = min(known, ORDER), min(available, LENGTH)
    now, alive, best, done, lost, settled = _explore(
        samples, start, direction, known, steps, board, band, room
    )
    if known == 0 and not room.scores[now, best, 2] > _LOCK:
        return 0, False, 0.0, slipped
    notes, dropped = room.notes[now, best], room.dropped[now, best]
    written = done - (_LAST if settled or done == available else _UNDECIDED)
    if is_end and known and done == available:
        written = done
    if lost:  # the samples after the peak are those that failed
        score, peak, written = 0.0, 1e-9, 0
        for t in range(done):
            score += notes[t, 0]
            if score >= peak:
                peak, written = score, t - 2
    if _level_is_open(known, board, band):
        for i in range(alive):
            for t in range(ORDER + max(written - _LAST, 0), ORDER + written):
                if squared(room.path[now, i, t] - room.path[now, best, t]) > board.scale**2:
                    room.scores[now, i, 0] = -np.inf

    # Rivals that end at another level leave it open from where they part, and so does a stumble.
    ends_apart = _against(room, now, alive, best, max(written, done - _LAST, 1) - 1, board.scale)
    first = _mark_stumbles(notes, done, known == 0)
    misfit, marked = 0.0, 1e-4
    for t in range(first, written):
        n, estimate = start + direction * t, room.path[now, best, ORDER + t]
        value, status = estimate, CORRECTED if dropped[t] else FOLLOWED
        if dropped[t] == _SKIPPED:
            value, status = _read_skipped(samples, n, estimate, notes[t, 2], board, room)
        doubt, stumbles = _against(room, now, alive, best, t, board.scale), notes[t, 0] < 0
        chance = SOFT_BREAK if stumbles != (t > first and notes[t - 1, 0] < 0) else 0.0
        if min(doubt, ends_apart) > 2 * marked:
            marked = min(doubt, ends_apart)
            chance = max(chance, marked)
        chance = chance if board.period != 0 else 0.0
        near_end = is_end and (direction < 0 or available <= LENGTH)
        slipped = max(slipped, chance) if near_end else 0.0
        samples.track[0, n], samples.track[1, n] = estimate.real, estimate.imag
        samples.values[n], samples.status[n] = value, status
        samples.doubt[n] = max(doubt, slipped, SOFT_BREAK * stumbles, band.least_doubt)
        samples.breaks[n] = 0.0 if near_end else chance
        misfit += min(notes[t, 1], 9.0 * board.axes)
    return max(written, 0), written > 0 and not lost, misfit, slipped
