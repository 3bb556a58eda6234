"""The commands that listen to a running service."""

import asyncio
import math
import threading
import time
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Group, RenderableType
from rich.text import Text

from core import InputError
from hil.bench import load_bench
from hil.cli.console import out, outlive_the_terminal, print_event, say, stopping_on_signals
from hil.cli.options import CaFile, DashboardPort, Duration, Force, Output, Target, Url
from hil.cli.summary import live_view, summary
from hil.formatting import plain
from hil.mqtt.endpoint import DEFAULT_URL, Endpoint, cancel_all, run_async
from hil.mqtt.topics import ANY_BENCH, Topic, check_name
from hil.storage.inputs import certificates_of
from hil.storage.outputs import claimed
from hil.storage.received import ReceivedRecording
from hil.storage.sigmf import base_of
from hil.stream.acquisition import calling_after

_PIPE_INTERVAL_S = 5.0


def watch(
    bench: Target = None, url: Url = None, ca_file: CaFile = None, duration: Duration = None
) -> None:
    """Show the health and events of the benches on a broker."""
    from hil.mqtt.directory import Directory
    from hil.mqtt.listener import Listener

    name, endpoint = locate(bench, url, ca_file)
    directory = Directory(on_event=print_event)
    topics = (Topic.STATUS, Topic.META, Topic.TELEMETRY, Topic.EVENTS)
    listener = Listener(endpoint, name or ANY_BENCH, topics, directory.take)
    stop = threading.Event()

    def render() -> RenderableType:
        views = list(directory.benches.values())
        connected = listener.client is not None
        shown = [summary(view.meta, view.telemetry, view.state(connected)) for view in views]
        shown += [Text(plain(listener.refusal), "red")] if listener.refusal else []
        return Group(*shown) if shown else Text(f"No bench is publishing on {endpoint.url}.", "dim")

    async def listen() -> RenderableType:
        task = asyncio.create_task(listener.run())
        printed = start = time.monotonic()
        while not (stop.is_set() or time.monotonic() - start > (duration or float("inf"))):
            await asyncio.wait([task], timeout=0.1)
            if task.done():
                task.result()
            if not out.is_terminal and time.monotonic() - printed > _PIPE_INTERVAL_S:
                printed = time.monotonic()
                out.print(render())
        last = render()
        await cancel_all(task)
        return last

    with stopping_on_signals(stop.set), live_view(render):
        say(f"Watching {endpoint.url}. Ctrl-C stops.")
        last = run_async(listen())
    out.print(last)


def dashboard(
    bench: Target = None,
    url: Url = None,
    ca_file: CaFile = None,
    host: Annotated[
        str, typer.Option(help="The address to listen on; 0.0.0.0 is every interface.")
    ] = "127.0.0.1",
    port: DashboardPort = None,
    host_name: Annotated[
        list[str] | None,
        typer.Option(help="Another name by which browsers reach it, such as a proxy's."),
    ] = None,
    control: Annotated[
        bool,
        typer.Option(
            "--control", help="Allow commands from the page, also with --host or --host-name."
        ),
    ] = False,
    duration: Duration = None,
) -> None:
    """Serve a web page that shows the benches on a broker."""
    from hil.dashboard.server import Dashboard

    outlive_the_terminal()
    name, endpoint = locate(bench, url, ca_file)
    page = Dashboard(
        endpoint, name=name, host=host, port=port, control=control, host_names=host_name or ()
    )
    stop, ends_at = threading.Event(), time.monotonic() + (duration or float("inf"))
    with stopping_on_signals(stop.set), page.running() as served:
        say(f"Open the dashboard of {endpoint.url} at {page.url}", "bold")
        say("Ctrl-C stops.")
        while not (stop.wait(0.1) or served.done() or time.monotonic() > ends_at):
            pass
    served.result()


def _gaps(count: int) -> str:
    return "1 gap" if count == 1 else f"{count:,} gaps"


def schema(
    topic: Annotated[Topic, typer.Argument(metavar="TOPIC", help="The last level of the topic.")],
) -> None:
    """Print the JSON Schema of a topic's messages."""
    from hil.mqtt.schemas import schemas

    print(schemas()[topic], end="")


def record(
    bench: Target = None,
    *,
    output: Output,
    url: Url = None,
    ca_file: CaFile = None,
    duration: Duration = None,
    patience: Annotated[
        float | None,
        typer.Option(
            metavar="S",
            help="How long to wait for a lost service or broker. Default: for ever.",
        ),
    ] = None,
    force: Force = False,
) -> None:
    """Store a running bench's results as SigMF, until it stops."""
    from hil.mqtt.client import Client

    outlive_the_terminal()
    name, endpoint = locate(bench, url, ca_file)
    read = {"the certificate": [Path(ca_file)] if ca_file else []}
    if bench and _is_bench_file(bench):
        read["the bench file"] = [Path(bench)]
        read["the certificate"] += certificates_of(load_bench(bench))
    recording = ReceivedRecording(base_of(output))
    with (
        claimed(recording.files, read, force=force),
        Client(
            name,
            endpoint,
            patience=math.inf if patience is None else patience,
            on_event=print_event,
        ) as client,
        stopping_on_signals(client.stop),
        calling_after(duration, client.stop),
    ):
        say(f"Recording from {endpoint.url}. Ctrl-C stops.")
        try:
            recording.store(client, lambda: client.meta)
        except OSError as error:
            raise InputError(
                f"the recording {recording.files[-1]} has stopped: {error.strerror or error}. "
                "What was written is kept, and is not marked complete"
            ) from None
        finally:
            if recording.gaps or recording.count:
                say(_outcome(recording))
    if not (recording.gaps or recording.count):
        raise InputError(f"no samples came from {name or 'any bench'}, so nothing was written")
    if recording.lost_tail:
        raise InputError("the run's last samples did not arrive, so the recording is not complete")


def _outcome(recording: ReceivedRecording) -> str:
    unknown = recording.unknown_gaps
    losses = [f"{recording.lost:,} lost in {_gaps(recording.gaps - unknown)}"]
    if unknown:
        losses = losses if recording.lost else []
        losses.append(f"an unknown number lost in {_gaps(unknown)}")
    return f"Wrote {recording.count:,} samples to {recording.files[-1]}; {', and '.join(losses)}."


def _is_bench_file(bench: str) -> bool:
    return bench.lower().endswith(".toml") or Path(bench).is_file()


def locate(bench: str | None, url: str | None, ca_file: str | None) -> tuple[str | None, Endpoint]:
    """Find the bench's name and its broker, from a name or a bench file and the options."""
    if bench and _is_bench_file(bench):
        loaded = load_bench(bench)
        mqtt = loaded.mqtt.model_copy(update={"ca_file": ca_file or loaded.mqtt.ca_file})
        return loaded.name, loaded.model_copy(update={"mqtt": mqtt}).endpoint(url)
    return bench and check_name(bench), Endpoint.parse(url or DEFAULT_URL, ca_file=ca_file)
