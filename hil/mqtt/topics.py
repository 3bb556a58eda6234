"""The topics of a bench."""

import re
from enum import StrEnum

from core import InputError

ANY_BENCH = "+"


class Topic(StrEnum):
    """The last level of `sradc/<name>/<topic>`."""

    STATUS = "status"
    META = "meta"
    TELEMETRY = "telemetry"
    PREVIEW = "preview"
    EVENTS = "events"
    COMMAND = "command"
    REPLY = "reply"
    SAMPLES = "samples"

    def of(self, name: str) -> str:
        """The whole topic for the bench called `name`."""
        return f"sradc/{name}/{self}"


def check_name(name: str) -> str:
    """Refuse a bench name that would not stay one plain level of a topic."""
    if not re.fullmatch(r"\w[\w .-]{0,63}", name):
        raise InputError(
            f"{name!r} is not a bench name; use up to 64 letters, digits, spaces and _ . -"
        )
    return name
