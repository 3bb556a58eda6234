"""Testing a bench's inputs, its wiring and its rate."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from firmware_interface import Device, DeviceInfo, FileDevice, RawBlock, ReadOptions
from firmware_interface.generator import Generator
from firmware_interface.reconnecting import Warns
from firmware_interface.serial.rate import Streaming
from hil.bench import Bench
from hil.formatting import Line, Printable, si, table
from hil.lab.check import Checkup, examine
from hil.lab.loop import Loop
from hil.lab.own_signals import slowest_tone
from hil.lab.timed_capture import timed_capture
from hil.library import arguments
from hil.library.arguments import BenchLike, CalibrationLike, CaptureLike
from hil.stream import acquisition

_CHECK_S = 5.0
_LEARNED_FROM = 1 << 20  # samples


@dataclass(frozen=True, repr=False)
class CheckReport(Printable):
    """What `check` returns. It prints as the command does.

    Attributes:
        found: Each input's `problems`, whether the ADCs `agree`, their `noise`, and `advice`.
        measured_rate: Hz by this computer's clock, of a board that streams; else None.
        rate_problem: What to do if that is far from the stated rate; else empty.
    """

    bench: Bench
    info: DeviceInfo
    samples: int
    found: Checkup
    gaps: int
    gap_advice: str = ""
    streams: bool = False
    measured_rate: float | None = None
    rate_problem: str = ""

    @property
    def passed(self) -> bool:
        """Whether all is well."""
        return self.found.passed and not self.gaps and not self.rate_problem

    def lines(self) -> Iterator[Line]:
        found, info = self.found, self.info
        yield f"{info.identity}: {self.samples:,} samples at {si(info.sample_rate, 'S/s')}", "title"
        yield from ((f"Note: {note}.", "info") for note in info.notes)
        if self.streams:
            yield self._rate_line()
        rows = [["input", "from", "to", "fold step", "span", ""]]
        for each in found.inputs:
            volts = (si(value, "V") for value in (each.low, each.high, each.fold_step))
            span = "–" if math.isnan(each.span) else f"{each.span:.0%}"
            rows.append([each.name, *volts, span, "; ".join(each.problems) or "ok"])
        yield from table(rows, ["error" if each.problems else "" for each in found.inputs])
        if len(self.bench.channels) > 1:
            verb = "agree" if found.agree else "do not agree"
            how = ", as this capture calibrates them" * found.is_learned
            noise = ", ".join(si(sigma, "V") for sigma in found.noise)
            text = f"The {self.bench.noun}s {verb}{how}: they differ by {noise} rms."
            yield text, "good" if found.agree else "error"
        if found.slip:
            yield f"But {found.slip}." if found.agree else f"Also, {found.slip}.", "error"
        yield from ((line, "") for line in found.advice)
        if self.gaps:
            yield f"Gaps in the capture: {self.gaps}. {self.gap_advice}".strip(), "error"

    def _rate_line(self) -> Line:
        if self.measured_rate is None:
            return "The rate could not be measured: too few samples arrived.", "warning"
        if self.rate_problem:
            return f"The rate is wrong: {self.rate_problem}.", "error"
        measured = f"Measured rate: {si(self.measured_rate, 'S/s')}."
        if self.info.sample_rate is None:
            return f"{measured} Set sample_rate before a run.", "warning"
        return measured, ""


def check(
    bench: BenchLike,
    capture: CaptureLike | None = None,
    *,
    calibration: CalibrationLike | None = None,
    samples: int = 20_000,
    options: ReadOptions | None = None,
    generator: Generator | None = None,
    drive: bool = True,
    on_note: Callable[[str], None] | None = None,
) -> CheckReport:
    """Test the inputs, the wiring and a board's rate, as `sradc check` does.

    A fault raises nothing: look at the report's `passed`.

    Args:
        bench, calibration, options: As for `decode`.
        capture: In any form that `decode` takes, or a `Device`. Default: the bench's source.
        samples: How many to take.
        generator, drive: As for `calibrate`.
        on_note: Called with each warning, and with what is applied to the board.

    Raises:
        InputError: An argument, a file or the bench was refused.
        DeviceError: No capture could be taken.
    """
    arguments.check_count("samples", samples, 32, 1 << 22)
    bench, tell = arguments.as_bench(bench), on_note or (lambda _: None)
    file = arguments.as_calibration(calibration, bench)
    device = arguments.as_device(capture, bench, options)
    if isinstance(device, Warns):
        device.on_warning = lambda text: tell(f"Warning: {text}.")
    loop = arguments.loop_for(bench, device, generator) if drive else None
    info, blocks = _take(bench, device, loop, int(samples), tell)
    found = examine(bench, blocks, file.calibration(bench, info.sample_rate) if file else None)
    count, gaps = sum(block.count for block in blocks), sum(len(block.gaps) for block in blocks)
    if not isinstance(device, Streaming):
        return CheckReport(bench, info, count, found, gaps)
    delivery, stated = device.delivery(), info.sample_rate
    rate = delivery.rate if delivery else None
    problem = delivery.problem(stated) if delivery and stated else ""
    return CheckReport(
        bench, info, count, found, gaps, f"{device.gap_advice()}.", True, rate, problem
    )


def _take(
    bench: Bench, device: Device, loop: Loop | None, samples: int, tell: Callable[[str], None]
) -> tuple[DeviceInfo, list[RawBlock]]:
    if loop:
        with loop.drive as drive:
            tone = slowest_tone(loop, samples)
            for warning in loop.warnings:
                tell(f"Warning: {warning}.")
            tell(f"Applying a tone of {si(tone.largest, 'V')} with {drive.info.identity}.")
            return loop.capture(tone, samples, seconds=_CHECK_S, take=timed_capture)
    if bench.self_calibrate and isinstance(device, FileDevice):  # as `decode` learns from it
        return acquisition.capture(device, bench.sample_rate, max(samples, _LEARNED_FROM), _CHECK_S)
    return timed_capture(device, bench.sample_rate, samples, _CHECK_S)
