"""A program's words as a pipeline in Verilog-2005.

Each sum, comparison and choice takes one clock cycle. Shifts and masks are only wires. A word
that is needed later passes through registers: `x_d2` is `x` delayed by two cycles.
"""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from core.integer.program import Word
from hil.export.software import added, statements

_REGISTERED = ("sum", "at most", "pick", "any")


class VerilogPipeline:
    """The body of a module that computes `outputs` from the inputs among the `words`.

    Attributes:
        latency: Clock cycles from the inputs to the outputs.
    """

    def __init__(self, words: Sequence[Word], outputs: Sequence[Word]) -> None:
        self._words, self._ready = words, dict[Word, int]()
        for word in words:
            sources = (self._ready[source] for source in word.sources)
            self._ready[word] = max(sources, default=0) + (word.kind in _REGISTERED)
        self.latency = max(self._ready[word] for word in outputs)
        self._delays = Counter({word: self.latency - self._ready[word] for word in outputs})
        for word in words:
            for source in word.sources:
                wait = self._start(word) - self._ready[source]
                self._delays[source] = max(self._delays[source], wait)

    def body(self) -> str:
        """The declarations and their logic."""
        return statements(self._words, "// {}", self._lines)

    def output(self, word: Word, bits: int) -> str:
        """An expression of that width for one of the outputs."""
        return self._resized(word, self.latency, bits)

    def _start(self, word: Word) -> int:
        return self._ready[word] - (word.kind in _REGISTERED)

    def _lines(self, word: Word) -> list[str]:
        kind = "" if word.is_flag else f"signed [{word.bits - 1}:0] "
        if word.kind in _REGISTERED:
            lines = [
                f"reg {kind}{word.name};",
                f"always @(posedge clk) {word.name} <= {self._value(word)};",
            ]
        else:
            lines = [f"wire {kind}{word.name} = {self._value(word)};"]
        names = [
            self._name(word, self._ready[word] + wait) for wait in range(self._delays[word] + 1)
        ]
        if len(names) > 1:
            moves = " ".join(f"{later}~<=~{name};" for name, later in pairwise(names))
            lines += [
                f"reg {kind}{', '.join(names[1:])};",
                f"always @(posedge clk) begin {moves} end",
            ]
        return lines

    def _name(self, word: Word, cycle: int) -> str:
        wait = cycle - self._ready[word]
        return f"{word.name}_d{wait}" if wait else word.name

    def _resized(self, word: Word | int, cycle: int, bits: int, first: int = 0) -> str:
        """That many bits of it, from bit `first` on. Above its own, they repeat its sign."""
        if isinstance(word, int):
            return f"{bits}'d{word}"
        name, last = self._name(word, cycle), word.bits - 1
        if word.is_flag:
            own, sign, missing = ([] if first else [name]), "1'b0", bits - (not first)
        else:
            top = min(first + bits - 1, last)
            own = [name if (first, top) == (0, last) else f"{name}[{top}:{first}]"] * (first <= top)
            sign, missing = f"{name}[{last}]", bits - max(top - first + 1, 0)
        parts = [f"{{{missing}{{{sign}}}}}"] * bool(missing) + own
        return parts[0] if len(parts) == 1 else f"{{{', '.join(parts)}}}"

    def _value(self, word: Word) -> str:
        cycle, bits, operands = self._start(word), word.bits, word.operands
        names = [self._name(each, cycle) for each in word.sources]
        match word.kind:
            case "sum":
                return self._sum(word, cycle)
            case "at most":
                width = max(x.bits if isinstance(x, Word) else x.bit_length() for x in operands) + 1
                if all(isinstance(x, Word) and x.bits == width - 1 > 1 for x in operands):
                    return " <= ".join(names)
                return " <= ".join(f"$signed({self._resized(x, cycle, width)})" for x in operands)
            case "pick":
                first, second = (self._resized(each, cycle, bits) for each in operands[1:])
                return f"{names[0]} ? {first} : {second}"
            case "any":
                return " | ".join(names)
            case "not":
                return f"!{names[0]}"
            case "low" if not word.is_flag:
                return f"{{1'b0, {self._resized(operands[0], cycle, bits - 1)}}}"
        return self._resized(operands[0], cycle, bits, word.number * (word.kind == "shift"))

    def _sum(self, word: Word, cycle: int) -> str:
        """It is taken modulo its own width, which the total fits even where a term does not."""
        bits, parts = word.bits, []

        def number(value: int) -> str:
            return f"{bits}'sd{abs(value) % (1 << bits)}"

        for factor, source, gate in word.terms:
            if source.is_flag:
                part = f"({self._name(source, cycle)} ? {number(factor)} : {number(0)})"
            elif source.bits < bits and abs(factor) != 1:
                part = f"{number(factor)} * {self._name(source, cycle)}"
            else:
                part = self._resized(source, cycle, bits)
                part = part if source.bits == bits else f"$signed({part})"
                part = part if abs(factor) == 1 else f"{number(factor)} * {part}"
            parts.append(
                (factor, f"({self._name(gate, cycle)} ? {part} : {number(0)})" if gate else part)
            )
        return added(parts + [(word.number, number(word.number))] * bool(word.number or not parts))
