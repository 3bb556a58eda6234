"""Follow a signal through a stream: by a plain filter where it predicts well, else by search."""

from typing import NamedTuple

import numpy as np

from core.arrays import Bools, Floats, Singles
from core.sequence.band import ORDER
from core.sequence.beam_kernel import (
    FOLLOWED,
    LENGTH,
    RESTING,
    UNKNOWN,
    WIDEST_SWING,
    Band,
    Room,
    Samples,
    search,
)
from core.sequence.reading_kernel import Board, entry, kernel, ordered, part, reach, squared

AHEAD = 128
"""Samples beyond its position that `advance` may read."""

BEHIND = 192
"""Samples before its position that it may still change."""

SURPRISE = 20.0
"""The χ² of a prediction's error, and 3 more for two axes, at which the filter calls a search."""

# Indexes into the state array of `advance`. The first `PLACES` entries are sample positions.
POSITION = 0  # the next sample to follow
FIXED_UP_TO = 1  # samples before this are not searched again
NEXT_TRY = 2  # where to search for a lock next
AWAKE = 3  # the follower does not rest before this sample
OPEN_FROM = 4  # how far back to search again if the present lock proves false
PLACES = 5
FOLLOWED_RUN = 5  # samples followed under the present lock; 0 if there is none
RUNG = 6  # the noise level in use, as an index into the `Ladder`
FAILURES = 7  # searches for a lock that have failed in a row
SEEN = 8  # samples since the noise was last reviewed
MISFIT = 9  # their summed χ²
QUIET = 10  # consecutive samples that needed no following
SLIPPED = 11  # the chance that the level has slipped
ORIGIN_REAL = 12  # the signal's value when the lock was found, volts
ORIGIN_IMAG = 13
STATE_SIZE = 14

_SECOND_LOOK = 8  # samples before a surprise that are searched again
_SAFE_TO_FILTER = 1e-9  # the chance of a wrong copy; with more, every sample is searched
_REVIEW = 64  # samples between two looks at the noise
_STAYS_AWAKE = 48
_STAYS_AWAKE_BEYOND = 4096  # after a sample whose own readings gave another value
_LEAST_HISTORY = 24
_LEAST_LOCK = 10  # samples
_LONGEST_WAIT = 768  # between searches for a lock, once some 4,500 samples have given none
_NOISE_TRIED = (0, 2, 0, 4, 0, -2, 6, 8)  # rungs, in turn, while no lock is found


class Ladder(NamedTuple):
    """A `Band` for each level of noise, each √2 above the one before."""

    taps: Floats
    variance: Floats
    noise: Floats
    beam: Floats
    confusion: Floats  # (rungs, 2) the chances that a wrong hint, and a wrong copy, look calm
    least_doubt: Floats
    log_cell: float
    log_skip: float
    log_skip_near: float


class Hints(NamedTuple):
    """What is known of the `Samples.hints`."""

    doubt: Singles
    fit: Bools  # whether all the readings fit them
    troubled: Bools  # where a follower that rests must wake
    rests: bool


@part
def _band(ladder: Ladder, rung: int, in_range: bool) -> Band:
    return Band(
        ladder.taps[rung], ladder.variance[rung], ladder.noise[rung], ladder.log_cell,
        ladder.log_skip, ladder.log_skip_near, int(ladder.beam[rung]), ladder.least_doubt[rung],
        in_range,
    )  # fmt: skip


@ordered
def _predict(track: Floats, n: int, taps: Floats) -> float:
    """Sample n from those before it. Four sums run side by side, and the newest sample is last."""
    a = b = c = d = 0.0
    for k in range(0, ORDER, 4):
        # A signed index would be tested for wrapping.
        a += taps[k] * track[np.uintp(n - ORDER + k)]
        b += taps[k + 1] * track[np.uintp(n - ORDER + k + 1)]
        c += taps[k + 2] * track[np.uintp(n - ORDER + k + 2)]
        d += taps[k + 3] * track[np.uintp(n - ORDER + k + 3)]
    return a + b + c + d


@kernel
def _filter(
    samples: Samples, hints: Hints, start: int, stop: int, rung: int, board: Board, ladder: Ladder
) -> tuple[int, float]:
    """Take each hint's copy nearest the prediction, up to the first surprise. Return that place."""
    taps, variance = ladder.taps[rung, ORDER], ladder.variance[rung, ORDER]
    wrong_hint, wrong_copy = ladder.confusion[rung, 0], ladder.confusion[rung, 1]
    real, imag = samples.track[0], samples.track[1]
    limit, total = (SURPRISE + 3 * (board.axes - 1)) * variance, 0.0
    hinted, fit, doubt = samples.hints, hints.fit, hints.doubt
    p, q = board.period, board.period_across
    # This is `nearest_copy` with its divisions taken out of the loop, which sets the speed.
    per_p, per_q = p * (1 / (squared(p) + 1e-300)), q * (1 / (squared(q) + 1e-300))
    reached = stop
    for n in range(start, stop):
        x = _predict(real, n, taps)
        y = _predict(imag, n, taps) if board.axes == 2 else 0.0
        u, v = hinted[n].real, hinted[n].imag
        a = np.rint((x - u) * per_p.real + (y - v) * per_p.imag)
        b = np.rint((x - u) * per_q.real + (y - v) * per_q.imag)
        u, v = u + a * p.real + b * q.real, v + a * p.imag + b * q.imag
        error = (u - x) ** 2 + (v - y) ** 2
        if not (error < limit and fit[n]):
            reached = n
            break
        real[n], imag[n], total = u, v, total + error
    for n in range(start, reached):
        samples.values[n] = complex(real[n], imag[n])
        samples.doubt[n] = doubt[n] * wrong_hint + wrong_copy
        samples.status[n], samples.breaks[n] = FOLLOWED, 0
    return reached, total / variance


@part
def _find_lock(
    samples: Samples,
    hints: Hints,
    state: Floats,
    board: Board,
    ladder: Ladder,
    room: Room,
) -> None:
    """Search from the position on. After a success, go back over what was passed."""
    start, failures, count = int(state[POSITION]), int(state[FAILURES]), len(samples.hints)
    rung = int(state[RUNG]) + _NOISE_TRIED[failures % len(_NOISE_TRIED)]
    rung = min(max(rung, 0), len(ladder.noise) - 1)
    band = _band(ladder, rung, hints.rests)
    written, holds, _, _ = search(
        samples, start, 1, 0, count - start, False, 0.0, board, band, room
    )
    stop = first = start + written
    for n in range(stop - 1, start - 1, -1):
        first = n if samples.status[n] >= FOLLOWED else first
    if stop - first < _LEAST_LOCK:
        for n in range(first, stop):
            samples.status[n] = UNKNOWN
        state[FAILURES] += 1
        wait = 4 * (failures + 1)
        state[NEXT_TRY] = start + (wait if wait < BEHIND else _LONGEST_WAIT)
        return
    # The first samples had little before them, and are judged better from the other side.
    again = first + min(stop - first - _LEAST_LOCK, _SECOND_LOOK)
    for n in range(first, again):
        samples.status[n] = UNKNOWN
    first, floor, slipped = again, max(int(state[FIXED_UP_TO]), start - BEHIND, 0), 0.0
    for _ in range(BEHIND):
        if first == floor:
            break
        more, goes_on, _, slipped = search(
            samples, first - 1, -1, stop - first, first - floor, True, slipped, board, band, room
        )
        first -= more
        if not goes_on:
            break
    samples.breaks[first], state[OPEN_FROM] = 1, floor
    state[ORIGIN_REAL], state[ORIGIN_IMAG] = samples.track[0, stop - 1], samples.track[1, stop - 1]
    state[POSITION], state[FIXED_UP_TO], state[FOLLOWED_RUN] = stop, stop, stop - first
    state[RUNG], state[FAILURES], state[SLIPPED] = rung, 0, 0
    if not holds:
        _lose_lock(state)


@kernel
def _wake(samples: Samples, state: Floats) -> None:
    """Go on from the samples before the position, which were sound by their own readings."""
    stop = int(state[POSITION])
    start = stop - min(int(state[QUIET]), ORDER + _SECOND_LOOK)
    for n in range(start, stop):
        samples.track[0, n], samples.track[1, n] = samples.hints[n].real, samples.hints[n].imag
    state[POSITION] = state[FIXED_UP_TO] = state[OPEN_FROM] = stop - _SECOND_LOOK
    state[FOLLOWED_RUN], state[AWAKE] = stop - _SECOND_LOOK - start, stop + _STAYS_AWAKE


@kernel
def _lose_lock(state: Floats) -> None:
    """Give up the lock. A short lock may have been false, so its samples are searched again."""
    state[FIXED_UP_TO] = state[OPEN_FROM] if state[FOLLOWED_RUN] <= BEHIND else state[POSITION]
    state[FOLLOWED_RUN], state[SEEN], state[MISFIT] = 0, 0, 0
    state[AWAKE] = max(state[AWAKE], state[POSITION] + LENGTH)


@kernel
def _review(
    samples: Samples, hints: Hints, state: Floats, start: int, board: Board, rungs: int
) -> None:
    """After the samples from `start` on: match the noise, and rest if nothing calls for more."""
    stop = int(state[POSITION])
    if state[SEEN] >= _REVIEW:
        mean = state[MISFIT] / (state[SEEN] * board.axes)
        rung = state[RUNG] + (mean > 1.6) - (mean < 0.55)
        state[RUNG], state[SEEN], state[MISFIT] = min(max(rung, 0), rungs - 1), 0, 0
    moved = complex(
        samples.track[0, stop - 1] - state[ORIGIN_REAL],
        samples.track[1, stop - 1] - state[ORIGIN_IMAG],
    )
    if not hints.rests and reach(moved) > WIDEST_SWING * board.half + abs(board.period):
        _lose_lock(state)  # it was on a ramp of whole periods
    if hints.rests:
        for n in range(start, stop):
            if hints.troubled[n]:
                state[AWAKE] = max(state[AWAKE], n + _STAYS_AWAKE)
            if hints.fit[n] and squared(samples.values[n] - samples.hints[n]) > board.scale**2:
                state[AWAKE] = n + _STAYS_AWAKE_BEYOND
        if stop > state[AWAKE]:
            state[FOLLOWED_RUN], state[FIXED_UP_TO], state[QUIET] = 0, stop, ORDER + _SECOND_LOOK


@part
def _go_unlocked(
    samples: Samples, hints: Hints, state: Floats, limit: int,
    board: Board, ladder: Ladder, room: Room,
) -> None:  # fmt: skip
    """Take one step without a lock: rest, wake, search for a lock, or skip a sample."""
    start = stop = int(state[POSITION])
    if hints.rests and start >= state[AWAKE]:
        for n in range(start, limit):
            if hints.troubled[n]:
                break
            samples.status[n], stop = RESTING, n + 1
    if stop > start:
        state[POSITION], state[QUIET] = stop, state[QUIET] + stop - start
        return
    if hints.rests and state[QUIET] >= _LEAST_HISTORY:
        _wake(samples, state)
    elif start >= state[NEXT_TRY]:
        _find_lock(samples, hints, state, board, ladder, room)
    if state[POSITION] == start and state[FOLLOWED_RUN] == 0:
        state[POSITION] += 1
    state[QUIET] = 0


@part
def _go_locked(
    samples: Samples, hints: Hints, state: Floats, is_end: bool,
    board: Board, ladder: Ladder, room: Room,
) -> None:  # fmt: skip
    """Take one step with a lock: run the filter, or search if the filter fails at once."""
    start, run, rung = int(state[POSITION]), int(state[FOLLOWED_RUN]), int(state[RUNG])
    count, stop, misfit, holds = len(samples.hints), start, 0.0, True
    if run >= ORDER and ladder.confusion[rung, 1] < _SAFE_TO_FILTER and not state[SLIPPED]:
        end = min(start + _REVIEW - int(state[SEEN]), count)
        stop, misfit = _filter(samples, hints, start, end, rung, board, ladder)
    if stop == start:
        reached, start = start, max(start - _SECOND_LOOK, int(state[FIXED_UP_TO]))
        run, band = run - (reached - start), _band(ladder, rung, hints.rests)
        written, holds, misfit, state[SLIPPED] = search(
            samples, start, 1, run, count - start, is_end, state[SLIPPED], board, band, room
        )
        stop = start + written
        state[FIXED_UP_TO] = stop
        for n in range(stop, reached):
            samples.status[n] = UNKNOWN
    state[POSITION], state[FOLLOWED_RUN] = stop, run + stop - start
    state[SEEN], state[MISFIT] = state[SEEN] + stop - start, state[MISFIT] + misfit
    if holds:
        _review(samples, hints, state, start, board, len(ladder.noise))
    else:
        _lose_lock(state)


@entry
def advance(
    samples: Samples, hints: Hints, state: Floats, is_end: bool,
    board: Board, ladder: Ladder, room: Room,
) -> None:  # fmt: skip
    """Follow the samples from the state's position to `AHEAD` before the last, or to the end."""
    limit = len(samples.hints) - (0 if is_end else AHEAD)
    while state[POSITION] < limit:
        if state[FOLLOWED_RUN]:
            _go_locked(samples, hints, state, is_end, board, ladder, room)
        else:
            _go_unlocked(samples, hints, state, limit, board, ladder, room)
