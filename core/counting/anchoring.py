"""Making the counts of a segment absolute.

Each possible shift has a cost, which is −2·ln of its likelihood. Four things add to it: how well
the ADCs agree, how well a lone ADC's steps match its table, the bound on the input, and the mean.
"""

from dataclasses import dataclass, field
from itertools import product

import numpy as np

from core.adcs import Calibration
from core.arrays import Array, Bools, Floats
from core.counting.combining import WRONG, solve, tolerances, without_levels
from core.counting.means import Course, mean_costs
from core.decoding.box import Box, Expectation

SURE = 1e-3
"""The doubt below which a shift is carried on to the next chunk."""

CALIBRATION_ERROR = 0.004
"""Of the fold step: what a level may have drifted since it was measured."""

_POINTS = 48  # samples at which the ADCs are compared
_FINALISTS = 48  # shifts that are compared at more than a few of them
_PER_PIECE = 4  # points that count as independent between two folds
_AGREEING = 0.8  # the share of the points from which a shift fits
_CAP = 25.0  # on one reading's or one step's χ²
_PLAUSIBLE = 25.0  # the cost above the least up to which the mean may decide
_OUTSIDE = 20.0  # the cost of a signal that leaves the bound on the input
_MARGIN = 0.05  # of that bound
_WORST_STEP = 0.03  # of the fold step: an error that all steps share is then no drift
_SLIP = 2 * np.log(1e6)  # that of another count in an ADC that has had no break
_STEP_ERROR = 0.002  # of the fold step; what measuring many folds does not remove
_CROSSTALK = 0.2  # of the steps' spread, from one fold's measurement into the next
_MOST_SHIFTS = 1 << 16
_RENEWAL = 1 << 16  # samples after which the evidence for a sure shift is gathered anew
_MOST_JUMPS = 1024


@dataclass(slots=True)
class Anchor:
    """What is known of the counts since the last gap. Each array has an entry for each ADC.

    Attributes:
        rows: Whether the ADC is working, and so has a part in the evidence.
        shift, doubt: The latest decision, and the probability that it is wrong.
        unbroken: Whether the ADC has been counted without a break since its shift was sure.
        unproven: Whether it has yet to fold since the ADCs last failed to fit.
        has_broken: Whether the run has had a break.
        course: Of the signal without a shift, since the last break.
        jumps: (3, folds) for a lone ADC: the lower count of each fold, its step and its variance.
    """

    rows: Bools
    shift: Array
    unbroken: Bools
    unproven: Bools
    doubt: float = 1.0
    has_broken: bool = False
    course: Course = field(default_factory=Course)
    jumps: Floats = field(default_factory=lambda: np.empty((3, 0)))

    @classmethod
    def unknown(cls, adcs: int) -> "Anchor":
        """That at the start of a run."""
        return cls(np.ones(adcs, bool), np.zeros(adcs, int), *np.zeros((2, adcs), bool))

    def after_a_gap(self) -> "Anchor":
        """That for the next run. ADCs that did not fit have yet to prove that they do."""
        fresh = Anchor.unknown(len(self.rows))
        fresh.rows = self.rows  # one that was left out stays so until it moves
        fresh.unproven |= self.unproven.any() and self.rows.sum() > 1
        return fresh

    def forget(self) -> None:
        """Drop the evidence so far."""
        self.course, self.jumps = Course(), self.jumps[:, :0]

    def add(self, signal: Array, jumps: Floats) -> None:
        """Take the evidence of the next samples."""
        if self.doubt < SURE and self.course.length > _RENEWAL:
            self.forget()
        self.course.add(signal)
        self.jumps = np.hstack([self.jumps, jumps])[:, -_MOST_JUMPS:]


@dataclass(frozen=True, slots=True)
class Verdict:
    """The likeliest shift of each ADC, the chance that it is wrong, and whether it fits at all."""

    shift: Array
    doubt: float
    fits: bool


def may_read_alike(adcs: Calibration, input_: Expectation) -> bool:
    """Whether two inputs within the bound may give readings that no calibration tells apart."""
    resolution = 8 * CALIBRATION_ERROR * float(adcs.fold_step.max())
    return input_.beyond_range or adcs.moduli.scale < resolution


def points_among(settled: Bools) -> Array:
    """Some samples, evenly spread, at which all of these (ADCs, n) readings have settled."""
    samples = np.flatnonzero(settled.all(axis=0))
    return samples[:: -(-len(samples) // _POINTS) or 1]


def decide(
    adcs: Calibration,
    rows: Bools,
    volts: Floats,
    counts: Array,
    anchor: Anchor,
    input_: Expectation,
) -> Verdict:
    """Choose the shift from (ADCs, points) settled readings and their counts, using `rows`."""
    volts, variance = np.where(rows[:, None], volts, 0), (CALIBRATION_ERROR * adcs.fold_step) ** 2
    is_lone = rows.sum() == adcs.axes
    has_twins = is_lone or may_read_alike(adcs, input_)
    if anchor.unbroken[rows].all() and not has_twins:
        _, fits = misfits(
            adcs, rows, volts, counts[:, None] + anchor.shift[:, None, None], variance
        )
        if fits[0]:
            return Verdict(anchor.shift, anchor.doubt, True)

    shifts = possible_counts(adcs, rows, volts[:, 0], input_.box) - counts[:, :1]
    shifts = np.column_stack(
        [anchor.shift, shifts[:, (anchor.shift != shifts.T)[:, rows].any(axis=1)]]
    )
    if is_lone:
        costs, fits = step_costs(adcs, int(rows.argmax()), shifts, anchor.jumps)
    else:
        shifts = _finalists(adcs, rows, volts, counts, shifts, variance)
        costs, fits = misfits(adcs, rows, volts, counts[:, None] + shifts[..., None], variance)
    moves = solve(adcs, shifts * adcs.fold_step[:, None], np.outer(rows, np.ones(len(costs))))[0]
    blocks, was_sure = anchor.course.blocks(), anchor.unbroken & rows
    # A pause in the signal, or the top of a pulse, is not its mean. Only a new run may be DC.
    is_new = rows.all() and not (anchor.has_broken or was_sure.any())
    has_say = is_new or np.ptp(blocks.real) > adcs.fold_step.min()
    has_say &= anchor.course.length > _RENEWAL or not was_sure.any()
    costs = with_expectation(costs, moves, blocks, input_, by_mean=bool(has_twins and has_say))
    costs += _SLIP * (anchor.shift != shifts.T)[:, was_sure].any(axis=1)
    best, doubt = likeliest(costs)
    # Far beyond the levels that are known, almost any readings fit.
    is_inside = input_.box.holds(moves[[best]] + blocks.mean(), _MARGIN * input_.box.half)[0]
    is_carried = best == 0 and was_sure.any()
    return Verdict(shifts[:, best], doubt, bool(fits[best] and (is_inside or is_carried)))


def possible_counts(adcs: Calibration, rows: Bools, reading: Floats, box: Box) -> Array:
    """(ADCs, k) the nearest counts for each input about the box that the first pair could show."""
    pivot, reading = np.flatnonzero(rows)[: adcs.axes], reading - adcs.offset
    middle = adcs.directions @ np.array([box.middle.real, box.middle.imag])[: adcs.axes]
    nearest = np.rint((middle - reading) / adcs.fold_step)[pivot]
    most = box.half * np.sqrt(adcs.axes) / adcs.fold_step[pivot].min() + 1
    most = int(min(most, _MOST_SHIFTS ** (1 / adcs.axes) / 2))
    grid = np.array(list(product(range(-most, most + 1), repeat=adcs.axes))) + nearest
    inputs = np.linalg.solve(
        adcs.directions[pivot], (reading[pivot] + grid * adcs.fold_step[pivot]).T
    )
    counts: Array = np.rint((adcs.directions @ inputs - reading[:, None]) / adcs.fold_step[:, None])
    return counts.astype(int)


def misfits(
    adcs: Calibration, rows: Bools, volts: Floats, counts: Array, variance: Floats
) -> tuple[Floats, Bools]:
    """The cost of each of (ADCs, shifts, points) counts, and whether the ADCs agree with them.

    `variance` is what each ADC has beyond its noise, V².
    """
    parts, variances = without_levels(adcs, volts[:, None], counts)
    variances = np.broadcast_to(variances + variance[:, None, None], parts.shape)
    values, _ = solve(adcs, parts, rows[:, None, None] / variances)
    squares = (parts - adcs.parts_of(values)) ** 2
    each = np.minimum(squares / variances, _CAP) + np.log(
        variances / variances.min(axis=1)[:, None]
    )
    pieces = len(np.unique(counts[rows, 0], axis=1).T)
    costs = each[rows].sum(axis=0).mean(axis=1) * min(_PER_PIECE * pieces, counts.shape[2])
    agree = np.all(squares[rows] <= tolerances(adcs, variances)[rows], axis=0)
    return costs, agree.mean(axis=1) >= _AGREEING


def with_expectation(
    costs: Floats, moves: Array, blocks: Array, input_: Expectation, *, by_mean: bool
) -> Floats:
    """Add the costs of moving a signal, given as the `blocks` of its course, by each of `moves`."""
    corners = [complex(pick(blocks.real), pick(blocks.imag)) for pick in (np.min, np.max)]
    inside = input_.box.holds(moves[:, None] + np.array(corners), _MARGIN * input_.box.half)
    twins = moves[costs < costs.min() + _PLAUSIBLE]
    costs = costs + _OUTSIDE * ~inside.all(axis=1)
    if by_mean and len(twins) > 1:
        apart = np.abs(twins - twins[np.abs(twins + blocks.mean() - input_.mean).argmin()])
        costs += mean_costs(
            blocks, moves, input_.mean, float(np.sort(apart)[1]), is_exact=input_.is_exact
        )
    return costs


def likeliest(costs: Floats) -> tuple[int, float]:
    """The place of the least cost, and the probability of all the others."""
    best = int(costs.argmin())
    return best, float(1 - 1 / np.exp((costs[best] - costs) / 2).sum())


def _finalists(
    adcs: Calibration, rows: Bools, volts: Floats, counts: Array, shifts: Array, variance: Floats
) -> Array:
    """The first of the shifts, and those others that do best at a few points."""
    if shifts.shape[1] <= _FINALISTS:
        return shifts
    few = np.s_[:, :: -(-volts.shape[1] // 3)]
    costs, _ = misfits(adcs, rows, volts[few], counts[few][:, None] + shifts[..., None], variance)
    costs[0] = -np.inf
    return shifts[:, np.argsort(costs, kind="stable")[:_FINALISTS]]


def step_costs(adcs: Calibration, row: int, shifts: Array, jumps: Floats) -> tuple[Floats, Bools]:
    """The cost of each shift by the steps that one ADC has shown, and whether they are its own."""
    circuit, step = adcs.circuits[row], adcs.fold_step[row]
    counts, sizes, variances = jumps[:, np.isfinite(jumps[2])]
    if not len(counts):
        return np.zeros(shifts.shape[1]), np.ones(shifts.shape[1], bool)
    seen, group = np.unique(counts.astype(int), return_inverse=True)
    # A fold's own variance is too rough an estimate to be believed if it is small.
    weights = 1 / np.maximum(variances, np.median(variances) + (1e-6 * step) ** 2)
    totals = np.bincount(group, weights)
    means = np.bincount(group, weights * sizes) / totals
    # A corner of a periodic signal misleads at the same step every time.
    misleading = np.maximum(np.bincount(group) / totals - np.median(variances), 0)
    lower = seen + shifts[row, :, None]
    errors = means - step - circuit.deviation_at(lower + 1) + circuit.deviation_at(lower)
    known = np.concatenate([[circuit.spread], circuit.step_errors, [circuit.spread]])
    variance = 1 / totals + misleading + known.take(lower - circuit.first + 1, mode="clip") ** 2
    variance += (_STEP_ERROR * step) ** 2 + _CROSSTALK**2 * means.var()
    costs = np.sum(np.minimum(errors**2 / variance, _CAP) + np.log(variance), axis=1)
    if np.ptp(circuit.deviations) < _STEP_ERROR * step:
        costs[:] = 0  # even steps say nothing, and a signal need not stay where it was calibrated
    # An error that all steps share adds up with every fold.
    common = np.abs(np.median(errors, axis=1)) - 3 * np.sqrt(
        np.median(variance, axis=1) / len(seen)
    )
    drift = common * (np.abs(lower).max(axis=1) + 1)
    return costs, (drift < WRONG * step / 2) & (common < _WORST_STEP * step)
