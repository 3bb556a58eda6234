"""Reading a bench file or a plan, with errors that name the file, the key and what is allowed."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from core import InputError
from firmware_interface.files.encoding import settings_text
from hil.bench.model import Bench
from hil.bench.quantities import hint_for_line

Model = TypeVar("Model", bound=BaseModel)

MAX_BYTES = 1 << 20
_DEEPEST = 8
_HINTED = 300  # characters of a line
_WIDEST_INTEGER = 128  # bits
_MOST_DOTS = 2500  # in a line; the parser's memory grows with the square of a key's dots


def load_bench(path: str | os.PathLike[str] | Mapping[str, Any]) -> Bench:
    """Read and check a bench file, or a dict of its keys. A file's paths start from its folder."""
    if isinstance(path, Mapping):
        return check_bench(dict(path), "the bench")
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"bench must be a path, a Bench or a dict, not {type(path).__name__}")
    path = Path(path)
    with read_toml(path, "a bench file", "`sradc init` writes a bench file") as document:
        return check_bench(document, str(path), path.parent)


def parse_bench(text: str, origin: str = "the bench file", folder: Path = Path()) -> Bench:
    """Check the text of a bench file. `origin` is what to call it in errors."""
    return check_bench(_parse_toml(text, origin), origin, folder)


def check_bench(document: dict[str, Any], origin: str, folder: Path = Path()) -> Bench:
    """Check the tables of a bench file."""
    return check_tables(Bench, document, origin, folder)


@contextmanager
def read_toml(path: Path, kind: str, how_to_get: str) -> Iterator[dict[str, Any]]:
    """Read a file of that `kind`, as people save and type them. Check it within the block."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist; {how_to_get}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is larger than 1 MiB, the limit for {kind}")
    with settings_text(data) as text:
        yield _parse_toml(text, str(path))


def _parse_toml(text: str, origin: str) -> dict[str, Any]:
    if any(line.count(".") > _MOST_DOTS for line in text.splitlines()):
        raise InputError(f"{origin} nests its lists or tables too deeply")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{origin} is not valid TOML: {error}{_hint(str(error), text)}") from None
    except RecursionError:
        raise InputError(f"{origin} nests its lists or tables too deeply") from None
    except ValueError:
        raise InputError(f"{origin} has a number with too many digits") from None


def check_tables(model: type[Model], document: dict[str, Any], origin: str, folder: Path) -> Model:
    """Check a document against its model. Paths in it start from `folder`."""
    _check_sizes(document, origin)
    try:
        return model.model_validate(document, context={"folder": folder})
    except ValidationError as error:
        # A key that takes several types fails once for each; the first says enough.
        problems: dict[str, str] = {}
        for detail in error.errors():
            problems.setdefault(_key(detail, document), _problem(detail))
        lines = (": ".join(filter(None, (origin, *problem))) for problem in problems.items())
        raise InputError("\n".join(lines)) from None


def _hint(error: str, text: str) -> str:
    if "\\" in error or "hex value" in error:
        return "; put a Windows path in single quotes, or write it with /"
    place = re.search(r"at line (\d+)", error)
    hint = hint_for_line(text.split("\n")[int(place[1]) - 1][:_HINTED]) if place else None
    return f"; {hint}" if hint else ""


def _check_sizes(value: object, origin: str, depth: int = 0) -> None:
    """Refuse what no key takes, and what would overwhelm the message that says so."""
    if depth > _DEEPEST:
        raise InputError(f"{origin} nests its lists or tables too deeply")
    if isinstance(value, int) and value.bit_length() > _WIDEST_INTEGER:
        raise InputError(f"{origin} has a number with too many digits")
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_sizes(item, origin, depth + 1)


def _key(detail: ErrorDetails, document: Any) -> str:
    """The place of an error as the file has it, without pydantic's names for alternatives."""
    key = ""
    for step in detail["loc"]:
        if isinstance(step, int) and isinstance(document, list):
            key, document = f"{key}[{step + 1}]", document[step]
        elif isinstance(document, dict) and step in document:
            key, document = f"{key}.{step}", document[step]
    if detail["type"] == "missing":
        key += f".{detail['loc'][-1]}"
    elif detail["type"].startswith("union_tag"):
        key += ".kind"
    return key.removeprefix(".")


def _problem(detail: ErrorDetails) -> str:
    context = detail.get("ctx", {})
    match detail["type"]:
        case "value_error":
            return str(context["error"])
        case "missing" | "union_tag_not_found":
            return "this key is required"
        case "union_tag_invalid":
            return f"should be one of {context['expected_tags']}, not {context['tag']!r}"
        case "int_type" | "int_parsing" if detail["loc"] == ("version",) and isinstance(
            detail["input"], str
        ):
            return f"is the string {detail['input']!r}; write a number, without quotes"
        case "model_type" | "model_attributes_type":
            return "should be a table"
        case "list_type" if detail["loc"] == ("pair",):
            return "should be written [[pair]], once for each modulus"
        case "list_type" if detail["loc"] == ("adc",):
            return "should be written [[adc]], once for each channel"
        case "list_type" if detail["loc"] == ("step",):
            return "should be written [[step]], once for each step"
    message = detail["msg"].removeprefix("Input ")
    if "password" in detail["loc"] or "url" in detail["loc"] or detail["type"].startswith("too_"):
        return message
    return f"{message}, not {detail['input']!r}"
