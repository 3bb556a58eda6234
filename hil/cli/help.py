"""`--help` in words, where Typer would show types."""

import re
from typing import Any

from typer.core import TyperCommand

_BY_TYPE = {"int": "N", "int range": "N", "float": "NUMBER", "path": "FILE", "list[Path]": "FILE"}
_BY_FLAG = {"--thresholds": "VOLTS,...", "--volts-per-code": "VOLTS", "--offset": "VOLTS"}


class PlainCommand(TyperCommand):
    """Shows `--port N  [0 to 65535]` for `--port <int range>  [0<=x<=65535]`."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        write_rows = formatter.write_dl
        formatter.write_dl = lambda rows: write_rows([(_term(a), _limits(b)) for a, b in rows])
        super().format_help(ctx, formatter)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """An argument's metavar has its own brackets and dots."""
        arguments = (each for each in self.params if each.param_type_name == "argument")
        return ["[OPTIONS]", *(each.metavar or str(each.name).upper() for each in arguments)]


def _term(term: str) -> str:
    if not (match := re.fullmatch(r"(.*?)[ :]*[<{](.*)[>}]", term)):
        return term
    names, kind = match.groups()
    flag = next((word for word in re.split("[, ]+", names) if word.startswith("--")), "")
    if not flag:  # an argument, whose name says enough
        return f"{names} {kind}" if "|" in kind else names
    word = _BY_TYPE.get(kind) or _BY_FLAG.get(flag) or flag.rpartition("-")[2].upper()
    return f"{names} {kind if '|' in kind else word}"


def _limits(text: str) -> str:
    text = re.sub(r"(\d+)<=x<=(\d+)", r"\1 to \2", text)
    return re.sub(r"x>=(\d+)", r"at least \1", text)
