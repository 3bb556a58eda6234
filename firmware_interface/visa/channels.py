"""Which channel of which scope an input's name means."""

import re
from collections.abc import Sequence

from core import InputError

_NAME = re.compile(r"(?:([1-9])\s*:)?\s*(?:C|CH|CHAN|CHANNEL)?\s*([1-9]\d?)", re.I | re.ASCII)


def locate_inputs(inputs: Sequence[str], scopes: int, per_scope: int) -> list[tuple[int, int]]:
    """Each input's scope, from 0, and channel, from 1. Only these numbers reach a command."""
    places = []
    for name in inputs:
        if not (match := _NAME.fullmatch(name)):
            raise InputError(f"input {name!r} is not a scope's channel; write it like CH3 or 2:CH1")
        scope, channel = int(match[1] or 1) - 1, int(match[2])
        if scopes > 1 and not match[1]:
            scope, channel = (channel - 1) // per_scope, (channel - 1) % per_scope + 1
        if scope >= scopes:
            raise InputError(f"input {name!r} is on scope {scope + 1}, but resource names {scopes}")
        if (scope, channel) in places:
            raise InputError(f"input {name!r} is the same scope channel as another input")
        places.append((scope, channel))
    return places
