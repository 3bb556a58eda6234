"""The topics of a bench."""

import re
import unicodedata
from enum import StrEnum

from core import InputError

ANY_BENCH = "+"
_LONGEST_NAME = 64
_NAME = re.compile(r"\w[\w .-]*")


class Topic(StrEnum):
    """The last level of `sradc/<name>/<topic>`."""

    STATUS = "status"
    META = "meta"
    TELEMETRY = "telemetry"
    PREVIEW = "preview"
    TRACE = "trace"
    INPUTS = "inputs"
    READINGS = "readings"
    EVENTS = "events"
    COMMAND = "command"
    REPLY = "reply"
    SAMPLES = "samples"

    def of(self, name: str) -> str:
        """The whole topic for the bench called `name`."""
        return f"sradc/{name}/{self}"


def check_name(name: str) -> str:
    """Refuse a bench name that would not stay one plain level of a topic.

    An accent can be typed as part of its letter or after it. Both give the same name, so that a
    service and its clients meet on one topic.
    """
    # A name that was always accepted is not composed, because its topics are released.
    if not _NAME.fullmatch(name):
        name = unicodedata.normalize("NFC", name)
    unmarked = name[:1] + "".join(
        c for c in name[1:] if unicodedata.category(c) not in ("Mn", "Mc")
    )
    if not (_NAME.fullmatch(unmarked) and len(name) <= _LONGEST_NAME):
        raise InputError(
            f"{name!r} is not a bench name; use up to 64 letters, digits, spaces and _ . -"
        )
    return name
