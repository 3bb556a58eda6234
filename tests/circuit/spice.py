"""Running the project's netlist in ngspice."""

import subprocess
from pathlib import Path

import numpy as np

from firmware_interface import FileDevice
from tests.support import require_program

NETLIST = Path(__file__).with_name("board.cir")


def run_ngspice(folder, netlist):
    """It must write board.raw."""
    command = [require_program("ngspice"), "-b", str(netlist)]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert (folder / "board.raw").exists(), done.stdout + done.stderr
    return folder / "board.raw"


def simulate(folder, source, channels, seconds, step=20e-9):
    """`source` is the input as SPICE writes it, and each channel a dict of the netlist's values."""
    lines = ["* a test of sradc", NETLIST.read_text("ascii"), f"Vin in 0 {source}"]
    for number, values in enumerate(channels, 1):
        settings = " ".join(f"{name}={value}" for name, value in values.items())
        lines.append(f"X{number} in out{number} modulo {settings}")
    outputs = " ".join(f"v(out{number + 1})" for number in range(len(channels)))
    analysis = f"tran {step} {seconds} 0 {step} uic"
    lines += [".control", analysis, f"write board.raw {outputs}", ".endc", ".end", ""]
    (folder / "board.cir").write_text("\n".join(lines), "ascii")
    return run_ngspice(folder, "board.cir")


def sampled(path, rate):
    """(channels, n) volts. The points are close, so straight lines between them will do."""
    device = FileDevice(path)
    device.open()
    times, volts = map(np.hstack, zip(*device._captures[0].points(), strict=True))
    return np.array([np.interp(np.arange(0, times[-1], 1 / rate), times, row) for row in volts])
