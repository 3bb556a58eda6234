"""The calibrated decoder's fast path: rounding once down the triangle, after Babai.

Let d be the least χ distance between the readings of a sample and those of a rival. If the rounded
fold counts leave a residual ρ, any rival's is at least d − ρ. So for ρ ≤ (d² − `MARGIN`)/2d no
rival comes within `MARGIN` of their χ², and the enumeration would give the same value with a
`p_wrong` of 0.
"""

from typing import Any, NamedTuple

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from core.arrays import Floats
from core.compiling import compiled
from core.decoding.interface import Results
from core.decoding.rows import Rows
from core.decoding.simd import TILE, WIDTH, Lanes, Memory, VectorTile, dot, prefetch

LARGEST_TARGET = 1e14
"""Beyond this the fold counts would lose their digits, and a sample gives NaN."""


class Rounding(NamedTuple):
    """A `Lattice` as this kernel takes it.

    Attributes:
        inverse: Of the triangle's diagonal.
        limits: The prior; the largest χ² and the largest part of a value that are sure; the real
            and the imaginary part of the box's middle.
    """

    zero: Floats
    to_target: Floats
    triangle: Floats
    inverse: Floats
    value_of_folds: Floats
    limits: Floats


@intrinsic  # type: ignore[untyped-decorator]
def _round_tile(_typing: Any, rows: Any, start: Any, stop: Any, rounding: Any, results: Any) -> Any:
    """Round from `start` to `stop`, at most a tile apart."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        volts = Memory(context, builder, rows[0], builder.extract_value(args[0], 0))
        starts = cgutils.unpack_tuple(builder, builder.extract_value(args[0], 1))
        zero, to_target, triangle, inverse, value_of_folds, limits = Memory.each(
            context, builder, rounding, args[3]
        )
        tile, size = VectorTile(builder, args[1], args[2]), len(starts)

        with tile.sweep() as at:
            readings = []
            for row, first in enumerate(starts):
                place = builder.add(first, at)
                readings.append(Lanes.load(builder, volts.at(place), 1)[0] - zero.lanes(row))
                prefetch(builder, volts.at(builder.add(place, at.type(4 * TILE))), WIDTH * 8)
            weights = (
                [to_target.lanes(i * size + j) for j in range(size)] for i in range(size + 2)
            )
            parts = [dot(row, readings) for row in weights]
            total = sum(map(abs, parts[1:]), abs(parts[0]))
            target, (extent,) = tile.keep(parts), tile.keep([total])

        folds, errors = [None] * size, []
        for level in reversed(range(size)):
            with tile.sweep():
                (part,) = tile.recall([target[level]])
                for above in range(level + 1, size):
                    (count,) = tile.recall([folds[above]])
                    part = (-triangle.lanes(level * size + above)).times_plus(count, part)
                centre = part * inverse.lanes(level)
                count = centre.round()
                error = (centre - count) * triangle.lanes(level * size + level)
                folds[level], kept = tile.keep([count, error])
                errors.append(kept)

        with tile.sweep() as at:
            x, y = tile.recall(target[size:])
            for j, count in enumerate(tile.recall(folds)):
                x = value_of_folds.lanes(j).times_plus(count, x)
                y = value_of_folds.lanes(size + j).times_plus(count, y)
            prior, sure_misfit, sure_part, middle_real, middle_imag = map(limits.lanes, range(5))
            away = tile.recall(errors)
            misfit = dot(away, away) - prior * dot([x, y], [x, y])
            sure = (misfit < sure_misfit) & (abs(x) < sure_part) & (abs(y) < sure_part)
            sure &= tile.recall([extent])[0] < LARGEST_TARGET
            values, p_wrong, misfits = Memory.each(context, builder, results, args[4])
            (x + middle_real).store(values.at(at), y + middle_imag)
            sure.choose(x.like(0.0), 1.0).single().store(p_wrong.at(at))
            misfit.max(x.like(0.0)).single().store(misfits.at(at))

    return types.void(rows, types.intp, types.intp, rounding, results), emit


@compiled()
def round_span(rows: Rows, start: int, stop: int, rounding: Rounding, results: Results) -> None:
    """Write the results of at least `WIDTH` samples, with a `p_wrong` of 1 for those not sure."""
    for first in range(start, stop, TILE):
        _round_tile(rows, first, min(first + TILE, stop), rounding, results)
