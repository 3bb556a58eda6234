"""The command that shows sradc at work, with no set-up."""

from contextlib import ExitStack
from importlib.resources import files
from typing import Annotated, Literal

import typer

from hil.bench import Bench, parse_bench
from hil.cli.console import outlive_the_terminal, print_event, progress_bar, say
from hil.cli.options import BrokerPort, DashboardPort, Duration
from hil.cli.serve import follow
from hil.mqtt.endpoint import DEFAULT_PORT, BrokerError


def demo(
    duration: Duration = None,
    port: DashboardPort = None,
    broker_port: BrokerPort = None,
    board: Annotated[
        Literal["complex", "real"],
        typer.Option(help="Three I/Q pairs, or a two-channel board that calibrates itself."),
    ] = "complex",
) -> None:
    """Run a simulated bench and its dashboard, with no set-up."""
    from hil.dashboard.server import Dashboard
    from hil.library.publish import Publication
    from hil.pipeline.compiling import compile_kernels

    outlive_the_terminal()
    bench = demo_bench(board)
    with progress_bar("Starting"):  # first, so that the page does not open on nothing
        compile_kernels(bench)

    def publishing(on_port: int | None) -> Publication:
        return Publication(
            bench,
            duration=duration,
            broker_port=on_port,
            on_event=print_event,
            start=False,
        )

    with ExitStack() as stack:
        try:
            publication = stack.enter_context(publishing(broker_port))
        except BrokerError:
            if broker_port is not None:
                raise
            publication = stack.enter_context(publishing(0))
            say(f"Port {DEFAULT_PORT} is taken, so give clients --url {publication.url}", "yellow")
        dashboard = Dashboard(bench.endpoint(publication.url), port=port, name=bench.name)
        stack.enter_context(dashboard.running())
        say(f"Open the dashboard at {dashboard.url}", "bold")
        follow(publication, bench.name)


def demo_bench(board: str) -> Bench:
    """The simulated bench."""
    return parse_bench(files("hil.bench").joinpath(f"demo-{board}.toml").read_text("utf-8"))
