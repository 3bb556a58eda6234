"""The closed loop: apply a signal, and capture what the board makes of it."""

import math
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial

import numpy as np

from core import InputError
from core.analysis.lines import phasors
from core.analysis.record import Record
from core.analysis.tones import fit_tones
from core.arrays import Floats
from firmware_interface import Device, DeviceInfo, RawBlock
from firmware_interface.generator import Waveform, true_peak
from firmware_interface.serial.rate import Streaming
from hil.bench import Bench
from hil.formatting import si
from hil.lab.drive import Drive
from hil.lab.settling import OWN_BUFFER, settled
from hil.lab.signals import Signal
from hil.stream import acquisition
from hil.stream.acquisition import LeadIn

SETTLE_S = 0.1

_PATIENCE_S = 30.0  # beyond the time that the samples themselves take
_TRIGGER_HZ = 1e3
_LOAD_PEAK = 0.2  # of the smallest fold step; twice that does not fold yet
_LOAD_CYCLES = 0.0103  # per sample
_LOAD_SAMPLES = 1024
_LEAST_GAIN = 0.5  # a board that shows less of the tone says nothing about the load

Take = Callable[[Device, float | None, int, float, LeadIn], tuple[DeviceInfo, list[RawBlock]]]
"""As `acquisition.capture`."""


class Loop:
    """A bench's device, and the `Drive` of its input, which must be entered while this is used."""

    def __init__(self, bench: Bench, device: Device, drive: Drive) -> None:
        self.bench, self.device, self.drive = bench, device, drive
        self._rate, self._streams = bench.sample_rate, isinstance(device, Streaming)
        self._untested_excess = drive.worst_excess
        self._warnings: list[str] = []

    @property
    def warnings(self) -> list[str]:
        """What a user should know about the generator and its load."""
        return [*self.drive.info.warnings, *self._warnings]

    def sample_rate(self, peak: float) -> float:
        """Hz. If the device must say it, a tone of up to `peak` volts gives a scope its trigger."""
        if self._rate is None:
            peak = min(peak, self.drive.largest_input / self._untested_excess)
            self.drive.apply(Signal("tone", peak, _TRIGGER_HZ).sine(self.bench))
            with closing(self.device):
                self._rate = acquisition.sample_rate_of(None, self.device.open())
        return self._rate

    def safe_peak(self, wanted: float) -> float:
        """As much of that as `max_output` allows, volts. If it depends on the load, test that."""
        unknown = self._untested_excess / self.drive.excess
        if unknown > 1 and wanted * unknown > self.drive.largest_input:
            self._test_load()
        return min(wanted, self.drive.largest_input)

    def capture(
        self,
        waveform: Waveform,
        samples: int,
        settle: float = SETTLE_S,
        seconds: float | None = None,
        take: Take = acquisition.capture,
    ) -> tuple[DeviceInfo, list[RawBlock]]:
        """Apply a waveform, wait `settle` seconds, and take samples that were acquired after that.

        A live device gets `seconds` to give them; by default, more than enough.
        """
        self.safe_peak(true_peak(waveform))
        self.drive.apply(waveform)
        rate = self._rate or math.inf
        lead_in: LeadIn = partial(settled, seconds=settle, rate=rate, wanted=samples)
        if self.drive.is_simulated:
            lead_in = partial(acquisition.without_first, count=OWN_BUFFER)
        elif not self._streams:  # opening a scope arms it
            time.sleep(settle)
        seconds = (seconds or _PATIENCE_S + 1.5 * samples / rate) + settle
        info, blocks = take(self.device, self._rate, samples, seconds, lead_in)
        if not info.live and not self.drive.is_simulated:
            raise InputError(f"{info.identity} is not live, so it cannot show what is applied")
        self._streams = not blocks[0].new_burst
        return info, blocks

    def _test_load(self) -> None:
        """See from a tone that is safe either way whether the stated load is there."""
        bench, worst = self.bench, self._untested_excess
        steps = bench.stated_adcs().fold_step
        peak = min(_LOAD_PEAK * float(steps.min()), 0.999 * self.drive.largest_input / worst)
        rate = self.sample_rate(peak)
        tone = Signal("tone", peak, _LOAD_CYCLES * rate).sine(bench)
        runs = acquisition.runs_in(self.capture(tone, _LOAD_SAMPLES)[1])
        amplitudes = [_amplitude([run[row] for run in runs], s) for row, s in enumerate(steps)]
        gain, self._untested_excess = float(np.median(amplitudes)) / tone.peak, 1.0
        if gain < _LEAST_GAIN:
            self.drive.allow_for(worst)
            self._warnings.append(
                f"the board hardly shows a tone of {si(peak, 'V')}, so the generator's load is "
                f"not confirmed; without that load the gain would be {worst:.3g}"
            )
        elif gain > (1 + worst) / 2:
            self.drive.allow_for(max(gain, worst))
            self._warnings.append(
                f"a tone of {si(peak, 'V')} arrives with a gain of {gain:.3g}, as it would into a "
                "high impedance; check generator.load"
            )


def _amplitude(runs: list[Floats], step: float) -> float:
    """Volts of the load's tone in one ADC's readings. It needs no calibration."""
    record = Record.of([np.unwrap(np.nan_to_num(run), period=step) for run in runs])
    with suppress(InputError):  # the runs are too short
        if record.fittable.any():
            fit = fit_tones(record, record.fittable, [_LOAD_CYCLES], step)
            return float(np.abs(phasors(fit.coefficients())).max())
    return 0.0
