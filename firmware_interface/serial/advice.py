"""What to tell a user whose port does not open, or whose board is not understood."""

import errno
import sys
from contextlib import suppress
from pathlib import Path

from firmware_interface.serial.reader import is_text, quoted

_BUSY = "another program has the port: close any serial monitor, plotter or other sradc"
_ABSENT = "check the cable and the name; `sradc devices` lists the ports"


def about_port_error(error: Exception, port: str) -> str:
    """Advice for one of pyserial's errors, or nothing."""
    # On Windows pyserial passes on only the text of the error, and a busy port is "denied".
    if "PermissionError(" in str(error):
        return _BUSY
    number = getattr(error, "errno", None)
    if number in (errno.EBUSY, errno.EAGAIN):
        return _BUSY
    if number == errno.ENOENT or "FileNotFoundError(" in str(error):
        return _ABSENT
    if number in (errno.EACCES, errno.EPERM):
        return f"you have no permission to use the port: {_how_to_get_access(port)}"
    return ""


def _how_to_get_access(port: str) -> str:
    if sys.platform == "linux":
        with suppress(OSError, KeyError):
            if (group := Path(port).group()) != "root":
                return f"run `sudo usermod -aG {group} $USER` and log in again"
    return "give your user access to it, on Linux usually through the group dialout"


def about_unread_bytes(count: int, last: bytes, refusal: str) -> str:
    """Describe `count` bytes that gave no sample, from the `last` of them or a reader's refusal."""
    if not count:
        return "the port is silent"
    if refusal:
        return refusal
    came = f"{count:,} other bytes came"
    lines = [line for line in last.splitlines()[1:-1] if line.strip()]  # the outer two may be cut
    if lines and is_text(last):
        return f'{came}, as text like {quoted(lines[-1])}: for such lines set protocol = "text"'
    return f"{came}, like {quoted(last[-20:])}: check baud and protocol"
