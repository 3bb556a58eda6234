"""A straight-line program on integers, in which every word knows its least and its largest value.

Those bounds follow from the bounds of the inputs alone. A word that is wide enough for them can
never overflow.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from core.arrays import Array

_EXACT_BITS = 32  # a wider product costs more than a correction does


class Term(NamedTuple):
    """`factor` × `word`, or 0 if the flag `gate` is clear."""

    factor: int
    word: "Word"
    gate: "Word | None" = None


@dataclass(frozen=True, slots=True, eq=False)
class Word:
    """One value. A word whose bounds are 0 and 1 is a flag.

    | `kind` | Value |
    |---|---|
    | input | A code |
    | sum | Σ `terms` + `number` |
    | at most | Whether the first of the `operands` is at most the second |
    | pick | The second operand if the first is set, and else the third |
    | any, not | Of flags |
    | shift | ⌊operand / 2^`number`⌋ |
    | low | The operand modulo 2^`number` |
    | same | The operand, of which narrower bounds are known |

    Attributes:
        step: The part of the algorithm that it belongs to.
        reach: The largest magnitude on the way to it, such as that of a partial sum.
    """

    name: str
    kind: Literal["input", "sum", "at most", "pick", "any", "not", "shift", "low", "same"]
    step: str
    low: int
    high: int
    operands: tuple["Word | int", ...] = ()
    terms: tuple[Term, ...] = ()
    number: int = 0
    reach: int = 0

    @property
    def is_flag(self) -> bool:
        """Whether it can only be 0 or 1."""
        return (self.low, self.high) == (0, 1)

    @property
    def bits(self) -> int:
        """Its width in two's complement. A flag needs no sign."""
        return 1 if self.is_flag else 1 + max(self.high, ~self.low, 1).bit_length()

    @property
    def sources(self) -> list["Word"]:
        """The words that it is computed from."""
        every = (*self.operands, *(each for term in self.terms for each in term[1:]))
        return [each for each in every if isinstance(each, Word)]


class Program:
    """Each method adds a word, within the present `step`, and returns it."""

    def __init__(self) -> None:
        self.words: list[Word] = []
        self.step = ""

    def input(self, name: str, bits: int) -> Word:
        """A signed code."""
        return self._add(Word(name, "input", self.step, -(1 << bits - 1), (1 << bits - 1) - 1))

    def sum(self, name: str, terms: Iterable[Term], number: int = 0, shift: int = 0) -> Word:
        """⌊(Σ terms + number) / 2^shift⌋."""
        terms = [term for term in terms if term.factor]
        while shift and not any(term.factor % 2 for term in terms):
            terms = [term._replace(factor=term.factor // 2) for term in terms]
            number, shift = number // 2, shift - 1
        spans = [
            (factor * word.low, factor * word.high, *([0] if gate else []))
            for factor, word, gate in terms
        ]
        low, high = (number + sum(map(pick, spans)) for pick in (min, max))
        reach = abs(number) + sum(max(map(abs, span)) for span in spans)
        total = Word(name, "sum", self.step, low, high, (), tuple(terms), number, reach)
        if not shift:
            return self._add(total)
        return self.shift(name, self._add(replace(total, name=f"{name}_wide")), shift)

    def shift(self, name: str, word: Word, bits: int) -> Word:
        """⌊word / 2^bits⌋."""
        low, high = word.low >> bits, word.high >> bits
        return self._add(Word(name, "shift", self.step, low, high, (word,), number=bits))

    def low_bits(self, name: str, word: Word, bits: int) -> Word:
        """The word modulo 2^bits."""
        return self._add(Word(name, "low", self.step, 0, (1 << bits) - 1, (word,), number=bits))

    def within(self, name: str, word: Word, low: int, high: int) -> Word:
        """The same value, with bounds that the caller has proved."""
        return self._add(
            Word(name, "same", self.step, max(low, word.low), min(high, word.high), (word,))
        )

    def at_most(self, name: str, first: Word, second: Word | int) -> Word:
        """Whether `first` ≤ `second`."""
        return self._add(Word(name, "at most", self.step, 0, 1, (first, second)))

    def pick(self, name: str, flag: Word, first: Word | int, second: Word | int) -> Word:
        """`first` if the flag is set, and else `second`."""
        ends = [
            end
            for x in (first, second)
            for end in ((x, x) if isinstance(x, int) else (x.low, x.high))
        ]
        return self._add(Word(name, "pick", self.step, min(ends), max(ends), (flag, first, second)))

    def any(self, name: str, flags: Iterable[Word]) -> Word:
        """Whether one of the flags is set."""
        return self._add(Word(name, "any", self.step, 0, 1, tuple(flags)))

    def opposite(self, name: str, flag: Word) -> Word:
        """Whether the flag is clear."""
        return self._add(Word(name, "not", self.step, 0, 1, (flag,)))

    def quotient(self, name: str, word: Word, divisor: int) -> Word:
        """⌊word / divisor⌋, by multiplying with the reciprocal."""
        first = word.low // divisor  # counted from there, nothing is negative
        span, start = word.high - first * divisor, -first * divisor
        shift = span.bit_length() + divisor.bit_length()  # with so many bits the result is exact
        if shift + span.bit_length() < _EXACT_BITS:
            factor = -(-(1 << shift) // divisor)
            return self.sum(name, [Term(factor, word)], factor * start + (first << shift), shift)
        # A reciprocal that is rounded down gives the result or one less, and the rest says which.
        shift = span.bit_length()
        factor = (1 << shift) // divisor
        guess = self.sum(
            f"{name}_guess", [Term(factor, word)], factor * start + (first << shift), shift
        )
        rest = self.sum(f"{name}_rest", [Term(1, word), Term(-divisor, guess)])
        is_right = self.at_most(f"{name}_is_right", rest, divisor - 1)
        return self.sum(name, [Term(1, guess), Term(-1, is_right)], 1)

    def _add(self, word: Word) -> Word:
        self.words.append(word)
        return word


def evaluate(words: Sequence[Word], codes: Array) -> dict[Word, Array]:
    """Every word's value for (inputs, n) codes. No `reach` may exceed 63 bits."""
    values: dict[Word, Array] = {}
    inputs = iter(np.asarray(codes, np.int64))
    for word in words:
        given = [values[x] if isinstance(x, Word) else np.asarray(x) for x in word.operands]
        match word.kind:
            case "input":
                value = next(inputs)
            case "sum":
                parts = (f * values[w] * (values[g] if g else 1) for f, w, g in word.terms)
                value = sum(parts, np.full(codes.shape[1], word.number))
            case "at most":
                value = given[0] <= given[1]
            case "pick":
                value = np.where(*given)
            case "any":
                value = np.any(given, axis=0)
            case "not":
                value = 1 - given[0]
            case "shift":
                value = given[0] >> word.number
            case "low":
                value = given[0] & word.high
            case "same":
                value = given[0]
        values[word] = np.asarray(value, np.int64)
    return values
