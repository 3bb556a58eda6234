"""From the names of inputs to scopes and their channels."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from core import InputError

_NAME = re.compile(r"(?:([1-9]\d?):)?(?:C|CH|CHAN|CHANNEL)?([1-9]\d{0,2})", re.I | re.ASCII)


class Connector(NamedTuple):
    """Where an input is plugged in. Scopes count from 0, and channels from 1 as on the panel."""

    scope: int
    channel: int


def locate_inputs(inputs: Sequence[str], scopes: int, channels_per_scope: int) -> list[Connector]:
    """Return the connector of each input. Only these numbers, never names, reach a scope."""
    if scopes < 1 or channels_per_scope < 1 or not inputs:
        raise InputError("at least one scope, one channel per scope and one input are needed")
    names: dict[Connector, str] = {}
    for name in inputs:
        connector = _locate(name, scopes, channels_per_scope)
        if connector in names:
            raise InputError(f"inputs {names[connector]!r} and {name!r} are the same channel")
        names[connector] = name
    return list(names)


def _locate(name: str, scopes: int, channels_per_scope: int) -> Connector:
    if not (match := _NAME.fullmatch(name)):
        raise InputError(f"input {name!r} is not a scope channel; write it as CH3 or 2:CH1")
    scope, channel = int(match[1] or 1) - 1, int(match[2])
    if match[1] is None and scopes > 1:
        scope, before = divmod(channel - 1, channels_per_scope)
        channel = before + 1
    if scope >= scopes:
        raise InputError(f"input {name!r} is on scope {scope + 1}, but there are only {scopes}")
    return Connector(scope, channel)
