"""Real channels with any fold steps: what range and noise margin they give.

Two inputs read almost alike if they differ by nearly a whole number of fold steps on every
channel. The wider the inputs may lie apart, the closer such a rival can come.
"""

import math
from collections.abc import Iterable
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from core.arithmetic.folding import MAX_PAIRS, MIN_PAIRS, Folding
from core.arithmetic.moduli import Moduli
from core.arithmetic.single import SingleFold
from core.arrays import Floats
from core.errors import InputError

MAX_FOLDS = 20_000
"""Of the largest step, within the range. Exact moduli have no such limit."""

_LEAST_SCALE = 1e-4  # of the largest step; no ADC is quiet enough for less
_FINEST_RATIO = 1000  # the largest denominator of steps that count as commensurate
_SPARE_SCALE = 0.25  # of the whole board's, which some of its channels must keep to stand in
_ROUNDING = 1e-9


class Reach(NamedTuple):
    """The `Folding.scale` of inputs that lie less than `span` apart; volts."""

    span: float
    scale: float


def reaches(fold_steps: Floats) -> list[Reach]:
    """Each range at which a closer rival comes in, from the shortest to the longest."""
    largest, smallest = fold_steps.max(), fold_steps.min()
    shifts = largest * np.arange(1, MAX_FOLDS + 1)[:, None]
    unfolded = fold_steps * np.rint(shifts / fold_steps)
    spans = unfolded.mean(axis=1)
    # Errors of a quarter of this, each with the worst sign, make the rival fit as well as the
    # input. For two channels it is just their difference.
    apart = np.abs(unfolded - spans[:, None])
    spreads = 2 * np.sum(apart**2, axis=1) / np.maximum(apart.sum(axis=1), 1e-300)
    least = np.minimum.accumulate(np.concatenate([[smallest / 2], spreads]))
    closer = np.flatnonzero(spreads < least[:-1] - _ROUNDING * largest)
    found = [Reach(float(spans[rival]), float(least[rival])) for rival in closer]
    found.append(Reach(float(spans[-1]), float(least[-1])))
    return [reach for reach in found if reach.scale > _LEAST_SCALE * largest]


class FoldSteps(Folding):
    """Real channels, whose fold steps need not be multiples of anything.

    >>> steps = FoldSteps([0.282, 0.32], span=2.0)
    >>> round(steps.max_input, 3), round(steps.noise_margin, 4)
    (1.124, 0.0095)

    Args:
        fold_steps: Volts.
        span: How far apart two inputs can lie, volts. The range is the longest that has the
            same noise margin.

    Raises:
        InputError: The steps cannot tell such inputs apart.
    """

    def __init__(self, fold_steps: ArrayLike, span: float) -> None:
        self.fold_steps = checked_steps(fold_steps)
        self.rotations = np.ones(len(self.fold_steps), complex)
        possible = reaches(self.fold_steps)
        fitting = (reach for reach in possible if reach.span >= span * (1 - _ROUNDING))
        if (reach := next(fitting, None)) is None:
            raise InputError(
                f"fold steps of {self} give a range of {possible[-1].span:.6g} V at most, not "
                f"{span:.6g} V"
            )
        self._range, self.scale = reach

    @property
    def period(self) -> complex:
        return complex(self._range)

    @property
    def is_real(self) -> bool:
        return True

    def input_limit(self, centered: bool, pairs: Iterable[int] | None = None) -> float:
        span = self._range
        if pairs is not None:
            spare = reaches(self.fold_steps[list(pairs)])
            least = _SPARE_SCALE * self.scale
            span = max((reach.span for reach in spare if reach.scale >= least), default=0.0)
        return span / 2 if centered else span

    def of_pairs(self, pairs: Iterable[int]) -> Folding:
        if len(pairs := list(pairs)) == 1:
            return SingleFold(self.fold_steps[pairs[0]], self.scale)
        return FoldSteps(self.fold_steps[pairs], min(self._range, self.input_limit(False, pairs)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FoldSteps) and repr(self) == repr(other)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __str__(self) -> str:
        return ", ".join(f"{step:.9g} V" for step in self.fold_steps)

    def __repr__(self) -> str:
        return f"FoldSteps({self.fold_steps.tolist()}, span={self._range})"


def checked_steps(fold_steps: ArrayLike) -> Floats:
    """Refuse fold steps that no board has."""
    steps = np.array(fold_steps, np.float64, ndmin=1)
    if not MIN_PAIRS <= len(steps) <= MAX_PAIRS:
        raise InputError(f"a board needs {MIN_PAIRS} to {MAX_PAIRS} channels, not {len(steps)}")
    if not np.all((steps > 1e-50) & (steps < 1e50)):
        raise InputError(f"fold steps must be positive numbers of volts, not {steps.tolist()}")
    if steps.max() > _FINEST_RATIO / 10 * steps.min():
        raise InputError(
            f"fold steps of {steps.min():g} V and {steps.max():g} V are more than "
            f"{_FINEST_RATIO // 10} times apart; is one of them in mV?"
        )
    return steps


def whole_multiples(fold_steps: Floats) -> tuple[list[int], float] | None:
    """The steps as the least whole multiples of one voltage, and that voltage, if there is one."""
    ratios = [
        Fraction(step / fold_steps[0]).limit_denominator(_FINEST_RATIO) for step in fold_steps
    ]
    common = math.lcm(*(ratio.denominator for ratio in ratios))
    multiples = [int(ratio * common) for ratio in ratios]
    unit = float(f"{fold_steps[0] / common:.15g}")
    exact = np.allclose([unit * multiple for multiple in multiples], fold_steps, _ROUNDING, 0)
    return (multiples, unit) if exact else None


def folding_for(fold_steps: ArrayLike, span: float) -> Folding:
    """Describe real channels for inputs that lie within `span` volts of each other.

    They are `Moduli`, for the paper's decoder, if they are exactly such moduli and the span is too
    wide to give a larger noise margin.
    """
    steps = checked_steps(fold_steps)
    multiples, unit = whole_multiples(steps) or ([1], 0.0)
    coprime = all(math.gcd(*two) == 1 for two in combinations(multiples, 2))
    if coprime and min(multiples) > 1:
        wider = [reach.span for reach in reaches(steps) if reach.scale > unit * (1 + 1e-6)]
        if max(wider, default=0.0) < span <= unit * math.prod(multiples) * (1 + _ROUNDING):
            return Moduli(multiples, unit)
    return FoldSteps(steps, span)
