"""The commands that run a bench: demo, init and run."""

from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from core import InputError
from hil.bench import Bench, parse_bench
from hil.calibration_file import CalibrationFile
from hil.cli.console import out, print_event, say, stopping_on_signals
from hil.cli.options import (
    BenchArgument,
    BrokerPort,
    CalibrationOption,
    DashboardPort,
    Duration,
    Force,
)
from hil.cli.summary import live_view, summary
from hil.devices import make_device
from hil.mqtt.broker import EmbeddedBroker
from hil.mqtt.endpoint import DEFAULT_PORT, BrokerError, run_async
from hil.mqtt.topics import Topic
from hil.setup import load_settings
from hil.storage.staging import refuse_existing


def demo(
    duration: Duration = None, port: DashboardPort = None, broker_port: BrokerPort = None
) -> None:
    """Run a simulated bench and its dashboard, with no set-up."""
    from hil.dashboard.server import Dashboard

    bench = parse_bench(files("hil.bench").joinpath("demo.toml").read_text("utf-8"))
    with ExitStack() as stack:
        try:
            broker = stack.enter_context(_broker_for(bench, broker_port))
        except BrokerError:
            if broker_port is not None:
                raise
            broker = stack.enter_context(_broker_for(bench, 0))
            say(f"Port {DEFAULT_PORT} is taken, so give clients --url {broker.url}", "yellow")
        dashboard = Dashboard(bench.endpoint(broker.url), port=port, name=bench.name)
        stack.enter_context(dashboard.running())
        say(f"Open the dashboard at {dashboard.url}", "bold")
        _serve(bench, broker, duration=duration)


def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = Path("bench.toml"),
    force: Force = False,
) -> None:
    """Write a bench file to start from."""
    refuse_existing([path], force=force)
    path.write_bytes(files("hil.bench").joinpath("starter.toml").read_bytes())
    say(f"Wrote {path}. Start it with: sradc run {path}")


def run(
    bench_file: BenchArgument,
    duration: Duration = None,
    calibration_file: CalibrationOption = None,
    record: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Keep PATH-raw and PATH-results, as SigMF."),
    ] = None,
    force: Force = False,
    broker_port: BrokerPort = None,
    wait_for_client: Annotated[
        bool,
        typer.Option(
            "--wait-for-client", help="Start once a client of the embedded broker wants samples."
        ),
    ] = False,
) -> None:
    """Read the bench, recover its input and publish it over MQTT."""
    from hil.storage.recorder import recording_files

    bench, calibration = load_settings(bench_file, calibration_file)
    refuse_existing(recording_files(record) if record else [], force=force)
    if (folder := bench.control.record_folder) and not Path(folder).is_dir():
        raise InputError(f"{bench_file}: control.record_folder: there is no folder {folder}")
    if bench.mqtt.url and (wait_for_client or broker_port is not None):
        raise InputError(
            "--wait-for-client and --broker-port are for the embedded broker, "
            f"and {bench_file} names another in mqtt.url"
        )
    with ExitStack() as stack:
        broker = None if bench.mqtt.url else stack.enter_context(_broker_for(bench, broker_port))
        _serve(
            bench,
            broker,
            calibration=calibration,
            duration=duration,
            record=record,
            wait_for_client=wait_for_client,
        )


def _broker_for(bench: Bench, port: int | None) -> EmbeddedBroker:
    return EmbeddedBroker(
        bench.broker.port if port is None else port,
        Topic.SAMPLES.of(bench.name),
        host=bench.broker.host,
        username=bench.broker.username,
        password=bench.broker.secret(),
    )


def _serve(
    bench: Bench,
    broker: EmbeddedBroker | None,
    *,
    duration: float | None,
    calibration: CalibrationFile | None = None,
    record: Path | None = None,
    wait_for_client: bool = False,
) -> None:
    from hil.service import Service

    endpoint = bench.endpoint(broker.url if broker else None)
    start = broker.has_subscriber if broker and wait_for_client else None
    service = Service(
        bench,
        make_device(bench),
        endpoint,
        calibration=calibration,
        duration=duration,
        record=record,
        start=start,
    )
    service.events.listeners.append(print_event)

    try:
        with stopping_on_signals(service.stop):
            say(f"Publishing sradc/{bench.name}/# on {endpoint.url}. Ctrl-C stops.")
            if start:
                say(f"Waiting for a client to subscribe to {Topic.SAMPLES.of(bench.name)}.")
            with live_view(lambda: summary(service.meta, service.telemetry, service.state)):
                run_async(service.run())
    finally:
        if service.telemetry:
            out.print(summary(service.meta, service.telemetry, "stopped"))
    if service.recording_failed:
        raise InputError("a recording stopped early, as reported above")
