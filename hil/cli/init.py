"""The command that writes a first bench file."""

import os
import tomllib
from dataclasses import fields
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from core import InputError
from firmware_interface import FileDevice, RawBlock, ReadOptions
from firmware_interface.files.capture import CODES, VOLTS
from hil.bench import Bench, parse_bench
from hil.bench.channels import describe_reach
from hil.bench.loading import MAX_BYTES
from hil.bench.writing import bench_text, volts_text
from hil.cli.console import say
from hil.cli.options import Force, hertz_option, numbers_in, volts_option
from hil.cli.read_options import takes_read_options
from hil.formatting import listed, si
from hil.storage.inputs import with_side_files
from hil.storage.outputs import check_outputs
from hil.storage.staging import staged
from hil.stream.acquisition import first_samples

_DEFAULT_PATH = Path("bench.toml")
_DEFAULT_PLAN = Path("plan.toml")
_MOST_READINGS = 1 << 23  # of all channels together


@takes_read_options
def init(
    path: Annotated[Path, typer.Argument(help="The file to write.")] = _DEFAULT_PATH,
    captures: Annotated[
        list[Path] | None,
        typer.Option(
            "--from",
            metavar="CAPTURE",
            help="Find the channels and thresholds in a capture; repeat for each file.",
        ),
    ] = None,
    thresholds: Annotated[
        str | None,
        typer.Option(help="Each channel's threshold (it folds at ± this), as in 141mV,160mV."),
    ] = None,
    max_input: Annotated[float | None, volts_option("The largest input.")] = None,
    force: Force = False,
    bandwidth: Annotated[
        float | None, hertz_option("The signal lies within ± this. Optional.")
    ] = None,
    plan: Annotated[
        bool, typer.Option("--plan", help="Write the standard test plan, by default to plan.toml.")
    ] = False,
    *,
    options: ReadOptions,
) -> None:
    """Write a bench file: from a capture, from thresholds, or for a simulated bench."""
    if plan:
        if captures or thresholds or max_input is not None:
            raise InputError("--plan writes a plan alone; write the bench file in another call")
        _write_plan(_DEFAULT_PLAN if path == _DEFAULT_PATH else path, force=force)
        return
    if not captures and _is_a_capture(path):
        captures, path = [path], _DEFAULT_PATH
    if captures and thresholds:
        raise InputError("give --from or --thresholds, not both")
    if (max_input, bandwidth) != (None, None) and not (captures or thresholds):
        raise InputError("--max-input and --bandwidth go with --from or --thresholds")
    read = [file for capture in captures or () for file in with_side_files(capture)]
    check_outputs([path], {"the capture": read}, force=force)
    if captures:
        text = _from_capture(captures, options, max_input, bandwidth, path.parent)
    elif thresholds:
        text = _from_thresholds(numbers_in("thresholds", thresholds, "V"), max_input, bandwidth)
    else:
        text = files("hil.bench").joinpath("starter.toml").read_text("utf-8")
    try:
        bench = parse_bench(text, "", path.parent)
    except InputError as error:
        raise InputError(str(error).replace("max_input:", "--max-input:")) from None
    with staged(path) as draft:
        draft.write_text(text, "utf-8")
    if bench.adc:
        _describe(bench)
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
    if path.suffix.lower() == ".toml" or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            tomllib.loads(file.read(MAX_BYTES).decode("utf-8-sig"))
    except (ValueError, RecursionError):
        return True
    return False


def _from_thresholds(
    thresholds: list[float], max_input: float | None, bandwidth: float | None
) -> str:
    adcs = [
        {"input": f"CH{number}", "threshold": volts_text(threshold)}
        for number, threshold in enumerate(thresholds, 1)
    ]
    keys = {
        "sample_rate": max(100e3, 16 * (bandwidth or 0)),
        "max_input": None if max_input is None else volts_text(max_input),
        "bandwidth": bandwidth,
        "self_calibrate": len(adcs) > 1 or None,
    }
    return bench_text(keys, adcs, {"kind": "sim", "stimulus": "noise" if bandwidth else "tone"})


def _from_capture(
    captures: list[Path],
    options: ReadOptions,
    max_input: float | None,
    bandwidth: float | None,
    folder: Path,
) -> str:
    from hil.lab.propose import propose, propose_single

    device = FileDevice(captures, options=options)
    identity = device.open().identity
    names = [channel.name for channel in device.channels if channel.unit in (VOLTS, CODES, None)]
    if not names:
        raise InputError(f"{identity} has no channel of volts")
    device = FileDevice(captures, names, options)
    rate = device.open().sample_rate
    blocks = list(first_samples(device.blocks(), _MOST_READINGS // len(names)))
    if not blocks:
        raise InputError(f"{identity} holds no samples")
    volts = RawBlock.join(blocks).volts
    try:
        try:
            found = propose(names, volts)
        except InputError as as_several:
            try:
                found = propose_single(names, volts, rate or 1.0, rate and bandwidth, max_input)
            except InputError:
                if bandwidth:
                    raise
                raise as_several from None
    except InputError as error:
        raise InputError(
            f"no board was found in {identity}: {error}. If you know the thresholds, "
            "give --thresholds in place of the capture"
        ) from None
    keys = {
        "max_input": volts_text(found.max_input if max_input is None else max_input),
        "bandwidth": bandwidth,
        "self_calibrate": len(found.thresholds) > 1 or None,
        "reference": found.reference and [found.reference],
    }
    adcs = [{"input": name, "threshold": volts_text(v)} for name, v in found.thresholds.items()]
    paths = [_seen_from(folder, capture) for capture in captures]
    given = {
        option.name: value
        for option in fields(options)
        if (value := getattr(options, option.name)) != option.default
    }
    return bench_text(
        keys, adcs, {"kind": "file", "path": paths if paths[1:] else paths[0], **given}
    )


def _seen_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on another drive
        return file.absolute().as_posix()


def _describe(bench: Bench) -> None:
    each = (f"{adc.input} ±{si(adc.step / 2, 'V', 4)}" for adc in bench.adc)
    say(f"Thresholds: {listed(each)}.")
    if bench.reference:
        say(f"{bench.reference[0]} shows the signal unfolded, and is the reference.")
    reach = describe_reach(bench.moduli.max_input, bench.moduli.noise_margin, centered=True)
    if len(bench.adc) > 1:
        say(f"They cover {reach}.")
    if bench.beyond_range:
        say(f"The signal is followed in time, up to ±{si(bench.input_limit, 'V')}.")
