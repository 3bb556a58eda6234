"""Running a test plan against a bench."""

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import Any, TypeAlias

from core import InputError
from firmware_interface import Device
from firmware_interface.generator import Generator
from hil.bench.loading import check_tables
from hil.lab.drive import Drive
from hil.lab.loop import Loop
from hil.lab.plan import Plan, load_plan
from hil.lab.run_folder import run_folder, withdraw_earlier_run
from hil.lab.verify import Run
from hil.library import arguments
from hil.library.arguments import BenchLike, CalibrationLike, PathLike
from hil.report.verification import PointReport, Report, read_report

PlanLike: TypeAlias = PathLike | Plan | Mapping[str, Any]


def verify(
    plan: PlanLike,
    bench: BenchLike,
    *,
    output: PathLike | None = None,
    calibration: CalibrationLike | None = None,
    compare: PathLike | Report | None = None,
    device: Device | None = None,
    generator: Generator | None = None,
    force: bool = False,
    on_point: Callable[[PointReport, int], None] | None = None,
    on_note: Callable[[str], None] | None = None,
    on_start: Callable[[Report], None] | None = None,
) -> Report:
    """Apply each point of a plan, measure the result and judge it, as `sradc verify` does.

    A failed point raises nothing: look at the report's `passed`.

    Args:
        plan: A plan's file, or a dict with its keys.
        bench, calibration: As for `decode`.
        output: A folder for the report in each format, and for the captures of failed points.
        compare: An earlier report, or its folder, to set this run beside.
        device: A `Device`, not yet opened. Default: the bench's `[source]`.
        generator: A `Generator`, not yet opened. Default: the bench's `[generator]`.
        force: Replace an earlier run in `output`.
        on_point: Called after each point, with it and the number of all points.
        on_note: Called with each of the report's notes and warnings, as it arises.
        on_start: Called with the report before anything is switched on. The run fills that in,
            even if it ends with an exception.

    Raises:
        InputError: The plan or the bench was refused, and nothing was switched on.
        DeviceError: An instrument could not be opened.
        OutputStillOn: It could not be confirmed that the generator is off.
    """
    read = {
        "the plan": arguments.files_in(plan),
        "the bench file": arguments.files_in(bench),
    }
    try:
        plan, bench = _as_plan(plan), arguments.as_bench(bench)
        read["the calibration"] = arguments.files_in(calibration, bench.calibration)
        file = arguments.as_calibration(calibration, bench)
        if not (compare is None or isinstance(compare, Report)):
            compare = read_report(Path(compare))
        source = arguments.as_device(device, bench)
        run = Run(plan, Loop(bench, source, Drive(bench, source, generator)), file, compare)
    except BaseException:
        if output and force:
            with suppress(InputError):  # the first error says more
                withdraw_earlier_run(Path(output), read)
        raise
    with run_folder(Path(output), read, force=force) if output else nullcontext() as folder:
        if on_start:
            on_start(run.report)
        run.run(folder, on_point or (lambda *_: None), on_note or (lambda _: None))
    return run.report


def _as_plan(plan: PlanLike) -> Plan:
    if isinstance(plan, Plan):
        return plan
    if isinstance(plan, Mapping):
        return check_tables(Plan, dict(plan), "the plan", Path())
    if not isinstance(plan, str | os.PathLike):
        raise InputError(f"plan must be a path or a dict, not {type(plan).__name__}")
    return load_plan(Path(plan))
