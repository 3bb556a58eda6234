"""A bench for a capture that comes without one."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from threading import Event

import numpy as np

from core import InputError
from firmware_interface import Device, FileDevice, ReadOptions
from firmware_interface.files.capture import CODES, VOLTS, numbered
from hil.bench import Bench, parse_bench
from hil.bench.channels import describe_reach
from hil.bench.writing import bench_text, volts_text
from hil.formatting import listed, si
from hil.lab.facts import Facts, Proposal
from hil.library.capture import Capture, CaptureDevice
from hil.stream.acquisition import first_samples, runs_in

_MOST_READINGS = 1 << 23  # of all channels together


@dataclass(frozen=True)
class FoundBench:
    """What a capture has shown. `paths` and `options` are how it was read, if from files."""

    proposal: Proposal
    facts: Facts
    paths: Sequence[Path]
    options: ReadOptions

    def text(self, folder: Path = Path()) -> str:
        """The bench file, as it is written in that folder."""
        found, facts = self.proposal, self.facts
        keys = {
            "sample_rate": facts.sample_rate,
            "max_input": volts_text(found.max_input),
            "signal_mean": facts.signal_mean,
            "bandwidth": facts.bandwidth,
            "self_calibrate": True,
            "reference": found.reference and [found.reference],
        }
        adcs = [{"input": name, "threshold": volts_text(v)} for name, v in found.thresholds.items()]
        paths = [_seen_from(folder, path) for path in self.paths]
        given = {
            option.name: value
            for option in fields(self.options)
            if (value := getattr(self.options, option.name)) != option.default
        }
        source = {"kind": "file", "path": paths[0] if len(paths) == 1 else paths, **given}
        return bench_text(keys, adcs, source if paths else None)

    @property
    def bench(self) -> Bench:
        """The same, checked."""
        return bench_from_flags(self.text())

    def readings_of(self, capture: Capture) -> Capture:
        """The rows of an array that the bench names, in its order."""
        names = [channel.name for channel in numbered(len(capture.volts))]
        return replace(capture, volts=capture.volts[list(map(names.index, self.bench.all_inputs))])


def find_bench(
    capture: Sequence[Path] | Capture, options: ReadOptions | None, facts: Facts
) -> FoundBench:
    """Find the real-valued board that files or an array are from, or say which fact is missing."""
    from hil.lab.propose import propose  # slow to import

    _check(facts)
    options = options or ReadOptions()
    source: Device
    if isinstance(capture, Capture):
        names, paths = [channel.name for channel in numbered(len(capture.volts))], []
        facts = replace(facts, sample_rate=facts.sample_rate or capture.sample_rate)
        source = CaptureDevice(replace(capture, sample_rate=facts.sample_rate))
    else:
        names, paths = _channels_of_volts(capture, options, facts), list(capture)
        source = FileDevice(capture, names, options, sample_rate=facts.sample_rate)
    info = source.open()
    if not (runs := runs_in(first_samples(source.blocks(Event()), _MOST_READINGS // len(names)))):
        raise InputError(f"{info.identity} holds no samples")
    try:
        found = propose(names, runs, replace(facts, sample_rate=info.sample_rate))
    except InputError as error:
        advice = (
            "Check the thresholds and their order. To go on all the same, write a bench file with "
            "`sradc init --thresholds`"
            if facts.thresholds
            else "If you know the thresholds, give --thresholds; for I and Q, give the bench too"
        )
        raise InputError(f"no board was found in {info.identity}: {error}. {advice}") from None
    return FoundBench(found, facts, paths, options)


def bench_from_flags(text: str, folder: Path = Path()) -> Bench:
    """Check a bench file that was written from flags. An error names the flag, not the key."""
    try:
        return parse_bench(text, "", folder)
    except InputError as error:
        raise InputError(str(error).replace("max_input:", "--max-input:")) from None


def describe(bench: Bench) -> list[str]:
    """Sentences on a real-valued board."""
    each = (f"{adc.input} ±{si(adc.step / 2, 'V', 4)}" for adc in bench.adc)
    lines = [f"Thresholds: {listed(each)}"]
    if bench.reference:
        lines.append(f"{bench.reference[0]} shows the signal unfolded, and is the reference")
    reach = describe_reach(bench.moduli.max_input, bench.moduli.noise_margin, centered=True)
    if len(bench.adc) > 1:
        lines.append(f"They cover {reach}")
    if bench.beyond_range:
        lines.append(f"The signal is followed in time, up to ±{si(bench.input_limit, 'V')}")
    return lines


def _check(facts: Facts) -> None:
    positive = {"thresholds": facts.thresholds, "max_input": facts.max_input}
    for name, value in (positive | {"sample_rate": facts.sample_rate}).items():
        numbers = np.ravel(np.asarray([] if value is None else value))
        if numbers.dtype.kind not in "iuf" or not np.all((numbers > 1e-30) & (numbers < 1e30)):
            raise InputError(f"--{name.replace('_', '-')} must be positive, not {value!r}")
    if facts.signal_mean is not None and not abs(facts.signal_mean) < 1e30:
        raise InputError(f"--signal-mean must be a number of volts, not {facts.signal_mean!r}")


def _channels_of_volts(paths: Sequence[Path], options: ReadOptions, facts: Facts) -> list[str]:
    device = FileDevice(paths, options=options, sample_rate=facts.sample_rate)
    identity = device.open().identity
    names = [channel.name for channel in device.channels if channel.unit in (VOLTS, CODES, None)]
    if not names:
        raise InputError(f"{identity} has no channel of volts")
    return names


def _seen_from(folder: Path, file: Path) -> str:
    try:
        return Path(os.path.relpath(file, folder)).as_posix()
    except ValueError:  # on another drive
        return file.absolute().as_posix()
