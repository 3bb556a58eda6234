"""Measuring a bench's ADCs."""

from contextlib import ExitStack

from core import InputError
from core.calibration.tone_fit import MIN_SAMPLES
from firmware_interface import Device, ReadOptions
from firmware_interface.generator import Generator
from hil.lab.calibrate import measure_adcs
from hil.lab.own_signals import calibrate_in_loop
from hil.library import arguments
from hil.library.arguments import BenchLike, CaptureLike, PathLike, loop_for
from hil.library.calibration_report import CalibrationReport
from hil.storage.inputs import source_of
from hil.storage.outputs import check_outputs, claimed
from hil.storage.staging import check_plot_name, staged
from hil.stream import acquisition

MAX_SAMPLES = 1 << 21
_LIVE_S = 30.0  # the longest wait for a live source


def calibrate(
    capture: CaptureLike | None = None,
    bench: BenchLike | None = None,
    *,
    second: CaptureLike | None = None,
    samples: int = 100_000,
    options: ReadOptions | None = None,
    output: PathLike | None = None,
    plot: PathLike | None = None,
    force: bool = False,
    generator: Generator | None = None,
    drive: bool = True,
) -> CalibrationReport:
    """Measure each ADC's fold step, gain, offset, phase and noise, as `sradc calibrate` does.

    Args:
        capture: Any signal that folds, in any form that `decode` takes, or a `Device`. Default:
            the bench's source. Two files that each hold all inputs are `capture` and `second`.
        bench: As for `decode`.
        second: If `capture` is a slow tone, one at another frequency, to measure skew.
        samples: The most to use of each.
        options: What a file does not say of itself.
        output: Also write the calibration to this file.
        plot: Also draw the residuals in this .png, .svg or .pdf file.
        force: Replace files that exist.
        generator: A `Generator`, in place of the bench's `[generator]`.
        drive: With either, and a live source, apply a tone to it. If false, only listen.

    Raises:
        InputError: The capture does not suit a calibration. The message says what to change.
        DeviceError: A live source failed.
    """
    paths = arguments.paths_in(capture)
    output, plot = arguments.optional_path(output), arguments.optional_path(plot)
    arguments.check_count("samples", samples, MIN_SAMPLES, MAX_SAMPLES)
    read = {
        "the capture": arguments.files_in(capture, second),
        "the bench file": arguments.files_in(bench),
    }
    if bench is None:
        setup = arguments.set_up(capture, None, None, options)
        capture, bench = setup.capture, setup.bench
    bench = arguments.as_bench(bench)
    # The calibration that the bench names is not read, and is what a new one usually replaces.
    read["the source"] = source_of(bench) if capture is None else []
    written = [path for path in (output, plot and check_plot_name(plot)) if path]
    check_outputs(written, read, force=force)

    if len(paths) == 2 and second is None and _opens(arguments.as_device(paths[0], bench, options)):
        capture, second = paths
    devices = [
        arguments.as_device(source, bench, options if arguments.paths_in(source) else None)
        for source in ([capture] if second is None else [capture, second])
    ]
    if drive and second is None and (loop := loop_for(bench, devices[0], generator)):
        with loop.drive:
            info, measured, findings = calibrate_in_loop(loop, int(samples))
        findings += [f"Warning: {warning}." for warning in loop.warnings]
    else:
        taken = [acquisition.capture(d, bench.sample_rate, int(samples), _LIVE_S) for d in devices]
        info, (measured, findings) = taken[0][0], measure_adcs(bench, *(t[1] for t in taken))
    report = CalibrationReport(bench, info, measured, findings, read)
    with claimed(written, read, force=force), ExitStack() as stack:
        if plot:
            report.plot().savefig(stack.enter_context(staged(plot)))
        if output:
            stack.enter_context(staged(output)).write_text(report.file.text(), "utf-8")
    return report


def _opens(device: Device) -> bool:
    try:
        device.open()
    except InputError:
        return False
    return True
