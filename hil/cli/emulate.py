"""The command that serves a simulated bench as an instrument."""

import json
import math
import os
import queue
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Annotated, Literal

import typer

from core import InputError
from hil.bench import Bench, load_bench
from hil.bench.devices import simulator_for
from hil.bench.generator import GeneratorTable
from hil.cli.console import say, stopping_on_signals
from hil.cli.options import BenchArgument, Duration
from hil.formatting import si
from sim_backend import SimulatedDevice
from sim_backend.emulators.faults import Fault, Faults
from sim_backend.emulators.udp import MISHAPS


def emulate(
    kind: Annotated[
        Literal["serial", "udp", "keysight", "rigol", "tektronix", "siglent"],
        typer.Argument(metavar="KIND", help="The device to emulate."),
    ],
    bench_file: BenchArgument,
    port: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=65535,
            help="A port on loopback, to listen on or for udp to send to. Default: a free one, or "
            "for serial a pseudo-terminal.",
        ),
    ] = None,
    protocol: Annotated[
        Literal["framed", "text", "raw"], typer.Option(help="Serial: the protocol to send.")
    ] = "framed",
    talk_only: Annotated[
        bool, typer.Option("--talk-only", help="Serial: always send, and ignore commands.")
    ] = False,
    scopes: Annotated[
        int, typer.Option(min=1, max=8, help="The number of scopes, on a shared trigger.")
    ] = 1,
    record_length: Annotated[
        int, typer.Option(min=100, max=10_000_000, help="Scopes: samples per acquisition.")
    ] = 10_000,
    generator: Annotated[
        Literal["keysight", "rigol", "tektronix", "siglent"] | None,
        typer.Option(help="Also serve a generator of this family, wired to the board's input."),
    ] = None,
    generator_port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, help="Its TCP port on loopback. Default: a free one."),
    ] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME:SECONDS",
            help="Repeat a fault: delay, cut, corrupt or disconnect; for a board also reset; for "
            "udp also lose, repeat or late.",
        ),
    ] = None,
    duration: Duration = None,
) -> None:
    """Serve a simulated bench as a board or as oscilloscopes, and a generator too."""
    from sim_backend.emulators.board import BoardEmulator
    from sim_backend.emulators.scopes import ScopeBank

    if generator_port is not None and not generator:
        raise InputError("--generator-port needs --generator, which names the family")
    if kind == "udp" and protocol != "framed":
        raise InputError("udp carries only the framed protocol")
    bench, faults = load_bench(bench_file), Faults()
    simulator = simulator_for(bench)
    actions: dict[str, Callable[[], None]] = {f: partial(faults.inject, f) for f in Fault}
    source: dict[str, object]
    tables: dict[str, dict[str, object]] = {}
    with ExitStack() as stack:
        if generator:
            tables["generator"] = _serve_generator(
                stack, generator, generator_port or 0, bench, simulator
            )
        if kind in ("serial", "udp"):
            board = BoardEmulator(
                simulator,
                bench.all_inputs,
                mode=protocol,
                port=0 if port is None and os.name != "posix" else port,
                udp=kind == "udp",
                talk_only=talk_only,
                faults=faults,
            )
            actions["reset"] = board.reset
            source = {"kind": kind, "port": stack.enter_context(board).address}
            if link := board.datagrams:
                source["port"] = link.port
                actions |= {mishap: partial(link.inject, mishap) for mishap in MISHAPS}
            if protocol != "framed":
                source |= {"protocol": protocol, "volts_per_code": board.columns.volts_per_code[0]}
        else:
            bank = ScopeBank(
                kind,
                simulator,
                bench.all_inputs,
                scopes=scopes,
                port=port or 0,
                record_length=record_length,
                faults=faults,
            )
            resources = stack.enter_context(bank).resources
            source = {"kind": "visa", "resource": resources if scopes > 1 else resources[0]}
        periods = dict(_read_schedule(text, list(actions)) for text in fault or ())
        stop = threading.Event()
        with stopping_on_signals(stop.set):
            rate = si(simulator.sample_rate, "S/s")
            say(f"Emulating {kind} at {rate}. Put this in a bench file:\n")
            for name, table in ({"source": source} | tables).items():
                keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
                say(f"[{name}]\n{keys}")
            say(f"Type a fault ({', '.join(actions)}) and Enter. Ctrl-C stops.", "dim")
            _commit_faults(actions, periods, stop, duration or math.inf)


def _serve_generator(
    stack: ExitStack, family: str, port: int, bench: Bench, simulator: SimulatedDevice
) -> dict[str, object]:
    """Serve a generator that is wired as the bench's is, and return the `[generator]` for it."""
    from sim_backend.emulators.generators import GeneratorEmulator

    table = bench.generator or GeneratorTable(max_output=float(f"{bench.input_limit:.12g}"))
    emulator = GeneratorEmulator(
        family,
        simulator,
        gain=table.gain,
        channels=table.channels_for(real=bench.is_real),
        load=table.ohms,
        port=port,
    )
    keys = table.model_dump(
        include={"max_output", "channels", "load", "gain"}, exclude_defaults=True
    )
    return {"resource": stack.enter_context(emulator).resource, **keys}


def _read_schedule(text: str, names: list[str]) -> tuple[str, float]:
    name, _, seconds = text.partition(":")
    with suppress(ValueError):
        if name in names and 0.1 <= float(seconds) < math.inf:
            return name, float(seconds)
    raise InputError(
        f"--fault {text} must be NAME:SECONDS, with one of {', '.join(names)} and at least 0.1 s"
    )


def _commit_faults(
    actions: dict[str, Callable[[], None]],
    periods: dict[str, float],
    stop: threading.Event,
    duration: float,
) -> None:
    """Commit the faults that are typed and those that are due, until the end."""
    asked: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_read_typed_words, args=(asked,), daemon=True).start()
    start, due = time.monotonic(), dict(periods)
    while not stop.wait(0.02) and (elapsed := time.monotonic() - start) < duration:
        for name in periods:
            if elapsed >= due[name]:
                due[name] += periods[name]
                asked.put(name)
        while not asked.empty():
            if (name := asked.get()) in actions:
                actions[name]()
            say(f"Fault: {name}" if name in actions else f"There is no fault {name!r}.")


def _read_typed_words(words: queue.SimpleQueue[str]) -> None:
    # Not through sys.stdin, whose lock a daemon thread must not hold when Python exits.
    with suppress(OSError, ValueError, AttributeError):
        descriptor = sys.stdin.fileno()
        if hasattr(os, "tcgetpgrp") and os.isatty(descriptor):
            while os.tcgetpgrp(descriptor) != os.getpgrp():  # reading would stop a background job
                time.sleep(0.5)
        while typed := os.read(descriptor, 1024):
            for word in typed.decode(errors="replace").split():
                words.put(word)
