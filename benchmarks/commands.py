"""Whole commands: `decode` from file to file, and a real board's first start."""

import os
import subprocess
import sys
import tempfile
import time
from importlib.resources import files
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
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "cache")
    (folder / "real.toml").write_bytes(files("hil.bench").joinpath("demo-real.toml").read_bytes())
    for name in ("with nothing compiled", "again"):
        port, start = free_port(), time.perf_counter()
        line = [*SRADC, "run", "real.toml", "--broker-port", str(port)]
        with subprocess.Popen(line, cwd=folder, stdout=subprocess.PIPE) as service:
            try:
                service.stdout.readline()  # the broker is there
                with Client("demo", f"mqtt://127.0.0.1:{port}", timeout=90) as client:
                    next(iter(client))
                print(f"a real board's first samples, {name}: {time.perf_counter() - start:.1f} s")
            finally:
                service.terminate()
                service.communicate()
    del os.environ["NUMBA_CACHE_DIR"]


def short_decodes(folder):
    run(folder, "init three.toml")
    run(folder, "init two.toml --thresholds 141mV,160mV --max-input 1V")
    with (folder / "two.toml").open("a") as file:
        file.write('preset = "circuit"\ncircuit = { fold_time = "50 us" }\n')
    for name, label, flags in (
        ("three", "three pairs", "--bench three.toml"),
        ("two", "a circuit", "--bench two.toml"),
        ("two", "a circuit with no bench", ""),
    ):
        run(folder, f"simulate {name}.toml --samples 50000 -o scope.csv --force")
        line = f"decode scope.csv {flags} -o signal.csv --force"
        print(f"50,000 samples of {label}: {min(run(folder, line)[0] for _ in range(5)):.1f} s")


if __name__ == "__main__":
    for part in (first_start, short_decodes, decode):
        with tempfile.TemporaryDirectory() as scratch:
            part(Path(scratch))
