"""Watching a stream's health: the numbers behind telemetry and the summary."""

import math
from collections import Counter
from dataclasses import dataclass, field
from threading import Lock

import numpy as np

from core import Calibration, Flag, FoldSteps
from core.adcs import TAIL_WIDTHS
from core.analysis.alignment import Alignment
from core.arrays import Array, Floats, pair_up
from core.calibration.drift import drift_of
from core.checking.noise import estimate_noise
from core.compiling import working_time
from core.flags import INTERPOLATED
from firmware_interface import Cause, Gap
from hil.bench import Bench
from hil.formatting import shared_noise, si
from hil.mqtt.messages import Telemetry
from hil.pipeline.gap_reports import GapReports
from hil.pipeline.samples import Samples
from hil.pipeline.true_error import ReferenceTruth, SimulatedTruth
from hil.stream.events import EventLog

LOW_HEADROOM_DB = 0.5
_NOISE_SAMPLES = 4096
_NOISE_SAMPLES_PER_BLOCK = 1024
_TOO_NOISY = 1.5  # times the stated sigma
_REPEAT_S = 30.0
_TALLIES = ("gaps", "gaps_unknown", "slipped", "interpolated", "uncalibrated")
_COUNTED_FLAGS = (
    Flag.SUSPECT,
    Flag.MISSING,
    Flag.CLIPPED,
    Flag.MISFIT,
    Flag.REPAIRED,
    Flag.DEGRADED,
)


@dataclass(slots=True)
class _Window:
    """What was seen since `start`."""

    start: float = field(default_factory=working_time)
    end: float | None = None
    samples: int = 0
    p_wrong: float = 0.0
    peak: float | None = None
    fill: float = 0.0  # of the room that the input has


class Monitor:
    """Counts what passes and warns of what looks wrong. Any thread may use it."""

    def __init__(
        self,
        bench: Bench,
        events: EventLog,
        stream: str = "",
        calibration: Calibration | None = None,
    ) -> None:
        self._bench, self._events, self._stream = bench, events, stream
        self._calibration = calibration
        self._lock, self._gap_reports = Lock(), GapReports(events)
        self._whole, self._recent = _Window(), _Window()
        self._counts: Counter[str] = Counter()
        self._truth = ReferenceTruth(bench, events) if bench.reference else SimulatedTruth(bench)
        self._comparing = Lock()
        self._stated = calibration or bench.stated_adcs()
        self._believed: Calibration | None = None
        self._first_learned = calibration
        self._readings, self._values = np.empty((len(bench.inputs), 0)), np.empty(0, complex)

    @property
    def alignment(self) -> Alignment | None:
        """How the bench's reference shows the input, as far as that is known."""
        return self._truth.alignment

    @property
    def learned(self) -> Calibration | None:
        """With `self_calibrate`, the ADCs as last believed; None until they have been learned."""
        believed, bench = self._believed, self._bench
        is_stated = len(bench.channels) == 1 and not (believed and believed.circuits)
        return believed if bench.self_calibrate and not is_stated else None

    def restart_clock(self) -> None:
        """Measure rates from now, when the source starts."""
        self._whole.start = self._recent.start = working_time()

    def stop_clock(self) -> None:
        """Leave the time from now, when the source has ended, out of the whole stream's rate."""
        self._whole.end = working_time()

    def observe(self, block: Samples) -> None:
        """Take in one block from the pipeline."""
        result = block.result
        for gap in result.gaps:
            self.lose(gap)
        if not result.count:
            return
        counts: Counter[str] = Counter()
        counts["slipped"] = result.count * block.slipped
        counts["uncalibrated"] = result.count * block.is_uncalibrated
        trusted = result.values
        if result.flags.any():
            for flag in _COUNTED_FLAGS:
                counts[str(flag.name).lower()] = int(np.count_nonzero(result.flags & flag.value))
            counts["interpolated"] = int(np.count_nonzero(~result.flags & INTERPOLATED == 0))
            trusted = trusted[result.flags & Flag.SUSPECT.value == 0]
        elif not self._bench.moduli.period.imag:  # in an upright range, the extremes say it all
            trusted = (block.columns[:2] + 1j * block.columns[2:4]).ravel()
        peak, fill = self._extent(trusted) if len(trusted) else (None, 0.0)
        p_wrong = float(result.p_wrong.sum())
        some = slice(None, None, max(1, result.count // _NOISE_SAMPLES_PER_BLOCK))
        errors = self._errors(block, some)
        with self._comparing:
            self._truth.add(block)
        with self._lock:
            self._counts.update(counts)
            self._readings = np.hstack([self._readings, errors])[:, -_NOISE_SAMPLES:]
            self._values = np.concatenate([self._values, block.values[some]])[-_NOISE_SAMPLES:]
            for window in (self._whole, self._recent):
                window.samples += result.count
                window.p_wrong += p_wrong
                window.fill = max(window.fill, fill)
                if peak is not None:
                    window.peak = max(window.peak or 0.0, peak)

    def _errors(self, block: Samples, some: slice) -> Floats:
        """(ADCs, n) volts that differ between the pairs, modulo M, by their errors alone."""
        bench, readings = self._bench, block.readings[:, some]
        is_measured = self._calibration or bench.self_calibrate or block.is_counted
        if not (is_measured or isinstance(bench.moduli, FoldSteps)):
            return readings
        if block.adcs:
            self._believed, self._first_learned = block.adcs, self._first_learned or block.adcs
        return (self._believed or self._stated).residuals(readings, block.values[some])

    def lose(self, gap: Gap, continued: bool = False) -> None:
        """Count a gap, or more samples of one that is `continued`."""
        with self._lock:
            self._counts.update({"gaps": not continued, "gaps_unknown": gap.count is None})
            self._counts[f"lost_{gap.cause}"] += gap.count or 0
        self._gap_reports.add(gap, continued=continued)

    def telemetry(self, buffered_bytes: int = 0) -> Telemetry:
        """Report the totals, and the rate and peak since the last call."""
        with self._lock:
            window, self._recent = self._recent, _Window()
        self._gap_reports.tell()
        return self._report(window, buffered_bytes)

    def summary(self) -> Telemetry:
        """Report the whole stream. The noise is that of its last part."""
        self._gap_reports.tell(everything=True)
        return self._report(self._whole, 0)

    def _report(self, window: _Window, buffered_bytes: int) -> Telemetry:
        with self._lock:
            counts, readings, values = self._counts.copy(), self._readings, self._values
        pairs = len(self._bench.channels)
        noise = estimate_noise(self._bench.moduli, pair_up(readings, pairs))
        headroom = -20 * math.log10(window.fill) if window.fill else None
        self._warn(headroom, noise if readings.shape[1] >= _NOISE_SAMPLES // 8 else None)
        lost = {f"lost_{c}": counts[f"lost_{c}"] for c in Cause if c is not Cause.TRANSPORT}
        with self._comparing:
            true, fit = self._truth.tally(), self._truth.alignment
        return Telemetry.model_validate(
            {
                "stream": self._stream,
                "samples": self._whole.samples,
                "rate": window.samples / max((window.end or working_time()) - window.start, 1e-6),
                "peak_v": window.peak,
                "headroom_db": headroom,
                "p_wrong": window.p_wrong / window.samples if window.samples else None,
                "lost": sum(lost.values()),
                "drift": self._drift(readings, values),
                "buffered_bytes": buffered_bytes,
                "true_compared": true.compared or None,
                "true_wrong": true.compared - true.right if true.compared else None,
                "true_error_v": math.sqrt(true.squared / true.right) if true.right else None,
                "reference_gain": fit and fit.mean_gain,
                "reference_offset_v": fit and float(fit.offset[np.abs(fit.offset).argmax()]),
                "reference_delay": fit and fit.delay,
                **{name: int(counts[name]) for name in _TALLIES},
                **{str(f.name).lower(): counts[str(f.name).lower()] for f in _COUNTED_FLAGS},
                **{f"noise_{i + 1}_v": None if noise is None else noise[i] for i in range(pairs)},
                **lost,
            }
        )

    def _drift(self, errors: Floats, values: Array) -> float | None:
        first, present = self._first_learned, self._believed
        if not (first and present and (self._calibration or self._bench.self_calibrate)):
            return None
        return drift_of(first, present, errors, values)

    def _extent(self, values: Array) -> tuple[float, float]:
        """The largest |Re| or |Im|, and the share of the room for the input that is used."""
        bench = self._bench
        peak = _largest_part(values)
        gamma = bench.moduli.period
        if not bench.centered:
            values = values - bench.input_limit * (0.5 if bench.is_real else 0.5 + 0.5j)
        if gamma.imag:
            values = values * (abs(gamma) / gamma)
        reach = peak if bench.centered and not gamma.imag else _largest_part(values)
        room = math.inf if bench.beyond_range else bench.moduli.range / 2
        return peak, max(reach / room, peak / (bench.max_input or math.inf))

    def _warn(self, headroom: float | None, noise: Floats | None) -> None:
        if headroom is not None and headroom < LOW_HEADROOM_DB:
            wraps = "; an input beyond the range wraps to the other side, and "
            wraps += (
                "is flagged only if it is oversampled" if self._bench.track else "no flag shows it"
            )
            self._events.report(
                "warning",
                "headroom",
                f"the headroom is down to {headroom:z.2f} dB of "
                f"{'max_input' if self._bench.max_input else 'the range'}"
                + ("" if self._bench.beyond_range else wraps),
                every=_REPEAT_S,
            )
        if noise is None:
            return
        pairs, noun, calibration = self._bench.channels, self._bench.noun, self._calibration
        expected = _rms_errors(calibration) if calibration else [pair.sigma for pair in pairs]
        noisy = [
            f"{noun} {number + 1} ({pairs[number].label}) shows {si(measured, 'V')} "
            f"against {si(sigma, 'V')}"
            for number, (measured, sigma) in enumerate(zip(noise, expected, strict=True))
            if sigma and measured > _TOO_NOISY * sigma
        ]
        found = "; ".join(noisy) + (f" ({shared_noise(noun)})" if len(pairs) == 2 else "")
        if noisy and calibration:
            message = f"the bench has drifted from its calibration: {found}"
            self._events.report("warning", "drift", message, every=_REPEAT_S)
        elif noisy:
            message = (
                f"there is more noise than sigma states, or the ADCs need calibrating: {found}"
            )
            self._events.report("warning", "noise", message, every=_REPEAT_S)


def _rms_errors(adcs: Calibration) -> Floats:
    """Each pair's noise together with the tails that its calibration has shown, volts."""
    variance = adcs.sigma**2
    if adcs.outliers is not None:
        variance = variance + adcs.outliers[:, :-1] @ (adcs.moduli.scale * TAIL_WIDTHS[:-1]) ** 2
    rms: Floats = np.sqrt(variance.reshape(-1, adcs.axes).mean(axis=1))
    return rms


def _largest_part(values: Array) -> float:
    parts = np.ascontiguousarray(values).view(np.float64)
    return float(max(parts.max(), -parts.min()))
