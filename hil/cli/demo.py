"""The command that shows sradc at work, with no set-up."""

import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from typing import Annotated, Literal

import typer

from hil.bench import Bench, parse_bench
from hil.cli.console import outlive_the_terminal, print_event, say
from hil.cli.options import BrokerPort, DashboardPort, Duration
from hil.cli.serve import follow
from hil.mqtt.endpoint import DEFAULT_PORT, BrokerError

_SLOW_START_S = 10.0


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

    outlive_the_terminal()
    bench = demo_bench(board)

    def publishing(on_port: int | None) -> Publication:
        return Publication(
            bench,
            duration=duration,
            broker_port=on_port,
            on_event=print_event,
            start=False,
            compile_ahead=False,
        )

    with ExitStack() as stack:
        stack.enter_context(_compiling_meanwhile(board))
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


@contextmanager
def _compiling_meanwhile(board: str) -> Iterator[None]:
    """Let another process fill the cache with the kernels that only the sliders call for."""
    code = (
        "from hil.cli.demo import demo_bench; from hil.pipeline.runner import compile_kernels; "
        f"compile_kernels(demo_bench({board!r}))"
    )
    nowhere = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-Pc", code], stdin=nowhere, stderr=nowhere) as process:

        def explain_a_wait() -> None:
            if process.poll() is None:
                say(
                    "On a first start, compiling goes on for about a minute. "
                    "Until then, a change of the simulator's settings can freeze the plots."
                )

        timer = threading.Timer(_SLOW_START_S, explain_a_wait)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            process.kill()
