"""The text reader against numpy.loadtxt, and its time and memory on ten times the rows."""

import argparse
import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.timing import best_seconds, verdict
from firmware_interface.files.text import TextCapture

PART = 100_000


def write_export(path: Path, rows: int) -> Path:
    """Write a clean export of four channels."""
    volts = np.random.default_rng(0).normal(size=(PART, 4))
    tails = ["".join(f",{value:.5e}" for value in row) + "\n" for row in volts]
    with path.open("w") as file:
        file.write("Time(s),CH1(V),CH2(V),CH3(V),CH4(V)\n")
        for start in range(0, rows, PART):
            file.writelines(f"{n * 1e-6:.7e}{tail}" for n, tail in enumerate(tails, start))
    return path


def read(path: Path) -> int:
    """Open a file and count its rows."""
    return sum(block.count for block in TextCapture(path).blocks())


def time_and_memory(path: Path) -> tuple[float, float]:
    """Return the seconds to read a file, and the peak resident megabytes."""
    TextCapture(path)
    process, start = psutil.Process(), time.perf_counter()
    peak = max(process.memory_info().rss for _ in TextCapture(path).blocks())
    return time.perf_counter() - start, peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the 10 million rows")
    quick = parser.parse_args().quick
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "export.csv")
        for rows in (PART, 10 * PART):
            write_export(path, rows)
            best = best_seconds(
                5,
                ours=lambda: read(path),
                loadtxt=lambda: np.loadtxt(path, delimiter=",", skiprows=1),
            )
            ratio = verdict(best["loadtxt"] / best["ours"], 0.8)
            print(f"{rows:>10,} rows: rate over that of numpy.loadtxt {ratio}")
        for rows in () if quick else (10 * PART, 100 * PART):
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                seconds, megabytes = fresh.apply(time_and_memory, (write_export(path, rows),))
            print(f"{rows:>10,} rows: {seconds:.2f} s, peak memory {megabytes:.0f} MB")


if __name__ == "__main__":
    main()
