"""A bench's state as a table for the terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from hil.cli.console import out
from hil.formatting import plain
from hil.mqtt.messages import Meta, Telemetry
from hil.report.summary import summary_rows


def summary(meta: Meta | None, report: Telemetry | None, state: str = "") -> RenderableType:
    """Lay out what is known of a bench."""
    if meta is None:
        return Text(state, "dim")
    title = Text.assemble(
        (plain(meta.name), "bold"), "  ", plain(meta.device), "  ", (state, "cyan")
    )
    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim", no_wrap=True)
    for label, text, alarming in summary_rows(meta, report):
        table.add_row(label, Text(plain(text), "yellow" if alarming else ""))
    return Group(title, table)


@contextmanager
def live_view(render: Callable[[], RenderableType]) -> Iterator[None]:
    """Keep `render()` up to date below the terminal's other output. A pipe gets none of it."""
    if not out.is_terminal:
        yield
        return
    with Live(console=out, get_renderable=render, refresh_per_second=4, transient=True):
        yield
