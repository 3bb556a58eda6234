"""The `sradc` command. Each command imports what is heavy only when it runs."""

import gc
import io
import os
import sys
import warnings
from collections.abc import Callable
from importlib.metadata import version
from itertools import chain
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from core import InputError
from firmware_interface import DeviceError
from hil.cli import (
    calibrate,
    captures,
    check,
    clients,
    demo,
    design,
    devices,
    emulate,
    experiments,
    export,
    init,
    measure,
    serve,
    verify,
)
from hil.cli.console import complain
from hil.cli.help import PlainCommand
from hil.formatting import plain
from hil.mqtt.endpoint import BrokerError
from hil.mqtt.event_loop import has_left_work

_SECTIONS: dict[str, tuple[Callable[..., None], ...]] = {
    "Start here": (demo.demo, init.init, captures.decode, captures.view),
    "Test a board": (check.check, calibrate.calibrate, measure.measure, verify.verify),
    "Run a live bench": (serve.run, clients.dashboard, clients.watch, clients.record),
    "Design and simulate": (
        design.design,
        experiments.sweep,
        captures.simulate,
        emulate.emulate,
        export.export,
    ),
    "Reference": (devices.devices, captures.inspect, clients.schema),
    "How it works": (experiments.reproduce,),
}


class _SectionedGroup(TyperGroup):
    """Lists the commands under headings, as plain text that any console or pipe can show."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for heading, functions in _SECTIONS.items():
            names = [function.__name__ for function in functions]
            # With no limit, a long first sentence is wrapped instead of cut off.
            rows = [
                (name.ljust(width), self.commands[name].get_short_help_str(limit=sys.maxsize))
                for name in names
            ]
            with formatter.section(heading):
                formatter.write_dl(rows)


app = typer.Typer(
    cls=_SectionedGroup,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="`sradc COMMAND --help` lists the options of a command.",
)
for command in chain.from_iterable(_SECTIONS.values()):
    app.command(cls=PlainCommand)(command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"sradc {version('sradc')}")
        raise typer.Exit


@app.callback()
def _sradc(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Drive self-reset (modulo) ADCs and recover their input. Start with `sradc demo`."""


def main() -> None:
    """Run the command line. What a user can mend ends in a message, not a traceback."""
    gc.set_threshold(20_000)  # imports and the compiler make many objects, and little garbage
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows pipe has a legacy code page
    # A library's warning can quote a user's text, which must not steer the terminal.
    format_warning = warnings.formatwarning
    warnings.formatwarning = lambda *details, **more: plain(format_warning(*details, **more))
    try:
        _run()
    except SystemExit as end:
        gc.freeze()  # or the interpreter's clean-up takes a tenth of a short command
        if has_left_work():  # such as the compiler, which would crash in the interpreter's clean-up
            for stream in filter(None, (sys.stdout, sys.stderr)):
                stream.flush()
            os._exit(end.code if isinstance(end.code, int) else 1)
        raise


def _run() -> None:
    try:
        app(prog_name="sradc")
    except (InputError, DeviceError, BrokerError) as error:
        complain(str(error))
        sys.exit(1)
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        sys.exit(1)
