"""The absolute fold counts of all ADCs over consecutive samples, segment by segment."""

from dataclasses import dataclass, field

import numpy as np

from core.adcs import Calibration
from core.arrays import Array, Bools, Floats
from core.counting.anchoring import SURE, Anchor, Verdict, decide, points_among
from core.counting.combining import Combined, combine, solve, without_levels
from core.counting.folds import Folds, Unfolded, measure_jumps, runs_of, unfold
from core.decoding.box import Expectation

_SHORTEST = 32  # samples of a segment that is anchored
_ERRATIC = 0.2  # the share of breaks from which an ADC reads garbage, if the others have few
_FLAT = 0.25  # of what the others have moved; an ADC that has moved less may be dead
_BEYOND = (0.06, 0.45)  # fold steps past a comparator: if no fold follows, and even if one does
_FOLD_FOLLOWS = 4  # lags; a comparator's delay lets a fast signal go on for a while


@dataclass(slots=True)
class Counted:
    """Consecutive samples. The first four arrays are (ADCs, n).

    Attributes:
        volts: The readings, with their skew corrected.
        usable: Whether a reading has settled, and its ADC works.
        beyond: Whether it lies far beyond its threshold, as when the counter has run out.
        doubt: (n,) the probability that a sample's counts are wrong.
        failed: The ADCs that were left out of some segment.
        breaks: The samples at which some ADC cannot be counted.
        misfit, unplaced: The samples of segments that fit no shift, and that fit several.
    """

    volts: Floats
    counts: Array
    usable: Bools
    beyond: Bools
    doubt: Floats
    folds: list[Folds]
    failed: set[int] = field(default_factory=set)
    breaks: int = 0
    misfit: int = 0
    unplaced: int = 0

    def combined(self, adcs: Calibration, **options: int) -> tuple[Combined, Floats]:
        """The signal, and each ADC's part of it. A reading `beyond` is used if no other is left."""
        sound = self.usable & ~self.beyond
        usable = sound | (self.usable & (sound.sum(axis=0) < adcs.axes))
        parts, variances = without_levels(adcs, self.volts, self.counts)
        return combine(adcs, parts, variances, usable, **options), parts


def unfold_all(adcs: Calibration, volts: Floats) -> list[Unfolded]:
    """Count each ADC's folds in (ADCs, n) readings."""
    rows = zip(volts, adcs.circuits, adcs.fold_step, adcs.sigma, strict=True)
    return [unfold(row, each.timing, step, sigma, each.middle) for row, each, step, sigma in rows]


def relative_counts(adcs: Calibration, volts: Floats, unfolded: list[Unfolded]) -> Counted:
    """The counts from 0 at the first sample, all in doubt."""
    corrected, beyond = np.empty(volts.shape), np.empty(volts.shape, bool)
    for row, (circuit, each) in enumerate(zip(adcs.circuits, unfolded, strict=True)):
        corrected[row] = volts[row]
        if circuit.skew:
            corrected[row] += circuit.skew * slope_of(each.signal, circuit.timing.lag // 2)
        past = (np.abs(volts[row] - circuit.middle) - circuit.trip) / adcs.fold_step[row]
        beyond[row] = each.settled & (past > _BEYOND[0] + 4 * adcs.sigma[row] / adcs.fold_step[row])
        if beyond[row].any():
            wait = circuit.timing.before + _FOLD_FOLLOWS * circuit.timing.lag
            excused = each.folds.near(len(past), wait, 0)
            excused[-wait:] = not beyond[row, -wait - 1 :].all()
            beyond[row] &= ~excused | (past > _BEYOND[1])
    counts, settled = (
        np.array([getattr(e, name) for e in unfolded]) for name in ("counts", "settled")
    )
    folds = [each.folds for each in unfolded]
    return Counted(corrected, counts, settled, beyond, np.ones(volts.shape[1]), folds)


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
    erratic = breaks.mean(axis=1) > _ERRATIC
    rows = _without(adcs, erratic) if breaks[~erratic].sum() < _ERRATIC**2 * length else None
    rows = np.ones(len(volts), bool) if rows is None else rows

    counted.breaks = int(breaks[rows, span].any(axis=0).sum())
    done, shifts = span.start, np.zeros_like(counted.counts)
    shifts[:] = anchor.shift[:, None]
    for start, stop in runs_of(~np.any(breaks[rows], axis=0), longer_than=_SHORTEST - 1):
        own = slice(max(start, span.start), min(stop, span.stop))
        if own.start < own.stop:
            _note_breaks(anchor, breaks[:, done : own.start], adcs.axes)
            _anchor(adcs, counted, signals, slice(start, stop), own, rows, anchor, input_)
            shifts[:, start:], done = anchor.shift[:, None], own.stop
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


def _without(adcs: Calibration, failed: Bools) -> Bools | None:
    """The ADCs of the other pairs, if there are such and some have failed."""
    rows = ~np.repeat(failed.reshape(-1, adcs.axes).any(axis=1), adcs.axes)
    return rows if failed.any() and rows.any() else None


def _note_breaks(anchor: Anchor, breaks: Bools, axes: int) -> None:
    if (broken := breaks.any(axis=1)).any():
        anchor.unbroken &= ~broken
        anchor.unproven |= len(breaks) == axes  # nothing else shows that a lone ADC still fits
        anchor.forget()


def _move_origin(adcs: Calibration, anchor: Anchor, counts: Array) -> None:
    """Restate the anchor for counts that are 0 where they are now these."""
    anchor.shift = anchor.shift + counts
    anchor.course.move(-complex(solve(adcs, counts * adcs.fold_step, anchor.rows.astype(float))[0]))
    anchor.jumps[0] -= counts[anchor.rows.argmax()]


def _anchor(
    adcs: Calibration,
    counted: Counted,
    signals: Floats,
    segment: slice,
    own: slice,
    rows: Bools,
    anchor: Anchor,
    input_: Expectation,
) -> None:
    """Decide one segment's shift. Of its samples, only its `own` are new evidence."""

    def verdict_of(rows: Bools, anchor: Anchor) -> Verdict:
        if not np.array_equal(rows, anchor.rows):
            anchor.rows = rows
            anchor.forget()
        anchor.add(*_evidence(adcs, counted, signals, own, rows))
        sound = (counted.usable & ~counted.beyond)[rows, segment]
        points = segment.start + points_among(sound)
        if not len(points):
            return Verdict(anchor.shift, 1.0, True)
        return decide(
            adcs, rows, counted.volts[:, points], counted.counts[:, points], anchor, input_
        )

    moved = np.ptp(signals[:, segment], axis=1)
    flat = (moved < _FLAT * moved.max()) & (moved.max() > _FLAT * adcs.fold_step)
    flat |= ~anchor.rows & (moved < _FLAT * adcs.fold_step)
    fewer = _without(adcs, flat | ~rows) if flat[rows].any() else None
    if fewer is not None and np.array_equal(fewer, anchor.rows):
        rows = fewer  # it has failed before
    verdict = verdict_of(rows, anchor)
    # An ADC that has stopped can fit another input, but not the one that the others had.
    has_slipped = np.any((verdict.shift != anchor.shift) & anchor.unbroken & rows)
    if (has_slipped or not verdict.fits) and fewer is not None and rows is not fewer:
        verdict = verdict_of(rows := fewer, anchor)
        has_slipped = np.any((verdict.shift != anchor.shift) & anchor.unbroken & rows)

    anchor.unproven |= bool(has_slipped or not verdict.fits)
    if verdict.fits:
        anchor.unproven &= rows & (np.ptp(counted.counts[:, own], axis=1) == 0)
        anchor.shift, anchor.doubt = verdict.shift, verdict.doubt
        anchor.unbroken = rows & (verdict.doubt < SURE) & ~anchor.unproven.any()
    counted.doubt[segment] = 1.0 if anchor.unproven.any() else verdict.doubt
    counted.usable[~rows, segment] = False
    counted.failed |= set(np.flatnonzero(~rows & (flat | ~flat.any())).tolist())
    counted.misfit += (own.stop - own.start) * (not verdict.fits)
    counted.unplaced += (own.stop - own.start) * (verdict.fits and verdict.doubt > 0.01)


def _evidence(
    adcs: Calibration, counted: Counted, signals: Floats, own: slice, rows: Bools
) -> tuple[Array, Floats]:
    """The signal without a shift, and for a lone ADC its jumps as an `Anchor` keeps them."""
    parts = signals[:, own] - adcs.offset[:, None]
    estimator = np.linalg.pinv(adcs.directions * rows[:, None])
    signal = np.array([1, 1j][: adcs.axes]) @ estimator @ parts
    if rows.sum() > adcs.axes:
        return signal, np.empty((3, 0))
    row = int(rows.argmax())
    every, counts = counted.folds[row], counted.counts[row, own]
    inside = (every.places > own.start) & (every.places < own.stop)
    folds = Folds(every.places[inside] - own.start, every.turns[inside])
    readings, settled = counted.volts[row, own], counted.usable[row, own]
    jumps = measure_jumps(readings, counts, settled, folds, adcs.circuits[row].timing.length)
    return signal, np.vstack([counts[folds.places] - (folds.turns > 0), jumps])
