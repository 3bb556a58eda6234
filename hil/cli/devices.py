"""The command that lists the instruments that can be reached."""

from typing import Annotated

import typer

from hil.cli.console import progress_bar, say


def devices(
    network: Annotated[
        bool, typer.Option("--network", help="Also search the local network for instruments.")
    ] = False,
    backend: Annotated[str, typer.Option(help="The VISA back end, such as @ivi.")] = "@py",
) -> None:
    """List serial ports and VISA resources."""
    from serial.tools.list_ports import comports

    from firmware_interface.visa.discovery import search

    ports = [
        f"{port.device}  {port.description.removesuffix('n/a')}" for port in sorted(comports())
    ]
    with progress_bar("Searching"):
        resources, problems = search(backend, network=network)
    for title, names in (("Serial ports", ports), ("VISA resources", resources)):
        say(title, "bold")
        for name in names or ["none"]:
            say(f"  {name}")
    for problem in problems:
        say(problem, "yellow")
    if not network:
        say("The network was not searched; give --network to search it.", "dim")
