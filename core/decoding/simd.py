"""Arithmetic on several samples at once, for use inside a Numba intrinsic.

An operator on `Lanes` emits one LLVM vector instruction, so a Python loop over `Lanes` is
unrolled at compile time and its values stay in registers. The instructions are LLVM's portable
ones, and nothing is reordered: a sample's result does not depend on its place in a block.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numpy.polynomial import Chebyshev, Polynomial

WIDTH = 8
"""Samples per step: one AVX2 register of singles, or two of doubles."""

TILE = 8 * WIDTH
"""Samples whose intermediate results stay in the first-level cache."""

_INT = ir.IntType(32)
_EXP2: Any = Chebyshev.interpolate(lambda x: 2**x, 4, [-0.5, 0.5]).convert(kind=Polynomial).coef


class Lanes:
    """`WIDTH` floating-point numbers, or the `WIDTH` truth values of a comparison."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    @classmethod
    def repeat(cls, builder: Any, scalar: Any) -> Lanes:
        """Put one scalar in every lane."""
        empty = ir.Constant(ir.VectorType(scalar.type, WIDTH), None)
        first = builder.insert_element(empty, scalar, _INT(0))
        return cls(builder, _shuffle(builder, first, first, [0] * WIDTH))

    @classmethod
    def load(cls, builder: Any, address: Any, parts: int) -> list[Lanes]:
        """Read `WIDTH` numbers of `parts` interleaved doubles each; one `Lanes` per part."""
        vector = ir.VectorType(ir.DoubleType(), WIDTH * parts)
        mixed = builder.load(builder.bitcast(address, vector.as_pointer()), align=8)
        return [
            cls(builder, _shuffle(builder, mixed, mixed, range(part, WIDTH * parts, parts)))
            for part in range(parts)
        ]

    def store(self, address: Any, imag: Lanes | None = None) -> None:
        """Write the lanes, interleaved with `imag` if that is given."""
        value = self.value
        if imag is not None:
            order = [lane + part * WIDTH for lane in range(WIDTH) for part in range(2)]
            value = _shuffle(self.builder, value, imag.value, order)
        self.builder.store(value, self.builder.bitcast(address, value.type.as_pointer()), align=4)

    def like(self, number: Lanes | float) -> Lanes:
        """Return `number` as lanes of this precision."""
        if isinstance(number, Lanes):
            return number
        return Lanes(self.builder, ir.Constant(self.value.type, [float(number)] * WIDTH))

    def single(self) -> Lanes:
        """Round to single precision."""
        return self._new(self.builder.fptrunc(self.value, ir.VectorType(ir.FloatType(), WIDTH)))

    def double(self) -> Lanes:
        """Widen to double precision."""
        return self._new(self.builder.fpext(self.value, ir.VectorType(ir.DoubleType(), WIDTH)))

    def as_precise_as(self, other: Lanes) -> Lanes:
        """Convert to the precision of `other`."""
        return self.single() if other.value.type.element == ir.FloatType() else self.double()

    def floor(self) -> Lanes:
        return self._call("floor")

    def round(self) -> Lanes:
        return self._call("rint")

    def times_plus(self, factor: Lanes | float, term: Lanes | float) -> Lanes:
        """self·factor + term, fused where the processor can."""
        return self._call("fmuladd", self.like(factor), self.like(term))

    def choose(self, if_true: Lanes, if_false: Lanes | float) -> Lanes:
        """Pick lane by lane according to this comparison."""
        return self._new(
            self.builder.select(self.value, if_true.value, if_true.like(if_false).value)
        )

    def min(self, other: Lanes) -> Lanes:
        return (self < other).choose(self, other)

    def max(self, other: Lanes) -> Lanes:
        return (other < self).choose(self, other)

    def exp2(self) -> Lanes:
        """2^self for single-precision self ≤ 0, to 4 parts in a million; at least 2^−120."""
        exponent = self.max(self.like(-120.0))
        rounder = 1.5 * 2.0**23  # adding it leaves the nearest integer in the lowest bits
        shifted = exponent + rounder
        fraction = exponent - (shifted - rounder)
        power = self.like(_EXP2[-1])
        for coefficient in _EXP2[-2::-1]:
            power = power.times_plus(fraction, coefficient)
        builder, integers = self.builder, ir.VectorType(_INT, WIDTH)
        scale = builder.shl(builder.bitcast(shifted.value, integers), integers([23] * WIDTH))
        bits = builder.add(builder.bitcast(power.value, integers), scale)
        return self._new(builder.bitcast(bits, self.value.type))

    def __add__(self, other: Lanes | float) -> Lanes:
        return self._new(self.builder.fadd(self.value, self.like(other).value))

    def __sub__(self, other: Lanes | float) -> Lanes:
        return self._new(self.builder.fsub(self.value, self.like(other).value))

    def __mul__(self, other: Lanes | float) -> Lanes:
        return self._new(self.builder.fmul(self.value, self.like(other).value))

    def __truediv__(self, other: Lanes | float) -> Lanes:
        return self._new(self.builder.fdiv(self.value, self.like(other).value))

    def __neg__(self) -> Lanes:
        return self._new(self.builder.fneg(self.value))

    def __lt__(self, other: Lanes | float) -> Lanes:
        return self._new(self.builder.fcmp_ordered("<", self.value, self.like(other).value))

    def __and__(self, other: Lanes) -> Lanes:
        return self._new(self.builder.and_(self.value, other.value))

    def __abs__(self) -> Lanes:
        return self._call("fabs")

    def _new(self, value: Any) -> Lanes:
        return Lanes(self.builder, value)

    def _call(self, name: str, *others: Lanes) -> Lanes:
        vector = self.value.type
        function = cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(vector, [vector] * (1 + len(others))),
            f"llvm.{name}.v{WIDTH}{vector.element.intrinsic_name}",
        )
        return self._new(self.builder.call(function, [x.value for x in (self, *others)]))


class Memory:
    """A C-contiguous array of Numba's, addressed by its flat index."""

    def __init__(self, context: Any, builder: Any, kind: Any, array: Any) -> None:
        self._builder, self._data = builder, context.make_array(kind)(context, builder, array).data

    @classmethod
    def each(cls, context: Any, builder: Any, kinds: Any, arrays: Any) -> list[Memory]:
        """The arrays of a tuple."""
        members = zip(kinds, cgutils.unpack_tuple(builder, arrays), strict=True)
        return [cls(context, builder, kind, array) for kind, array in members]

    def at(self, index: Any) -> Any:
        """The address of an element."""
        return self._builder.gep(self._data, [index])

    def lanes(self, index: int) -> Lanes:
        """One element, in every lane."""
        return Lanes.repeat(self._builder, self._builder.load(self.at(_INT(index))))


class VectorTile:
    """Up to `TILE` samples, worked through in several short sweeps.

    One long loop body waits on its own results; the processor overlaps the steps of a short one.
    At least `WIDTH` samples must lie before `stop`: the last step reaches back over the one
    before it, so no sample needs a scalar path.
    """

    def __init__(self, builder: Any, start: Any, stop: Any) -> None:
        self._builder, self._start, self._stop = builder, start, stop
        self._step: Any = None

    @contextmanager
    def sweep(self) -> Iterator[Any]:
        """Emit the body as a loop over the tile, and give it the index of its first sample."""
        builder, width = self._builder, self._start.type(WIDTH)
        last = builder.sub(self._stop, width)
        with cgutils.for_range_slice(builder, self._start, self._stop, width) as (at, self._step):
            yield builder.select(builder.icmp_signed("<", at, last), at, last)

    def keep(self, results: Sequence[Lanes]) -> list[Any]:
        """Save this step's results, and return the keys by which a later sweep recalls them."""
        keys = [cgutils.alloca_once(self._builder, x.value.type, TILE // WIDTH) for x in results]
        for key, lanes in zip(keys, results, strict=True):
            self._builder.store(lanes.value, self._builder.gep(key, [self._step]))
        return keys

    def recall(self, keys: Sequence[Any]) -> list[Lanes]:
        """Return what an earlier sweep kept at this step."""
        builder = self._builder
        return [Lanes(builder, builder.load(builder.gep(key, [self._step]))) for key in keys]


def prefetch(builder: Any, address: Any, size: int) -> None:
    """Start loading `size` bytes into the cache. An address past the array does no harm."""
    pointer = ir.IntType(8).as_pointer()
    function = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(ir.VoidType(), [pointer, *[_INT] * 3]), "llvm.prefetch.p0"
    )
    for offset in range(0, size, 64):
        line = builder.gep(builder.bitcast(address, pointer), [_INT(offset)])
        builder.call(function, [line, _INT(0), _INT(2), _INT(1)])  # read, second level, data


def dot(xs: Sequence[Lanes], ys: Sequence[Lanes]) -> Lanes:
    """Σ xᵢ·yᵢ."""
    total = xs[0] * ys[0]
    for x, y in zip(xs[1:], ys[1:], strict=True):
        total = x.times_plus(y, total)
    return total


def sorting_network(size: int) -> Iterator[tuple[int, int]]:
    """Yield the places to compare and swap that sort `size` items: Batcher's merge exchange."""
    top = 1 << (size - 1).bit_length() - 1
    stride = top
    while stride:
        reach, phase, distance = top, 0, stride
        while distance:
            yield from ((i, i + distance) for i in range(size - distance) if i & stride == phase)
            reach, phase, distance = reach // 2, stride, reach - stride
        stride //= 2


def _shuffle(builder: Any, first: Any, second: Any, order: Sequence[int]) -> Any:
    mask = ir.Constant(ir.VectorType(_INT, len(order)), list(order))
    return builder.shuffle_vector(first, second, mask)
