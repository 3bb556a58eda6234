"""The signals that a check and a calibration apply by themselves, where there is a generator."""

import math
from contextlib import suppress

from core import InputError
from core.calibration.measurement import MeasuredAdcs
from firmware_interface import DeviceInfo
from firmware_interface.generator import Waveform
from hil.lab.calibrate import measure_adcs
from hil.lab.loop import Loop
from hil.lab.signals import Signal

_PEAK = 0.9  # of the input limit
_SLOPE = 0.15  # fold steps per sample, at which quick folds can still be counted
_FASTEST = 0.0103  # of the rate
_FEW_CYCLES = 3.3  # in a capture of the slowest tone
_MANY_GLITCHES = 0.03  # of the readings, as when folds take time


def slow_tone(
    loop: Loop, sense: int = 1, most: float = math.inf, fastest: float = _FASTEST
) -> Waveform:
    """A tone as large as the bench, the generator and `most` volts allow, that unfolds in time.

    Its frequency is at most the share `fastest` of the sample rate.
    """
    bench = loop.bench
    peak = 0.999 * loop.safe_peak(min(_PEAK * bench.input_limit, most) / 0.999)
    rate = loop.sample_rate(peak)
    cycles = min(_SLOPE * bench.moduli.fold_steps.min() / (math.tau * peak), fastest)
    return Signal("tone", peak, sense * float(cycles * rate)).sine(bench)


def calibrate_in_loop(
    loop: Loop, samples: int = 30_000, most: float = math.inf
) -> tuple[DeviceInfo, MeasuredAdcs, list[str]]:
    """Calibrate from a slow tone; and from a far slower one, if the board's folds take time."""
    quick = None
    with suppress(InputError):
        quick = _calibrate_at_speed(loop, samples, most)
        if not quick[1].shapes and quick[1].glitches.max() < _MANY_GLITCHES:
            return quick
    info, blocks = loop.capture(slowest_tone(loop, samples, most), samples)
    try:
        return info, *measure_adcs(loop.bench, blocks)
    except InputError:
        if quick is None:
            raise
        return quick


def slowest_tone(loop: Loop, samples: int, most: float = math.inf) -> Waveform:
    """One of which that many samples hold only a few cycles."""
    return slow_tone(loop, 1, most, min(_FEW_CYCLES / samples, _FASTEST))


def _calibrate_at_speed(
    loop: Loop, samples: int, most: float
) -> tuple[DeviceInfo, MeasuredAdcs, list[str]]:
    """A complex bench gets the tone in both senses, which shows the skew."""
    info, blocks = loop.capture(slow_tone(loop, 1, most), samples)
    if loop.bench.centered and not loop.bench.is_real:
        _, second = loop.capture(slow_tone(loop, -1, most), samples)
        with suppress(InputError):  # a scope's record may be shorter than one cycle
            return info, *measure_adcs(loop.bench, blocks, second)
    return info, *measure_adcs(loop.bench, blocks)
