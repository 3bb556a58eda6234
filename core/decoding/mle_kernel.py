"""The compiled fast MLE C-CRT. `core.decoding.reference` is the same method, written for reading.

Numba compiles and caches one version for each number of pairs, real or complex. All quantities
here are in units of the scale M.
"""

import math
from collections.abc import Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from core.arithmetic.moduli import Moduli
from core.arrays import Floats
from core.compiling import compiled
from core.decoding.interface import Results
from core.decoding.rows import Rows
from core.decoding.simd import (
    TILE,
    WIDTH,
    Lanes,
    Memory,
    VectorTile,
    dot,
    prefetch,
    sorting_network,
)

T = TypeVar("T")

# Rounding in the rotation must not send an input on the lower edge of the range to the upper.
_EDGE_TOLERANCE = 1e-10

_NEGLIGIBLE = 1e-30

# The search for the cut runs twice as fast in single precision. The cuts' costs differ by about
# the smallest weight, so below this one they need doubles. The value is always found in doubles.
_SMALLEST_SINGLE_WEIGHT = 1e-3


class _Pair(NamedTuple, Generic[T]):
    cos: T  # of θᵢ, over M
    sin: T
    weight: T
    basis_real: T
    basis_imag: T


class _Shared(NamedTuple, Generic[T]):
    scale: T
    precision: T  # Σ (M/σᵢ)²
    gamma_real: T
    gamma_imag: T
    inverse_real: T  # of 1/Γ
    inverse_imag: T
    origin: T  # where zero lies along a side of the range: 0 or ½
    exact_below: T  # bound on Σ|rᵢ|² for the CRT sum to be exact


class _Axis(NamedTuple):
    sum_real: Lanes  # of Σ eᵢ·qᵢ
    sum_imag: Lanes
    common: Lanes
    variance: Lanes
    size: Lanes  # Σ rᵢ²


Constants = tuple[tuple[tuple[float, ...], ...], tuple[float, ...], tuple[Any, ...]]


def constants(moduli: Moduli, sigma: Floats, centered: bool) -> Constants:
    """Pack what `decode_span` needs. The tuples' length is what specialises the kernel."""
    precision = (moduli.scale / sigma) ** 2
    weights, turns = precision / precision.sum(), moduli.rotations / moduli.scale
    pairs = [
        _Pair(turn.real, turn.imag, weight, e.real, e.imag)
        for turn, weight, e in zip(turns, weights, moduli.basis, strict=True)
    ]
    gamma = complex(moduli.product)
    shared = _Shared(
        scale=moduli.scale,
        precision=precision.sum(),
        gamma_real=gamma.real,
        gamma_imag=gamma.imag,
        inverse_real=(1 / gamma).real,
        inverse_imag=(1 / gamma).imag,
        origin=0.5 * centered + _EDGE_TOLERANCE / abs(gamma),
        exact_below=2.0**104 / sum(e.norm for e in moduli.basis),
    )
    search_type = np.float32 if weights.min() >= _SMALLEST_SINGLE_WEIGHT else np.float64
    return (
        tuple(tuple(map(float, pair)) for pair in pairs),
        tuple(map(float, shared)),
        tuple(map(search_type, weights)),
    )


def _best_cut(remainders: Sequence[Lanes], weights: Sequence[Lanes]) -> list[Lanes]:
    """Return the common remainder on one axis, then the extra cost of each losing cut.

    The cuts are the L candidates of the paper's Theorem 4.

    Lifting the smallest fractions xᵢ, of total weight W, moves the mean μ to μ + W and adds
    Σ wᵢ(2(xᵢ − μ) + 1) − W² to the weighted variance. The cut that adds least wins.
    """
    x, w = [(r - r.floor()).as_precise_as(weights[0]) for r in remainders], list(weights)
    mean = dot(x, w)
    for i, j in sorting_network(len(x)):
        swap = x[j] < x[i]
        x[i], x[j] = x[i].min(x[j]), x[i].max(x[j])
        w[i], w[j] = swap.choose(w[j], w[i]), swap.choose(w[i], w[j])

    shift = mean.times_plus(-2.0, 1.0)
    lifted = linear = best_cost = best_lifted = mean.like(0.0)
    losing_costs: list[Lanes] = []
    for fraction, weight in zip(x[:-1], w[:-1], strict=True):
        lifted = lifted + weight if losing_costs else weight
        linear = fraction.times_plus(2.0, shift).times_plus(weight, linear)
        cost = (-lifted).times_plus(lifted, linear)
        losing_costs.append(cost.max(best_cost))
        best_lifted = (cost < best_cost).choose(lifted, best_lifted)
        best_cost = cost.min(best_cost)
    return [(mean + best_lifted).double(), *((cost - best_cost).single() for cost in losing_costs)]


def _odds_against(extra_costs: Sequence[Lanes], precision: Lanes) -> Lanes:
    """Return the summed likelihood of the losing cuts, over that of the best."""
    doublings = (precision * (-0.5 / math.log(2))).single()
    first, *others = ((cost * doublings).exp2() for cost in extra_costs)
    odds = sum(others, first)
    return (odds < _NEGLIGIBLE).choose(odds.like(0.0), odds)


def _turn_back(outputs: Sequence[Lanes], pair: _Pair[Lanes]) -> list[Lanes]:
    """Return the remainder's real and imaginary part, or its one part for a real signal."""
    if len(outputs) == 1:
        return [outputs[0] * pair.cos]
    return [dot(outputs, [pair.cos, -pair.sin]), dot(outputs, [pair.sin, pair.cos])]


def _crt_sum(remainders: Sequence[Lanes], estimate: Lanes, pairs: Sequence[_Pair[Lanes]]) -> _Axis:
    """Split one axis's remainders into whole numbers qᵢ and what is common to them."""
    common = squares = size = real = imag = estimate.like(0.0)
    for remainder, pair in zip(remainders, pairs, strict=True):
        offset = remainder - estimate
        quotient = offset.round()  # no tie: at the best cut every error is less than a half
        error = offset - quotient
        weighted = error * pair.weight
        common += weighted
        squares = weighted.times_plus(error, squares)
        size = remainder.times_plus(remainder, size)
        real = quotient.times_plus(pair.basis_real, real)
        imag = quotient.times_plus(pair.basis_imag, imag)
    return _Axis(real, imag, estimate + common, (-common).times_plus(common, squares), size)


def _finish(x: _Axis, y: _Axis, odds: Lanes, shared: _Shared[Lanes]) -> tuple[Lanes, ...]:
    """Return the real part, imaginary part, p_wrong and misfit."""
    whole_real, whole_imag = x.sum_real - y.sum_imag, x.sum_imag + y.sum_real
    # Take out whole ranges before adding the common remainder, while the sum is still exact.
    rough = [whole_real + x.common, whole_imag + y.common]
    wraps = [
        (dot(rough, [shared.inverse_real, -shared.inverse_imag]) + shared.origin).floor(),
        (dot(rough, [shared.inverse_imag, shared.inverse_real]) + shared.origin).floor(),
    ]
    real = whole_real - dot(wraps, [shared.gamma_real, -shared.gamma_imag]) + x.common
    imag = whole_imag - dot(wraps, [shared.gamma_imag, shared.gamma_real]) + y.common
    usable = x.size + y.size < shared.exact_below  # false for NaN and infinity too
    return (
        usable.choose(real * shared.scale, math.nan),
        usable.choose(imag * shared.scale, math.nan),
        usable.choose(odds / (odds + 1.0), 1.0),
        usable.choose(((x.variance + y.variance) * shared.precision).single(), math.nan),
    )


@intrinsic  # type: ignore[untyped-decorator]
def _decode_tile(
    _typing: Any, rows: Any, start: Any, stop: Any, constants: Any, results: Any
) -> Any:
    """Decode from `start` to `stop`, at most a tile apart."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        def spread(numbers: Any) -> list[Lanes]:
            return [Lanes.repeat(builder, x) for x in cgutils.unpack_tuple(builder, numbers)]

        per_pair, common, search = cgutils.unpack_tuple(builder, args[3])
        pairs = [_Pair(*spread(pair)) for pair in cgutils.unpack_tuple(builder, per_pair)]
        shared, search_weights = _Shared(*spread(common)), spread(search)
        tile = VectorTile(builder, args[1], args[2])
        outputs = Memory(context, builder, rows[0], builder.extract_value(args[0], 0))
        starts = cgutils.unpack_tuple(builder, builder.extract_value(args[0], 1))
        interleaved = 2 if isinstance(rows[0].dtype, types.Complex) else 1
        each = len(starts) // len(pairs)
        parts = each * interleaved

        def readings(pair: int, at: Any) -> list[Any]:
            return [outputs.at(builder.add(first, at)) for first in starts[each * pair :][:each]]

        turned = []
        for row, pair in enumerate(pairs):
            with tile.sweep() as at:
                adcs = [x for p in readings(row, at) for x in Lanes.load(builder, p, interleaved)]
                turned.append(tile.keep(_turn_back(adcs, pair)))
        axes, odds = [], []
        for axis, remainders in enumerate(zip(*turned, strict=True)):
            with tile.sweep() as at:
                # Memory would otherwise sit idle while this tile is worked on.
                for row in range(axis, len(pairs), parts):
                    for ahead in readings(row, builder.add(at, at.type(TILE))):
                        prefetch(builder, ahead, WIDTH * interleaved * 8)
                cut = tile.keep(_best_cut(tile.recall(remainders), search_weights))
            with tile.sweep():
                odds += tile.keep([_odds_against(tile.recall(cut[1:]), shared.precision)])
            with tile.sweep():
                (estimate,) = tile.recall(cut[:1])
                axes.append(tile.keep(_crt_sum(tile.recall(remainders), estimate, pairs)))
        with tile.sweep() as at:
            zero = shared.scale.like(0.0)
            x, y, *_ = *(_Axis(*tile.recall(axis)) for axis in axes), _Axis(*[zero] * 5)
            x_odds, y_odds, *_ = *tile.recall(odds), zero.single()
            real, imag, wrong, misfit = _finish(
                x, y, x_odds.times_plus(y_odds, x_odds + y_odds), shared
            )
            targets = [array.at(at) for array in Memory.each(context, builder, results, args[4])]
            real.store(targets[0], imag)
            wrong.store(targets[1])
            misfit.store(targets[2])

    return types.void(rows, types.intp, types.intp, constants, results), emit


@compiled()
def decode_span(rows: Rows, start: int, stop: int, constants: Constants, results: Results) -> None:
    """Write the results of at least `WIDTH` samples.

    There is a row for each pair, real or complex, or one for its I and one for its Q.
    """
    for first in range(start, stop, TILE):
        _decode_tile(rows, first, min(first + TILE, stop), constants, results)
