"""Compiling all that a bench could need, before its device opens: a board sends at once."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import numpy as np

from core.analysis.envelope import reduce_to_columns
from core.compiling import on_compiling
from core.stream import compile_beside_beam, compile_tracker
from hil.bench import Bench
from hil.bench.calibration_file import CalibrationFile
from hil.pipeline.runner import Pipeline

# It ends with this process, which holds its standard input.
_HELPER = """
import gc, os, sys, threading
gc.disable()
sys.path[:] = sys.argv[1:]
threading.Thread(target=lambda: (os.read(0, 1), os._exit(0)), daemon=True).start()
from core.stream import compile_beam
compile_beam()
os._exit(0)
"""


def compile_kernels(bench: Bench, calibration: CalibrationFile | None = None) -> None:
    """Compile the kernels, or load them if that has been done before."""
    rate = bench.sample_rate or 1000 * (bench.bandwidth or 1.0)
    tracks = bench.track and bench.method == "mle"
    with _beam_compiled_meanwhile() if tracks else ExitStack():
        reduce_to_columns(np.zeros(1, complex), np.zeros(1, np.uint8), 1)
        pipeline = Pipeline(bench, rate, calibration.calibration(bench) if calibration else None)
        pipeline.compile()
        if tracks:
            compile_beside_beam()
    if tracks:
        compile_tracker()


@contextmanager
def _beam_compiled_meanwhile() -> Iterator[None]:
    """The beam takes as long as all other kernels together, and Numba uses only one core."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if not helpers and (os.cpu_count() or 1) > 1:
            command, nowhere = [sys.executable, "-c", _HELPER, *sys.path], subprocess.DEVNULL
            with suppress(OSError):  # then it is compiled here
                helpers.append(
                    subprocess.Popen(command, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere)
                )

    try:
        with on_compiling(start):
            yield
        for helper in helpers:
            helper.wait()
    finally:
        for helper in helpers:
            helper.communicate()  # which closes its standard input
