"""The absolute fold counts of all ADCs over consecutive samples, segment by segment."""

from dataclasses import dataclass, field, replace

import numpy as np

from core.adcs import Calibration
from core.arrays import Array, Bools, Floats
from core.circuits import Circuit
from core.counting.anchoring import SURE, Anchor, Verdict, decide, points_among, step_costs
from core.counting.combining import Combined, combine, solve, without_levels
from core.counting.folds import Folds, Unfolded, measure_jumps, median_of_three, runs_of, unfold
from core.decoding.box import Expectation

_SHORTEST = 32  # samples of a segment that is anchored
_ERRATIC = (0.3, 512)  # an ADC with this share of breaks in so many samples reads garbage
_FINEST_FAULT = 1024  # samples within which the start of a fault is located
_UNPLACED = 0.01  # the doubt that is worth telling
_FLAT = 0.25  # of what the others have moved; an ADC that has moved less may be dead
_BEYOND = (0.06, 0.45)  # fold steps past a comparator: if no fold follows, and even if one does
_FOLD_FOLLOWS = 4  # lags; a comparator's delay lets a fast signal go on for a while


@dataclass(slots=True)
class Counted:
    """Consecutive samples. The first five arrays are (ADCs, n).

    Attributes:
        volts: The readings, with their skew corrected.
        settled, working: Whether a reading has settled, and whether its ADC is not left out.
        beyond: Whether it lies far beyond its threshold, as when the counter has run out.
        doubt: (n,) the probability that a sample's counts are wrong.
        failed: The faulty ADCs of the last segment that had some.
        moved: (ADCs,) as `Unfolded.has_moved`.
        breaks: The samples at which some ADC cannot be counted.
        misfit, unplaced: The samples of segments that fit no shift, and that fit several.
    """

    volts: Floats
    counts: Array
    settled: Bools
    working: Bools
    beyond: Bools
    doubt: Floats
    folds: list[Folds]
    moved: Bools
    failed: set[int] = field(default_factory=set)
    breaks: int = 0
    misfit: int = 0
    unplaced: int = 0

    def combined(self, adcs: Calibration, **options: int) -> tuple[Combined, Floats]:
        """The signal, and each ADC's part of it. A reading `beyond` is used if no other is left."""
        usable = self.settled & self.working
        if self.beyond.any():
            usable &= ~self.beyond | (np.sum(usable & ~self.beyond, axis=0) < adcs.axes)
        parts, variances = without_levels(adcs, self.volts, self.counts)
        return combine(adcs, parts, variances, usable, **options), parts


def unfold_all(adcs: Calibration, volts: Floats) -> list[Unfolded]:
    """Count each ADC's folds in (ADCs, n) readings."""
    rows = zip(volts, adcs.circuits, adcs.fold_step, adcs.sigma, strict=True)
    return [unfold(*row) for row in rows]


def relative_counts(adcs: Calibration, volts: Floats, unfolded: list[Unfolded]) -> Counted:
    """The counts from 0 at the first sample, all in doubt."""
    corrected, beyond = np.empty(volts.shape), np.empty(volts.shape, bool)
    for row, (circuit, each) in enumerate(zip(adcs.circuits, unfolded, strict=True)):
        corrected[row] = volts[row]
        if circuit.skew:
            corrected[row] += circuit.skew * slope_of(each.signal, circuit.timing.lag // 2)
        beyond[row] = _beyond(volts[row], circuit, each.folds, adcs.fold_step[row], adcs.sigma[row])
    counts, settled = (
        np.array([getattr(e, name) for e in unfolded]) for name in ("counts", "settled")
    )
    folds = [each.folds for each in unfolded]
    return Counted(
        corrected,
        counts,
        settled,
        np.ones_like(settled),
        beyond,
        np.ones(volts.shape[1]),
        folds,
        np.array([each.has_moved for each in unfolded]),
    )


def count_folds(
    adcs: Calibration, volts: Floats, span: slice, anchor: Anchor, input_: Expectation
) -> Counted:
    """Count the samples `span` of (ADCs, n) readings. The others are their neighbours.

    The `anchor` holds at the start of the span, and is changed to hold at its end.
    """
    unfolded = unfold_all(adcs, volts)
    counted, length = relative_counts(adcs, volts, unfolded), volts.shape[1]
    # The anchor's counts are 0 at the start of the span.
    origin = counted.counts[:, span.start].copy()
    counted.counts -= origin[:, None]
    signals = np.array([each.signal for each in unfolded]) - (origin * adcs.fold_step)[:, None]
    breaks = np.array([each.breaks for each in unfolded])
    working = _not_erratic(breaks, adcs.axes)
    cuts = np.any(breaks & working, axis=0)
    counted.breaks = int(cuts[span].sum())
    if not working.all():
        cuts[1:] |= np.any(np.diff(working), axis=0)

    done, shifts = span.start, np.zeros_like(counted.counts)
    shifts[:] = anchor.shift[:, None]
    placing = _Placing(adcs, counted, signals, shifts, anchor, input_)
    for start, stop in runs_of(~cuts, longer_than=_SHORTEST - 1):
        own = slice(max(start, span.start), min(stop, span.stop))
        if own.start < own.stop:
            _note_breaks(anchor, breaks[:, done : own.start], adcs.axes)
            placing.place(slice(start, stop), own, working[:, start].copy())
            done = own.stop
    _note_breaks(anchor, breaks[:, done : span.stop], adcs.axes)

    if span.stop < length:
        _move_origin(adcs, anchor, counted.counts[:, span.stop])
    counted.counts += shifts
    return counted


def slope_of(signal: Array, reach: int) -> Array:
    """Volts a sample, from the neighbours that many samples to each side."""
    if len(signal) <= 2 * reach:
        return np.zeros_like(signal)
    return np.pad((signal[2 * reach :] - signal[: -2 * reach]) / (2 * reach), reach, mode="edge")


def _beyond(volts: Floats, circuit: Circuit, folds: Folds, step: float, sigma: float) -> Bools:
    """Which of one ADC's readings lie far beyond its comparators, but for glitches and ringing."""
    past, timing = np.abs(volts - circuit.middle) - circuit.trip - 4 * sigma, circuit.timing
    if len(past) < 3 or not np.any(past > _BEYOND[0] * step):
        return np.zeros(len(past), bool)
    past = np.pad(median_of_three(past), 1, mode="edge") / step
    wait = timing.before + _FOLD_FOLLOWS * timing.lag
    will_fold = folds.near(len(past), wait, 0)
    will_fold[-wait:] = not np.all(past[-wait - 1 :] > _BEYOND[0])
    beyond: Bools = past > np.where(will_fold, _BEYOND[1], _BEYOND[0])
    return beyond & ~folds.near(len(past), 0, timing.after)


def _not_erratic(breaks: Bools, axes: int) -> Bools:
    """(ADCs, n) false where a pair reads garbage while some other pair has no break."""
    working = np.ones(breaks.shape, bool)
    if len(breaks) > axes and breaks.any():
        starts = np.arange(0, max(breaks.shape[1] - _ERRATIC[1], 1), _ERRATIC[1])
        sizes = np.diff(starts, append=breaks.shape[1])
        shares = np.add.reduceat(breaks, starts, axis=1, dtype=int) / sizes
        worst = shares.reshape(-1, axes, len(starts)).max(axis=1)
        erratic = (worst > _ERRATIC[0]) & (worst.min(axis=0) == 0)
        working = ~erratic.repeat(axes, axis=0).repeat(sizes, axis=1)
    return working


def _note_breaks(anchor: Anchor, breaks: Bools, axes: int) -> None:
    if (broken := breaks.any(axis=1)).any():
        anchor.unbroken, anchor.has_broken = anchor.unbroken & ~broken, True
        anchor.unproven |= len(breaks) == axes  # nothing else shows that a lone ADC still fits
        anchor.forget()


def _move_origin(adcs: Calibration, anchor: Anchor, counts: Array) -> None:
    """Restate the anchor for counts that are 0 where they are now these."""
    anchor.shift = anchor.shift + counts
    anchor.course.move(-complex(solve(adcs, counts * adcs.fold_step, anchor.rows.astype(float))[0]))
    anchor.jumps[0] -= counts[anchor.rows.argmax()]


@dataclass(frozen=True, slots=True)
class _Placing:
    """Decides the shifts of the segments of some samples, one after the other.

    `signals` are those of `Unfolded`, (ADCs, n), and `shifts` gets the result for each sample.
    """

    adcs: Calibration
    counted: Counted
    signals: Floats
    shifts: Array
    anchor: Anchor
    input_: Expectation

    def place(self, segment: slice, own: slice, working: Bools) -> None:
        """Of a segment's samples only its `own` are new evidence; the others are neighbours."""
        anchor, counted = self.anchor, self.counted
        moved, steps = np.ptp(self.signals[:, segment], axis=1), self.adcs.fold_step
        most = moved[working & (counted.settled[:, segment].mean(axis=1) > 0.5)].max(initial=0)
        flat = (moved < _FLAT * most) & (most > _FLAT * steps)
        faulty = ~working | flat | (~anchor.rows & (moved < _FLAT * steps))
        fewer = ~np.repeat(faulty.reshape(-1, self.adcs.axes).any(axis=1), self.adcs.axes)
        rows = fewer if fewer.any() and np.array_equal(fewer, anchor.rows) else working
        verdict, has_slipped = self._verdict(segment, own, rows)
        # An ADC that has stopped can fit another input, but not the one that the others had.
        if (has_slipped or not verdict.fits) and 0 < fewer.sum() < rows.sum():
            verdict, has_slipped = self._verdict(segment, own, rows := fewer)

        anchor.unproven |= has_slipped or not verdict.fits
        if verdict.fits:
            anchor.unproven &= rows & (np.ptp(counted.counts[:, own], axis=1) == 0)
            kept = (anchor.unbroken & (not has_slipped)) | (not anchor.unproven.any())
            anchor.shift, anchor.doubt = verdict.shift, verdict.doubt
            anchor.unbroken = rows & kept & (verdict.doubt < SURE)
        elif own.stop - own.start > _FINEST_FAULT:  # it may have held for a part of the time
            anchor.forget()
            middle = (own.start + own.stop) // 2
            for half in (slice(own.start, middle), slice(middle, own.stop)):
                self.place(half, half, working)
            return
        self.shifts[:, segment.start :] = anchor.shift[:, None]
        counted.doubt[segment] = 1.0 if anchor.unproven.any() else verdict.doubt
        counted.working[~rows, segment] = False
        if verdict.fits and not rows.all():
            counted.failed = set(np.flatnonzero(faulty & ~rows).tolist())
        counted.misfit += (own.stop - own.start) * (not verdict.fits)
        counted.unplaced += (own.stop - own.start) * (verdict.fits and verdict.doubt > _UNPLACED)

    def _verdict(self, segment: slice, own: slice, rows: Bools) -> tuple[Verdict, bool]:
        """That of these ADCs, and whether it changes the shift of one that has had no break."""
        adcs, counted, anchor = self.adcs, self.counted, self.anchor
        if not np.array_equal(rows, anchor.rows):
            anchor.rows = rows
            anchor.forget()
        anchor.add(*_evidence(adcs, counted, self.signals, own, rows))
        sound = counted.settled[rows, segment] & ~counted.beyond[rows, segment]
        points = segment.start + points_among(sound)
        if counted.moved[rows].any() or not len(points):
            return Verdict(anchor.shift, 1.0, fits=not counted.moved[rows].any()), False
        volts, counts = counted.volts[:, points], counted.counts[:, points]
        found = decide(adcs, rows, volts, counts, anchor, self.input_)
        if found.fits and rows.sum() > adcs.axes:
            # With wrong steps, ADCs can still agree on a wrong input. Their own jumps show that.
            for row in np.flatnonzero(rows & ~anchor.unbroken).tolist():
                _, fits = step_costs(
                    adcs, row, found.shift[:, None], _jumps(adcs, counted, row, own)
                )
                found = found if fits[0] else replace(found, fits=False)
        return found, bool(np.any((found.shift != anchor.shift) & anchor.unbroken & rows))


def _evidence(
    adcs: Calibration, counted: Counted, signals: Floats, own: slice, rows: Bools
) -> tuple[Array, Floats]:
    """The signal without a shift, and for a lone ADC its jumps as an `Anchor` keeps them."""
    parts = signals[:, own] - adcs.offset[:, None]
    estimator = np.linalg.pinv(adcs.directions * rows[:, None])
    signal = np.array([1, 1j][: adcs.axes]) @ estimator @ parts
    is_lone = rows.sum() == adcs.axes
    return signal, _jumps(adcs, counted, int(rows.argmax()), own) if is_lone else np.empty((3, 0))


def _jumps(adcs: Calibration, counted: Counted, row: int, own: slice) -> Floats:
    every, counts = counted.folds[row], counted.counts[row, own]
    inside = (every.places > own.start) & (every.places < own.stop)
    folds = Folds(every.places[inside] - own.start, every.turns[inside])
    readings, settled = counted.volts[row, own], counted.settled[row, own]
    jumps = measure_jumps(readings, counts, settled, folds, adcs.circuits[row].timing.length)
    return np.vstack([counts[folds.places] - (folds.turns > 0), jumps])
