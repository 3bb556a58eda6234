"""Running a test plan: for each point, apply, capture, decode, measure and judge."""

import math
import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from importlib.metadata import version

from core import InputError
from firmware_interface import DeviceError, DeviceInfo, RawBlock
from firmware_interface.device import missing_samples
from firmware_interface.generator import Dc, OutputStillOn, Waveform
from hil.bench.calibration_file import CalibrationFile
from hil.bench.run_settings import RunSettings
from hil.formatting import si
from hil.lab.circuit_figures import CIRCUIT_FIGURES
from hil.lab.decoding import CaptureRun
from hil.lab.drive import TooLarge
from hil.lab.judging import has_fault, judge
from hil.lab.loop import Loop
from hil.lab.measure import measure_results
from hil.lab.measure_circuit import add_circuit_figures
from hil.lab.measurement import Measurement
from hil.lab.own_signals import calibrate_in_loop
from hil.lab.plan import Plan, Point
from hil.lab.run_folder import RunFolder
from hil.lab.signals import Signal
from hil.pipeline.compiling import compile_kernels
from hil.report.verification import EarlierRun, PointReport, Report
from hil.stream.acquisition import sample_rate_of
from hil.stream.events import EventLog

WARNING = "Warning: "
"""How a note on the generator begins."""

_ANY_RATE = 1e6  # Hz; a waveform's largest voltage does not depend on it
_GIVE_UP_AFTER = 3  # points in a row at which an instrument fails


class Run:
    """One run of a plan. Making it refuses a plan that cannot be run, and touches no instrument.

    Attributes:
        report: It is up to date after each point, and `incomplete` until the outputs are off.
    """

    def __init__(
        self, plan: Plan, loop: Loop, calibration: CalibrationFile | None, earlier: Report | None
    ) -> None:
        self._plan, self._loop, self._bench = plan, loop, loop.bench
        self._calibration, self._earlier, self._points = calibration, earlier, plan.points()
        self._signals = self._signals_at(self._bench.sample_rate)
        loop.drive.check(self._largest_waveforms())
        self.report = Report(
            kind="simulator" if loop.drive.is_simulated else "hardware",  # or an emulator
            problem="The run has not come to its end",
            started=datetime.now(UTC).isoformat(timespec="seconds"),
            software=f"sradc {version('sradc')}",
            plan=plan.name,
            bench=self._bench.name,
            earlier=None if earlier is None else EarlierRun(**dict(earlier)),
        )

    def run(
        self,
        folder: RunFolder | None,
        on_point: Callable[[PointReport, int], None],
        on_note: Callable[[str], None],
    ) -> None:
        """Run every point. The outputs are off when it ends, however it does."""
        report, self._on_note = self.report, on_note
        try:
            if folder:
                folder.write(report)
            compile_kernels(self._bench, self._calibration)
            with self._loop.drive as drive:
                report.kind, report.generator = drive.kind, drive.info.identity
                self._note()
                self._prepare()
                stopped = self._run_points(folder, on_point)
            report.problem = stopped and f"The run stopped, because {stopped}"
            self._note(*filter(None, [report.problem]))
        except BaseException as error:
            report.problem = f"The run ended early: {str(error) or 'it was interrupted'}"
            report.notes.append(report.problem)
            raise
        finally:
            report.conclude()
            if folder:
                folder.finish(report)

    def _note(self, *notes: str) -> None:
        """Add the notes that are new, and any new warning about the generator."""
        for note in (*(WARNING + warning for warning in self._loop.warnings), *notes):
            if note not in self.report.notes:
                self.report.notes.append(note)
                self._on_note(note)

    def _signals_at(self, rate: float | None) -> list[Signal]:
        """Each point's signal. Without a `rate`, only their peaks are right."""
        signals = []
        for point in self._points:
            hertz = [
                each.of(rate or _ANY_RATE) if each else None
                for each in (point.frequency, point.bandwidth)
            ]
            peak = point.peak.of(self._bench.input_limit)
            signal = Signal(point.stimulus, peak, hertz[0], hertz[1], point.seed)
            try:
                signals.append(signal.for_bench(self._bench, rate) if rate else signal)
            except InputError as error:
                raise InputError(f"{point.step}: {error}") from None
        return signals

    def _largest_waveforms(self) -> list[Waveform]:
        """That of each stimulus, which also shows that its file can be read."""
        largest = {s.stimulus: s for s in sorted(self._signals, key=lambda s: abs(s.peak))}
        rate = self._bench.sample_rate or _ANY_RATE
        return [signal.waveform(self._bench, rate) for signal in largest.values()]

    def _prepare(self) -> None:
        report, loop = self.report, self._loop
        report.sample_rate = loop.sample_rate(min(abs(signal.peak) for signal in self._signals))
        self._signals = self._signals_at(report.sample_rate)
        report.points = list(map(self._planned, self._points, self._signals))
        before = (
            {p.signal: p.figures for p in self._earlier.points} if self._earlier is not None else {}
        )
        for point in report.points:
            point.earlier = before.get(point.signal)
        if self._bench.self_calibrate and not self._calibration:
            self._learn(max(abs(signal.peak) for signal in self._signals))
        if self._calibration:
            report.calibration = self._calibration.model_dump(mode="json")

    def _learn(self, peak: float) -> None:
        """Calibrate once, as the small signals of a plan could not do that themselves."""
        try:
            info, measured, _ = calibrate_in_loop(self._loop, most=peak)
        except InputError as error:
            self._note(f"The bench could not calibrate itself: {error}")
        else:
            self._calibration = CalibrationFile.of(
                measured.calibration, self._bench, info.identity, info.sample_rate, measured
            )
            self._note("The bench calibrated itself before the first point")

    @staticmethod
    def _planned(point: Point, signal: Signal) -> PointReport:
        return PointReport(
            number=point.number,
            step=point.step,
            title=str(signal),
            stimulus=signal.name,
            peak_v=signal.peak,
            frequency_hz=signal.frequency,
            bandwidth_hz=signal.bandwidth,
            limits={key: each.model_dump(exclude_none=True) for key, each in point.limits.items()},
        )

    def _run_points(
        self, folder: RunFolder | None, on_point: Callable[[PointReport, int], None]
    ) -> str | None:
        """Return why the last points were not run, if they were not."""
        failures = 0
        for point, signal, outcome in zip(
            self._points, self._signals, self.report.points, strict=True
        ):
            if folder:
                folder.write(self.report)
            start = time.monotonic()
            try:
                self._run_point(point, signal, outcome, folder)
                failures = 0
            except OutputStillOn:
                raise
            except TooLarge as error:
                return f"point {point.number} is not safe: {error}"
            except (InputError, DeviceError) as error:
                outcome.status, outcome.failures = "not measured", [str(error)]
                failures += isinstance(error, DeviceError)
            outcome.seconds = round(time.monotonic() - start, 3)
            self.report.conclude()
            on_point(outcome, len(self._points))
            if failures == _GIVE_UP_AFTER:
                return f"an instrument failed at {failures} points"
        return None

    def _run_point(
        self, point: Point, signal: Signal, outcome: PointReport, folder: RunFolder | None
    ) -> None:
        loop, bench = self._loop, self._bench
        rate = loop.sample_rate(signal.peak)
        waveform = signal.waveform(bench, rate, loop.drive.info)
        info, blocks = loop.capture(waveform, point.samples, point.settle)
        self._note_device(info)
        settings = RunSettings(bench, info, sample_rate_of(rate, info), self._calibration)
        try:
            self._measure(point, signal, waveform, outcome, settings, blocks)
        finally:
            if folder and outcome.status != "pass":
                outcome.capture = folder.keep(point.number, settings, blocks)

    def _note_device(self, info: DeviceInfo) -> None:
        report = self.report
        report.device = report.device or info.identity
        if report.kind == "hardware" and "emulator" in info.identity.lower():
            report.kind = "emulator"
        self._note(*info.notes)

    def _measure(
        self,
        point: Point,
        signal: Signal,
        waveform: Waveform,
        outcome: PointReport,
        settings: RunSettings,
        blocks: Sequence[RawBlock],
    ) -> None:
        bench, events = self._bench, EventLog()
        outcome.lost = sum(missing_samples(block.gaps) for block in blocks)
        if (count := sum(block.count for block in blocks)) < point.samples / 2:
            raise InputError(f"only {count:,} of {point.samples:,} samples arrived")
        run = CaptureRun(settings, events)
        decoded = list(run.results(lambda: blocks))
        run.monitor.summary()
        outcome.notes = [event.message for event in events.recent if event.level != "info"]
        measured = measure_results(
            bench,
            [block.result for block in decoded],
            stimulus=waveform,
            tones=signal.tones(real=bench.is_real),
            full_scale=self._plan.full_scale,
            bits=self._plan.bits,
        )
        if point.limits.keys() & CIRCUIT_FIGURES or any(block.is_counted for block in decoded):
            add_circuit_figures(measured, bench, blocks, settings.sample_rate)
        outcome.figures, outcome.trusted = dict(measured.figures), dict(measured.trusted)
        outcome.notes += measured.notes
        judge(outcome, point.limits, list(events.recent), measured.absent)
        if not has_fault(events.recent):
            self._loop.drive.allow_for(_least_gain(measured, waveform, bench.moduli.scale))
        if outcome.status == "fail" and abs(signal.peak) > bench.input_limit:
            outcome.causes = [
                f"the peak is beyond the bench's limit of {si(bench.input_limit, 'V')}"
            ]


def _least_gain(measured: Measurement, waveform: Waveform, offset: float) -> float:
    """What the trusted samples show of it; 0 if nothing. A board may be `offset` volts off."""
    figures = measured.trusted
    if isinstance(waveform, Dc):
        level = math.hypot(figures["dc_v"] or 0, figures["dc_q_v"] or 0)
        return (level - offset) / abs(waveform.level) if waveform.level else 0.0
    return abs(figures["gain"] or 0) if figures["clock_ppm"] is not None else 0.0
