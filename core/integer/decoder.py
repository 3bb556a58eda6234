"""The paper's fast algorithm as a `Program`. All its multiplications are by constants."""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from core.arithmetic.gaussian import GaussianInt
from core.arrays import Array, Complexes
from core.errors import InputError
from core.integer.board import ExactBoard
from core.integer.program import Program, Term, Word, evaluate

_UNIT = 0.5  # codes at most in a unit of the result, which is rounded to half of that
_GUARD = 4  # more bits on the way, which keep all other rounding below 1/16 code
_HEAVIEST = 32  # the largest weight in the choice of a cut, which needs no finer ones


@dataclass(frozen=True)
class IntegerDecoder:
    """A program from signed codes to the input, in units of `volts_per_unit`.

    Attributes:
        values: The result, or its I and Q.
        disagree: Whether two pairs' remainders lie over M/4 apart, modulo M.
        fraction_bits: Those of a remainder in units of M.
    """

    words: list[Word]
    values: list[Word]
    disagree: Word
    volts_per_unit: float
    fraction_bits: int

    @property
    def inputs(self) -> list[Word]:
        """The codes, in the order of the ADCs."""
        return [word for word in self.words if word.kind == "input"]

    def decode(self, codes: Array) -> tuple[Array, Array]:
        """The (axes, n) results and (n,) flags for (ADCs, n) codes."""
        found = evaluate(self.words, codes)
        return np.array([found[word] for word in self.values]), found[self.disagree]

    def volts(self, codes: Array) -> Complexes:
        """The results as complex volts."""
        parts = self.volts_per_unit * self.decode(codes)[0]
        return np.asarray(np.array([1, 1j][: len(parts)]) @ parts + 0j)


def integer_decoder(board: ExactBoard, bits: int, volts_per_code: float) -> IntegerDecoder:
    """Build the decoder for ADCs whose readings are codes of `bits` bits × `volts_per_code`."""
    volts_per_m = (
        math.sqrt(abs(np.linalg.det(board.to_volts)))
        if board.axes == 2
        else float(board.to_volts[0, 0])
    )
    kept = max(math.ceil(math.log2(abs(volts_per_m) / (_UNIT * volts_per_code)) - 1e-9), 1)
    steps = _Steps(board, kept + _GUARD)
    remainders = steps.turn_back(bits, volts_per_code)
    wholes, commons, flags = [], [], []
    for axis, each in zip(steps.axes, remainders, strict=True):
        fractions, floors = steps.split(axis, each)
        flags += steps.compare(axis, fractions)
        lifted = steps.best_cut(axis, fractions)
        commons.append(steps.common_remainder(axis, fractions, lifted))
        wholes.append(steps.quotients(axis, floors, lifted))
    values = steps.scale(steps.solve(wholes, commons), commons, board.to_volts / volts_per_m)
    disagree = steps.program.any("disagree", flags)
    words = steps.program.words
    if max(word.bits for word in values) > 32 or max(w.reach for w in words).bit_length() > 63:
        raise InputError(
            f"a range of {board.moduli.range / volts_per_code:.3g} codes needs more than 32 bits "
            "for the result, or 64 on the way; use fewer bits, or fewer or smaller moduli"
        )
    return IntegerDecoder(words, values, disagree, volts_per_m / 2**kept, steps.bits)


class _Steps:
    """Adds the algorithm's steps to a program. A remainder has `bits` bits below its point."""

    def __init__(self, board: ExactBoard, bits: int) -> None:
        self.board, self.bits, self.program = board, bits, Program()
        self.axes = [""] if board.axes == 1 else ["_re", "_im"]
        self.pairs = range(len(board.moduli))

    def turn_back(self, bits: int, volts_per_code: float) -> list[list[Word]]:
        """Each axis of each pair's remainder."""
        program, axes = self.program, self.board.axes
        codes = [program.input(f"code{row}", bits) for row in range(axes * len(self.pairs))]
        program.step = "The phase rotation: turn each pair's outputs back, r = y * exp(i theta) / M"
        turns = self.board.turns * 2.0 ** (self.bits + bits)
        offsets = turns @ self.board.adcs.offset.reshape(-1, axes, 1)
        return [
            [
                program.sum(
                    f"r{i}{axis}",
                    map(Term, _whole(turns[i, row] * volts_per_code), codes[axes * i :]),
                    round(-offsets[i, row, 0]) + (1 << bits - 1),
                    shift=bits,
                )
                for i in self.pairs
            ]
            for row, axis in enumerate(self.axes)
        ]

    def split(self, axis: str, remainders: list[Word]) -> tuple[list[Word], list[Word]]:
        """Their fractions and their floors."""
        self._begin("The remainders modulo M, x, whose axes are independent (Theorem 3)", axis)
        program, each = self.program, list(enumerate(remainders))
        fractions = [program.low_bits(f"x{i}{axis}", r, self.bits) for i, r in each]
        return fractions, [program.shift(f"floor{i}{axis}", r, self.bits) for i, r in each]

    def compare(self, axis: str, fractions: list[Word]) -> list[Word]:
        """For any two pairs, whether they disagree."""
        self._begin("Two pairs disagree if their x lie over M/4 apart round the circle", axis)
        program, flags = self.program, []
        for i, j in combinations(self.pairs, 2):
            terms = Term(1, fractions[i]), Term(-1, fractions[j])
            halves = program.sum(f"halves{i}_{j}{axis}", terms, 1 << self.bits - 2, self.bits - 1)
            flags.append(program.low_bits(f"apart{i}_{j}{axis}", halves, 1))
        return flags

    def best_cut(self, axis: str, x: list[Word]) -> list[Word]:
        """For each pair, whether the best cut lifts its fraction by M."""
        self._begin("The candidates (Theorem 4): cut k lifts by M each x up to x_k", axis)
        program, below = self.program, {}
        for i, k in combinations(self.pairs, 2):
            below[i, k] = program.at_most(f"below{i}_{k}{axis}", x[i], x[k])
            below[k, i] = program.opposite(f"below{k}_{i}{axis}", below[i, k])
        weights = [
            max(n, 1) for n in _whole(_HEAVIEST * self.board.weights / self.board.weights.max())
        ]
        weights = [n // math.gcd(*weights) for n in weights]

        self._begin("What lifting each x adds to the weighted squared error; each cut's cost", axis)
        added = []
        for i in self.pairs:
            others = [(weights[i] * weights[j], j) for j in self.pairs if j != i]
            total = sum(n for n, _ in others)
            terms = [Term(total, x[i]), *(Term(-n, x[j]) for n, j in others)]
            terms += [Term(n << self.bits, below[i, j]) for n, j in others]
            added.append(program.sum(f"added{i}{axis}", terms, -(total << self.bits - 1)))
        cuts: list[list[Word | int]] = []
        for k in self.pairs:
            terms = [Term(1, added[i], below.get((i, k))) for i in self.pairs]
            cuts.append(
                [program.sum(f"cost{k}{axis}", terms), *(below.get((i, k), 1) for i in self.pairs)]
            )

        self._begin("The cut of least cost is the likeliest (Theorem 2)", axis)
        while len(cuts) > 1:
            first, second, *cuts = cuts
            tag = f"_of{len(cuts)}{axis}" if cuts else axis
            assert isinstance(first[0], Word)
            wins = program.at_most(f"is_better{tag}", first[0], second[0])
            cost = program.pick(f"cost{tag}", wins, first[0], second[0]) if cuts else 0
            lifts = zip(self.pairs, first[1:], second[1:], strict=True)
            cuts.append([cost, *(program.pick(f"lifted{i}{tag}", wins, a, b) for i, a, b in lifts)])
        return [each for each in cuts[0][1:] if isinstance(each, Word)]

    def common_remainder(self, axis: str, x: list[Word], lifted: list[Word]) -> Word:
        """From 0 to 2, as it is not reduced modulo M."""
        self._begin("The common remainder: the weighted mean of the lifted x (Theorem 2)", axis)
        shift = self.bits + len(x).bit_length() - 2
        weights = np.diff(_whole(np.cumsum([0, *self.board.weights]) * 2.0**shift)).tolist()
        terms = [*map(Term, weights, x), *map(Term, (w << self.bits for w in weights), lifted)]
        return self.program.sum(f"common{axis}", terms, 1 << shift - 1, shift)

    def quotients(self, axis: str, floors: list[Word], lifted: list[Word]) -> list[Word]:
        """Each pair's qᵢ."""
        self._begin("The quotients, q = [(r - common) / M]", axis)
        return [
            self.program.sum(f"q{i}{axis}", [Term(1, floors[i]), Term(-1, lifted[i])])
            for i in self.pairs
        ]

    def solve(self, quotients: list[list[Word]], commons: list[Word]) -> list[Word]:
        """The whole number of M to add to the common remainder."""
        program, gamma, one = self.program, self.board.moduli.product, 1 << self.bits
        program.step = "The C-CRT (Theorem 1): the sum of each q times its basis number"
        basis = [e - gamma * _nearest(complex(e) / complex(gamma)) for e in self.board.moduli.basis]
        by_pair = list(zip(*quotients, strict=True))
        crt = [
            program.sum(
                f"crt{axis}",
                [t for e, q in zip(basis, by_pair, strict=True) for t in _times(e, q, row)],
            )
            for row, axis in enumerate(self.axes)
        ]
        program.step = "Reduce it modulo Gamma, into the range"
        common = math.gcd(gamma.real, gamma.imag)
        across, side = (
            GaussianInt(gamma.real // common, -gamma.imag // common),
            gamma.norm // common,
        )
        start = one * (side * (0.5 + 0.5j) - self.board.middle * complex(across))
        ranges = []
        for row, axis in enumerate(self.axes):
            terms = _times(across * GaussianInt(one, 0), crt, row) + _times(across, commons, row)
            along = program.sum(
                f"along{axis}", terms, round((start.real, start.imag)[row]), self.bits
            )
            ranges.append(program.quotient(f"ranges{axis}", along, side))
        # What is left lies within half a side of the middle, less a common remainder of 0 to 2.
        half, wholes = (abs(gamma.real) + abs(gamma.imag)) / 2, []
        for row, axis in enumerate(self.axes):
            left = program.sum(
                f"left{axis}", [Term(1, crt[row]), *_times(gamma * GaussianInt(-1, 0), ranges, row)]
            )
            middle = (self.board.middle.real, self.board.middle.imag)[row]
            low, high = math.floor(middle - half) - 3, math.ceil(middle + half) + 1
            wholes.append(program.within(f"whole{axis}", left, low, high))
        return wholes

    def scale(self, wholes: list[Word], commons: list[Word], matrix: Array) -> list[Word]:
        """The result. `matrix` undoes the gain and the phase that all ADCs share."""
        program, one = self.program, 1 << self.bits
        program.step = "The estimate, N = M * whole + common, rounded"
        parts = [[Term(one, w), Term(1, c)] for w, c in zip(wholes, commons, strict=True)]
        shift = max(whole.bits for whole in wholes) + self.bits - 2
        factors = [_whole(row * 2.0**shift) for row in matrix]
        if not np.array_equal(factors, np.eye(len(matrix)) * 2.0**shift):
            estimates = [
                program.sum(f"estimate{a}", p) for a, p in zip(self.axes, parts, strict=True)
            ]
            program.step = "Undo the calibrated gain and phase, and round"
            parts = [list(map(Term, row, estimates)) for row in factors]
        else:
            shift = 0
        shift += _GUARD
        return [
            program.sum(f"result{axis}", terms, 1 << shift - 1, shift)
            for axis, terms in zip(self.axes, parts, strict=True)
        ]

    def _begin(self, step: str, axis: str) -> None:
        self.program.step = step + {"": "", "_re": ": real part", "_im": ": imaginary part"}[axis]


def _times(factor: GaussianInt, parts: "list[Word] | tuple[Word, ...]", row: int) -> list[Term]:
    """One axis of a complex product. A real signal has only the first of the `parts`."""
    factors = (factor.imag, factor.real) if row else (factor.real, -factor.imag)
    return list(map(Term, factors, parts))


def _whole(numbers: Array) -> list[int]:
    return [round(number) for number in numbers.tolist()]


def _nearest(number: complex) -> GaussianInt:
    return GaussianInt(round(number.real), round(number.imag))
