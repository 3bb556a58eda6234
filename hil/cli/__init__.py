"""The `sradc` command. Each command imports what is heavy only when it runs."""

import io
import sys
import warnings
from importlib.metadata import version
from typing import Annotated

import typer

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
    init,
    measure,
    serve,
    verify,
)
from hil.cli.console import complain
from hil.formatting import plain
from hil.mqtt.endpoint import BrokerError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    demo.demo,
    init.init,
    devices.devices,
    check.check,
    calibrate.calibrate,
    measure.measure,
    verify.verify,
    serve.run,
    clients.dashboard,
    clients.watch,
    clients.record,
    captures.inspect,
    captures.decode,
    captures.simulate,
    emulate.emulate,
    design.design,
    experiments.sweep,
    experiments.reproduce,
    clients.schema,
):
    app.command()(command)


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
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows pipe has a legacy code page
    # A library's warning can quote a user's text, which must not steer the terminal.
    format_warning = warnings.formatwarning
    warnings.formatwarning = lambda *details, **more: plain(format_warning(*details, **more))
    try:
        app(prog_name="sradc")
    except (InputError, DeviceError, BrokerError) as error:
        complain(str(error))
        sys.exit(1)
    except OSError as error:
        complain(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        sys.exit(1)
