"""The command that runs a bench."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import RenderableType

from hil.bench import load_bench
from hil.cli.console import out, outlive_the_terminal, print_event, say, stopping_on_signals
from hil.cli.options import (
    BenchArgument,
    BrokerPort,
    CalibrationOption,
    Duration,
    Force,
    SaveCalibration,
    SelfCalibrate,
)
from hil.cli.summary import live_view, summary
from hil.mqtt.topics import Topic

if TYPE_CHECKING:
    from hil.library.publish import Publication


def run(
    bench_file: BenchArgument,
    duration: Duration = None,
    calibration_file: CalibrationOption = None,
    record: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Record the run as PATH-raw and PATH-results, in SigMF."),
    ] = None,
    force: Force = False,
    broker_port: BrokerPort = None,
    wait_for_client: Annotated[
        bool,
        typer.Option(
            "--wait-for-client",
            help="Start when a client of the embedded broker subscribes to the samples.",
        ),
    ] = False,
    self_calibrate: SelfCalibrate = False,
    save_calibration: SaveCalibration = None,
) -> None:
    """Read the bench, recover its input and publish it over MQTT."""
    from hil.library.publish import Publication

    outlive_the_terminal()
    name = load_bench(bench_file).name
    with Publication(
        bench_file,
        calibration=calibration_file,
        duration=duration,
        self_calibrate=self_calibrate,
        save_calibration=save_calibration,
        record=record,
        force=force,
        broker_port=broker_port,
        wait_for_client=wait_for_client,
        on_event=print_event,
        start=False,
    ) as publication:
        follow(publication, name, wait_for_client=wait_for_client)
    if save_calibration:
        say(f"Wrote {save_calibration}.")


class _AmongTheEvents(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), "dim")


def follow(publication: "Publication", name: str, *, wait_for_client: bool = False) -> None:
    """Run the service to its end, and show its state meanwhile."""

    def state() -> RenderableType:
        report = publication.summary
        return summary(report.meta if report else None, report, publication.state)

    try:
        with stopping_on_signals(publication.stop):
            say(f"Publishing sradc/{name}/# on {publication.url}. Ctrl-C stops.")
            if wait_for_client:
                say(f"Waiting for a client to subscribe to {Topic.SAMPLES.of(name)}.")
            logging.getLogger("sradc").addHandler(_AmongTheEvents())
            with live_view(state):
                publication.wait()
    finally:
        if publication.summary:
            out.print(state())
