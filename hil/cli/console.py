"""The terminal: printing text as text, and stopping on a signal."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from rich.console import Console
from rich.progress import Progress
from rich.text import Text

from hil.formatting import Printable, plain
from hil.mqtt import messages
from hil.stream.acquisition import calling_after
from hil.stream.events import Event

out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)

LEVEL_STYLES = {"info": "dim", "warning": "yellow", "error": "red"}
_TONE_STYLES = LEVEL_STYLES | {"": "", "title": "bold", "good": "green"}
_UNEXPLAINED_S = 1.5  # after the imports, which take about half a second


def say(text: str, style: str = "") -> None:
    """Print a line."""
    out.print(Text(plain(text), style), soft_wrap=True)


def show(result: Printable) -> None:
    """Print a result of the library."""
    for text, tone in result.lines():
        say(text, _TONE_STYLES[tone])


def complain(text: str) -> None:
    """Print an error."""
    err.print(Text.assemble(("error: ", "bold red"), plain(text)), soft_wrap=True)


def print_event(event: Event | messages.EventMessage) -> None:
    """Print an event with its time."""
    clock = time.strftime("%H:%M:%S", time.localtime(event.time))
    say(f"{clock} {event.level}: {event.message}", LEVEL_STYLES[event.level])


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Say what a wait is for. It yields a function that shows the share done, 0 to 1.

    A pipe gets no bar, but the title on standard error if the wait is long.
    """
    if out.is_terminal:
        with Progress(console=out, transient=True) as progress:
            task = progress.add_task(title, total=None)
            yield lambda share: progress.update(task, total=1.0, completed=share)
    else:
        with calling_after(_UNEXPLAINED_S, lambda: err.print(f"{title}...")):
            yield lambda _: None


class _Expendable:
    """A standard stream that turns into the null device once it cannot be written."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        with self._silenced_on_error():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._silenced_on_error():
            self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @contextmanager
    def _silenced_on_error(self) -> Iterator[None]:
        try:
            yield
        except OSError:
            with suppress(OSError), open(os.devnull, "wb") as null:  # noqa: PTH123
                os.dup2(null.fileno(), self._stream.fileno())


def outlive_the_terminal() -> None:
    """Go on when the output cannot be written, for a command whose work lies elsewhere."""
    for name in ("stdout", "stderr"):
        if stream := getattr(sys, name):
            setattr(sys, name, _Expendable(stream))


@contextmanager
def stopping_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` on Ctrl-C, on Ctrl-Break, when the terminal closes, or a service manager asks."""
    names = [name for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    numbers = [getattr(signal, name) for name in names]
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # nohup
        numbers.append(signal.SIGHUP)
    before = [signal.signal(number, lambda *_: stop()) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
