"""The signals that a check and a calibration apply by themselves, where there is a generator."""

import math
from contextlib import suppress

from core import InputError
from core.calibration.measurement import Measurement
from firmware_interface import DeviceInfo
from firmware_interface.generator import Waveform
from hil.lab.calibrate import measure_adcs
from hil.lab.loop import Loop
from hil.lab.signals import Signal

_PEAK = 0.9  # of the input limit
_SLOPE = 0.2  # fold steps per sample
_FASTEST = 0.0103  # of the rate


def slow_tone(loop: Loop, sense: int = 1, most: float = math.inf) -> Waveform:
    """A tone as large as the bench, the generator and `most` volts allow, that unfolds in time."""
    bench = loop.bench
    peak = min(_PEAK * bench.input_limit, most, 0.999 * loop.drive.largest_input)
    rate = loop.sample_rate(peak)
    cycles = min(_SLOPE * bench.moduli.fold_steps.min() / (math.tau * peak), _FASTEST)
    return Signal("tone", peak, sense * float(cycles * rate)).waveform(bench, rate)


def calibrate_in_loop(
    loop: Loop, samples: int = 30_000, most: float = math.inf
) -> tuple[DeviceInfo, Measurement, list[str]]:
    """Calibrate from a slow tone. A complex bench gets it in both senses, which shows the skew."""
    info, blocks = loop.capture(slow_tone(loop, 1, most), samples)
    if loop.bench.centered and not loop.bench.is_real:
        _, second = loop.capture(slow_tone(loop, -1, most), samples)
        with suppress(InputError):  # a scope's record may be shorter than one cycle
            return info, *measure_adcs(loop.bench, blocks, second)
    return info, *measure_adcs(loop.bench, blocks)
