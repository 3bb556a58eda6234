"""Writing a first bench file, or the standard plan."""

import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

from core import InputError
from firmware_interface import ReadOptions
from hil.bench import Bench
from hil.bench.loading import MAX_BYTES
from hil.bench.writing import bench_text, volts_text
from hil.formatting import Line, Printable
from hil.lab.facts import Facts
from hil.library import arguments
from hil.library.arguments import PathLike
from hil.library.finding import bench_from_flags, describe, find_bench
from hil.storage.inputs import with_side_files
from hil.storage.outputs import check_outputs
from hil.storage.staging import has_capture_suffix, staged

_DEFAULT_PATH = Path("bench.toml")
_DEFAULT_PLAN = Path("plan.toml")


@dataclass(frozen=True, repr=False)
class NewFile(Printable):
    """What `init` has written. It serves as a path. A plan has no `bench`."""

    path: Path
    bench: Bench | None
    next_step: str

    def __fspath__(self) -> str:
        return str(self.path)

    def lines(self) -> Iterator[Line]:
        if self.bench and self.bench.adc:
            yield from ((f"{line}.", "") for line in describe(self.bench))
        yield f"Wrote {self.path}. {self.next_step}", ""


def init(
    path: PathLike = _DEFAULT_PATH,
    *,
    capture: PathLike | Sequence[PathLike] | None = None,
    thresholds: Sequence[float] | None = None,
    max_input: float | None = None,
    bandwidth: float | None = None,
    signal_mean: float | None = None,
    sample_rate: float | None = None,
    plan: bool = False,
    options: ReadOptions | None = None,
    force: bool = False,
) -> NewFile:
    """Write a bench file from a capture, from thresholds, or for a simulated bench.

    Args:
        path: The file to write. A capture's name is read instead, and bench.toml is written.
        capture: Find the board in this file, or these files. It is `--from` of `sradc init`.
        thresholds, max_input, bandwidth, signal_mean, sample_rate: What is known; volts and Hz.
        plan: Write the standard test plan instead, by default to plan.toml.
        options: What a file does not say of itself.
        force: Replace a file that exists.

    Raises:
        InputError: An argument or a file was refused. Nothing has been written.
    """
    path, captures = Path(path), arguments.paths_in(capture)
    if capture is not None and not captures:
        raise InputError(f"capture must be one or more paths, not {type(capture).__name__}")
    facts = Facts(thresholds, max_input, signal_mean, sample_rate, bandwidth)
    if (plan or captures) and _is_a_capture(path):
        kind = "plan" if plan else "bench file"
        raise InputError(
            f"{path} is a capture, or is named as one is, so the {kind} is not written there; "
            "give a name that ends in .toml"
        )
    if plan:
        if captures or facts.thresholds or max_input is not None:
            raise InputError("--plan writes a plan alone; write the bench file in another call")
        return _write_plan(_DEFAULT_PLAN if path == _DEFAULT_PATH else path, force=force)
    if _is_a_capture(path):
        captures, path = [path], _DEFAULT_PATH
    if facts != Facts() and not (captures or facts.thresholds):
        raise InputError(
            "--max-input and --bandwidth go with --from or --thresholds, as do --signal-mean and "
            "--sample-rate"
        )
    read = [file for each in captures for file in with_side_files(each)]
    check_outputs([path], {"the capture": read}, force=force)
    next_step = f"Start it with: sradc run {path}"
    if captures:
        text = find_bench(captures, options, facts).text(path.parent)
        names = " ".join(f'"{each}"' if " " in str(each) else str(each) for each in captures)
        again = "" if options in (None, ReadOptions()) else ", and the same flags for reading it"
        next_step = f"Next: sradc decode {names} --bench {path} -o signal.csv{again}"
    elif facts.thresholds:
        text = _from_thresholds(facts)
    else:
        text = files("hil.bench").joinpath("starter.toml").read_text("utf-8")
    bench = bench_from_flags(text, path.parent)
    with staged(path) as draft:
        draft.write_text(text, "utf-8")
    return NewFile(path, bench, next_step)


def _write_plan(path: Path, *, force: bool) -> NewFile:
    check_outputs([path], {}, force=force)
    with staged(path) as draft:
        draft.write_bytes(files("hil.lab").joinpath("standard-plan.toml").read_bytes())
    return NewFile(
        path, None, f"Run it with: sradc verify {path} --bench {_DEFAULT_PATH} -o results"
    )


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
