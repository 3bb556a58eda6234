"""A bench's state as a table for the terminal."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from hil.cli.console import out
from hil.formatting import plain, si
from hil.mqtt.messages import Meta, Telemetry


def summary(meta: Meta | None, report: Telemetry | None, state: str = "") -> RenderableType:
    """Lay out what is known of a bench."""
    if meta is None:
        return Text(state, "dim")
    title = Text.assemble(
        (plain(meta.name), "bold"), "  ", plain(meta.device), "  ", (state, "cyan")
    )
    table = Table.grid(padding=(0, 2))
    table.add_column(style="dim", no_wrap=True)
    steps = ", ".join(si(pair.fold_step_v, "V") for pair in meta.pairs)
    table.add_row("moduli", plain(", ".join(pair.modulus for pair in meta.pairs)))
    table.add_row("range", f"{si(meta.range_v, 'V')} from fold steps of {steps}")
    for label, text, alarming in _rows(meta, report) if report else ():
        table.add_row(label, Text(plain(text), "yellow" if alarming else ""))
    return Group(title, table)


def _rows(meta: Meta, report: Telemetry) -> Iterator[tuple[str, str, bool]]:
    yield "samples", f"{report.samples:,} at {si(report.rate, 'S/s')}", False
    headroom = "" if report.headroom_db is None else f", {report.headroom_db:.1f} dB of headroom"
    yield "peak", si(report.peak_v, "V") + headroom, False
    noise = ", ".join(si(report.noise_v(pair), "V") for pair in range(len(meta.pairs)))
    yield "noise", noise + (" (two pairs cannot be told apart)" * (len(meta.pairs) == 2)), False

    kinds = {"missing": report.missing, "clipped": report.clipped, "misfit": report.misfit}
    chance = "" if report.p_wrong is None else f"; mean p_wrong {report.p_wrong:.2g}"
    yield "suspect", f"{report.suspect:,}{_breakdown(kinds)}{chance}", report.suspect > 0
    if report.repaired:
        yield "repaired", f"{report.repaired:,}", False
    if report.degraded:
        yield "degraded", f"{report.degraded:,} decoded without a stuck pair", True
    unknown = f"; gaps of unknown length: {report.gaps_unknown}" if report.gaps_unknown else ""
    yield "lost", f"{report.lost:,}{_breakdown(report.lost_by_cause())}{unknown}", report.gaps > 0
    if report.true_wrong is not None:
        truth = f"{si(report.true_error_v, 'V')} rms, {report.true_wrong:,} wrong samples"
        yield "true error", truth, report.true_wrong > 0


def _breakdown(counts: dict[str, int]) -> str:
    parts = [f"{count:,} {name}" for name, count in counts.items() if count]
    return f" ({', '.join(parts)})" if parts else ""


@contextmanager
def live_view(render: Callable[[], RenderableType]) -> Iterator[None]:
    """Keep `render()` up to date below the terminal's other output. A pipe gets none of it."""
    if not out.is_terminal:
        yield
        return
    with Live(console=out, get_renderable=render, refresh_per_second=4, transient=True):
        yield
