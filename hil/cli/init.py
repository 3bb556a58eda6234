"""The command that writes a first bench file."""

import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from core import InputError
from firmware_interface import ReadOptions
from hil.bench.loading import MAX_BYTES
from hil.bench.writing import bench_text, volts_text
from hil.cli.console import say
from hil.cli.options import (
    Force,
    MaxInput,
    SampleRate,
    SignalMean,
    Thresholds,
    hertz_option,
    thresholds_in,
)
from hil.cli.read_options import takes_read_options
from hil.lab.facts import Facts
from hil.storage.inputs import with_side_files
from hil.storage.outputs import check_outputs
from hil.storage.staging import has_capture_suffix, staged

_DEFAULT_PATH = Path("bench.toml")
_DEFAULT_PLAN = Path("plan.toml")


@takes_read_options
def init(
    path: Annotated[
        Path,
        typer.Argument(
            help="The file to write. A capture, such as scope.csv, is read instead, as with "
            "--from, and bench.toml is written."
        ),
    ] = _DEFAULT_PATH,
    captures: Annotated[
        list[Path] | None,
        typer.Option(
            "--from",
            metavar="CAPTURE",
            help="Find the channels and thresholds in a capture; repeat for each file.",
        ),
    ] = None,
    thresholds: Thresholds = None,
    max_input: MaxInput = None,
    force: Force = False,
    bandwidth: Annotated[
        float | None, hertz_option("The signal lies within ± this. Optional.")
    ] = None,
    plan: Annotated[
        bool, typer.Option("--plan", help="Write the standard test plan, by default to plan.toml.")
    ] = False,
    signal_mean: SignalMean = None,
    sample_rate: SampleRate = None,
    *,
    options: ReadOptions,
) -> None:
    """Write a bench file: from a capture, from thresholds, or for a simulated bench."""
    from hil.library.finding import bench_from_flags, describe, find_bench

    if (plan or captures) and _is_a_capture(path):
        kind = "plan" if plan else "bench file"
        raise InputError(
            f"{path} is a capture, or is named as one is, so the {kind} is not written there; "
            "give a name that ends in .toml"
        )
    if plan:
        if captures or thresholds or max_input is not None:
            raise InputError("--plan writes a plan alone; write the bench file in another call")
        _write_plan(_DEFAULT_PLAN if path == _DEFAULT_PATH else path, force=force)
        return
    if _is_a_capture(path):
        captures, path = [path], _DEFAULT_PATH
    facts = Facts(thresholds_in(thresholds), max_input, signal_mean, sample_rate, bandwidth)
    if facts != Facts() and not (captures or thresholds):
        raise InputError(
            "--max-input and --bandwidth go with --from or --thresholds, as do --signal-mean and "
            "--sample-rate"
        )
    read = [file for capture in captures or () for file in with_side_files(capture)]
    check_outputs([path], {"the capture": read}, force=force)
    if captures:
        text = find_bench(captures, options, facts).text(path.parent)
    elif thresholds:
        text = _from_thresholds(facts)
    else:
        text = files("hil.bench").joinpath("starter.toml").read_text("utf-8")
    bench = bench_from_flags(text, path.parent)
    with staged(path) as draft:
        draft.write_text(text, "utf-8")
    for line in describe(bench) if bench.adc else ():
        say(f"{line}.")
    if captures:
        names = " ".join(f'"{each}"' if " " in str(each) else str(each) for each in captures)
        again = "" if options == ReadOptions() else ", and the same flags for reading it"
        say(f"Wrote {path}. Next: sradc decode {names} --bench {path} -o signal.csv{again}")
    else:
        say(f"Wrote {path}. Start it with: sradc run {path}")


def _write_plan(path: Path, *, force: bool) -> None:
    check_outputs([path], {}, force=force)
    with staged(path) as draft:
        draft.write_bytes(files("hil.lab").joinpath("standard-plan.toml").read_bytes())
    say(f"Wrote {path}. Run it with: sradc verify {path} --bench {_DEFAULT_PATH} -o results")


def _is_a_capture(path: Path) -> bool:
    """Whether `sradc init scope.csv` was meant, and not a bench file of that name."""
    if has_capture_suffix(path):
        return True
    if path.suffix.lower() == ".toml" or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            tomllib.loads(file.read(MAX_BYTES).decode("utf-8-sig"))
    except (ValueError, RecursionError):
        return True
    return False


def _from_thresholds(facts: Facts) -> str:
    adcs = [
        {"input": f"CH{number}", "threshold": volts_text(threshold)}
        for number, threshold in enumerate(facts.thresholds or (), 1)
    ]
    keys = {
        "sample_rate": facts.sample_rate or max(100e3, 16 * (facts.bandwidth or 0)),
        "max_input": None if facts.max_input is None else volts_text(facts.max_input),
        "signal_mean": facts.signal_mean,
        "bandwidth": facts.bandwidth,
        "self_calibrate": len(adcs) > 1 or None,
    }
    source = {"kind": "sim", "stimulus": "noise" if facts.bandwidth else "tone"}
    return bench_text(keys, adcs, source)
