"""Whole commands: `decode` from file to file, and the demo's first start."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.benches import write_bench
from benchmarks.processes import free_port
from hil import Client

SRADC = [sys.executable, "-m", "hil"]


def run(folder, line):
    """The seconds that a command takes, and its peak memory in MB, mapped files included."""
    start, peak = time.perf_counter(), 0
    with psutil.Popen([*SRADC, *line.split()], cwd=folder, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, process.memory_info().rss)
            time.sleep(0.05)
    if process.returncode:
        raise SystemExit(f"{line} failed")
    return time.perf_counter() - start, peak / 1e6


def decode(folder):
    write_bench(folder, sample_rate=1e6, source={"kind": "sim", "mismatch": 0.01})
    run(folder, "calibrate --bench bench.toml -o board.json")
    for count in (10**5, 10**7, 10**8):
        run(folder, f"simulate bench.toml --samples {count} -o raw.sigmf-meta --force")
        line = "decode raw.sigmf-meta --bench bench.toml --calibration board.json"
        seconds, peak = run(folder, f"{line} -o signal.sigmf-meta --force")
        print(f"decode, {count:,} samples: {seconds:.1f} s, {peak:.0f} MB", flush=True)


def first_start(folder):
    environment, port = os.environ | {"NUMBA_CACHE_DIR": str(folder)}, free_port()
    for name in ("with nothing compiled", "again"):
        line, start = f"demo --port 0 --broker-port {port}", time.perf_counter()
        demo = subprocess.Popen([*SRADC, *line.split()], env=environment, stdout=subprocess.PIPE)
        with demo:
            try:
                demo.stdout.readline()  # the broker is there
                with Client("demo", f"mqtt://127.0.0.1:{port}", timeout=60) as client:
                    next(iter(client))
                print(f"the demo's first samples, {name}: {time.perf_counter() - start:.1f} s")
            finally:
                demo.terminate()
                demo.communicate()


if __name__ == "__main__":
    for part in (first_start, decode):
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))
