"""The terminal: printing text as text, and stopping on a signal."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress
from rich.text import Text

from hil.formatting import plain
from hil.mqtt import messages
from hil.stream.events import Event

out = Console(markup=False, highlight=False, emoji=False)
err = Console(markup=False, highlight=False, emoji=False, stderr=True)

LEVEL_STYLES = {"info": "dim", "warning": "yellow", "error": "red"}


def say(text: str, style: str = "") -> None:
    """Print a line."""
    out.print(Text(plain(text), style), soft_wrap=True)


def complain(text: str) -> None:
    """Print an error."""
    err.print(Text.assemble(("error: ", "bold red"), plain(text)), soft_wrap=True)


def print_event(event: Event | messages.Event) -> None:
    """Print an event with its time."""
    clock = time.strftime("%H:%M:%S", time.localtime(event.time))
    say(f"{clock} {event.level}: {event.message}", LEVEL_STYLES[event.level])


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that shows the share done, 0 to 1. A pipe gets no bar."""
    with Progress(console=out, transient=True, disable=not out.is_terminal) as progress:
        task = progress.add_task(title, total=1.0)
        yield lambda share: progress.update(task, completed=share)


@contextmanager
def stopping_on_signals(stop: Callable[[], None]) -> Iterator[None]:
    """Call `stop` on Ctrl-C, on Ctrl-Break, and when a service manager asks."""
    names = [name for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
    numbers = [getattr(signal, name) for name in names]
    before = [signal.signal(number, lambda *_: stop()) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)
