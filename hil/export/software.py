"""A program's words as statements of C99 and of Python."""

from collections.abc import Callable, Sequence
from itertools import groupby
from textwrap import wrap

from core.integer.program import Word

_WIDTH = 100


def c_statements(words: Sequence[Word]) -> str:
    """A constant for each word. An `int` may have only 16 bits, so every factor has a type."""
    return statements(words, "/* {} */", lambda w: [f"const {c_type(w)} {w.name} = {_c(w)};"])


def python_statements(words: Sequence[Word]) -> str:
    """A variable for each word."""
    return statements(words, "# {}", lambda word: [f"{word.name} = {_python(word)}"])


def statements(words: Sequence[Word], comment: str, lines_of: Callable[[Word], list[str]]) -> str:
    """A paragraph for each step, under a comment that names it."""
    paragraphs = []
    for step, group in groupby((w for w in words if w.kind != "input"), lambda word: word.step):
        lines = [comment.format(step), *(line for word in group for line in lines_of(word))]
        paragraphs.append("\n".join(map(_indented, lines)))
    return "\n\n".join(paragraphs)


def added(parts: Sequence[tuple[int, str]]) -> str:
    """Join terms that are given as their sign and their magnitude."""
    text = " ".join(f"{'-' if sign < 0 else '+'}~{part.replace(' ', '~')}" for sign, part in parts)
    return "-" + text[2:] if text.startswith("-") else text[2:]


def c_type(word: Word) -> str:
    """One that holds it, and all on the way to it."""
    return "int32_t" if word.bits <= 32 and word.reach < 1 << 31 else "int64_t"


def _indented(line: str) -> str:
    """A tilde is a space at which the line must not break."""
    parts = wrap(
        line,
        _WIDTH,
        initial_indent="    ",
        subsequent_indent=" " * 8,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join(parts).replace("~", " ")


def _names(word: Word) -> list[str]:
    return [each.name if isinstance(each, Word) else str(each) for each in word.operands]


def _sum(word: Word, number: Callable[[int], str], name: Callable[[Word], str]) -> str:
    parts = []
    for factor, source, gate in word.terms:
        factors = [number(abs(factor))] * (abs(factor) != 1) + ([gate.name] if gate else [])
        parts.append(
            (factor, " * ".join([*factors, source.name if abs(factor) != 1 else name(source)]))
        )
    return added(parts + [(word.number, number(abs(word.number)))] * bool(word.number or not parts))


def _c(word: Word) -> str:
    kind, names = c_type(word), _names(word)
    literal = f"{kind[:5].upper()}_C({{}})".format
    narrowed = "{}" if all(c_type(each) == kind for each in word.sources) else f"({kind})({{}})"
    match word.kind:
        case "sum":
            text = _sum(
                word, literal, lambda w: w.name if c_type(w) == kind else f"({kind}){w.name}"
            )
            is_wider = any(c_type(each) > kind for each in word.sources)
            return f"({kind})({text})" if is_wider else text
        case "at most":
            return " <= ".join(names)
        case "any":
            return " | ".join(names)
        case "not":
            return f"!{names[0]}"
        case "pick":
            return narrowed.format("{} ? {} : {}".format(*names))
        case "shift":
            return narrowed.format(f"FLOOR_SHIFT({names[0]}, {word.number})")
        case "low":
            return narrowed.format(f"{names[0]} & {literal(hex(word.high))}")
    return narrowed.format(names[0])


def _python(word: Word) -> str:
    names = _names(word)
    match word.kind:
        case "sum":
            text = _sum(word, str, lambda each: each.name)
        case "at most":
            text = f"int({' <= '.join(names)})"
        case "any":
            text = " | ".join(names)
        case "not":
            text = f"1 - {names[0]}"
        case "pick":
            text = "{1} if {0} else {2}".format(*names)
        case "shift":
            text = f"{names[0]} >> {word.number}"
        case "low":
            text = f"{names[0]} & {word.high:#x}"
        case _:
            text = names[0]
    return f"({text})" if len(word.name + text) > _WIDTH - 8 else text
