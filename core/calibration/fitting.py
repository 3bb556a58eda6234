"""Measuring a bench's ADCs from one or two captures of a slow tone."""

from collections.abc import Sequence

import numpy as np

from core.adcs import Calibration, nominal_angles
from core.arithmetic.folding import Folding
from core.arithmetic.remainders import circular_distance
from core.arrays import Floats
from core.calibration.measurement import MeasuredAdcs
from core.calibration.tails import fit_outliers
from core.calibration.tone_fit import FoldedTone, fit_tone
from core.errors import InputError

MAX_SKEW = 64
"""Samples."""

_WORST_PHASE = 0.35  # radians; beyond these it is a wiring slip, not an imperfection
_WORST_RATIO = 0.2
_WORST_SKEW_ERROR = 0.15  # samples


def calibrate(
    moduli: Folding, volts: Floats, second: Floats | None = None, names: Sequence[str] = ()
) -> MeasuredAdcs:
    """Measure the ADCs from finite (ADCs, n) readings of a slow tone; a sine if they are real.

    Nothing but the ADCs measures the tone, so gains and phases are relative to their mean. A
    `second` capture, at another frequency, tells skew from phase.
    """
    axes = len(volts) // len(moduli)
    names = list(names or (f"ADC {number + 1}" for number in range(len(volts))))
    steps = np.repeat(moduli.fold_steps, axes)
    tones = tuple(
        fit_tone(each, steps, names, moduli.range) for each in (volts, second) if each is not None
    )
    tone, angles = tones[0], nominal_angles(moduli, axes)
    amplitude = np.abs(tone.phasor)
    gain = amplitude / amplitude.mean()
    omega, lag, lag_error = _lags(tone, angles)
    _check_wiring(names, gain, tone.fold_step / steps, lag if axes == 2 else 0 * lag)
    uncertainty = {
        "fold_step": tone.errors[:, 3],
        "gain": tone.errors[:, 0] / amplitude.mean(),
        "offset": tone.errors[:, 2],
        "phase": lag_error * (axes - 1),
        "sigma": tone.sigma / np.sqrt(2 * volts.shape[1]),
    }

    # Each lag is phase + ω·skew. A real signal has no phase to get wrong.
    skew = np.zeros_like(lag)
    if axes == 1:
        _check_wiring(names, gain, gain, lag * (np.abs(lag) > np.pi / 2))
        if np.all(lag_error / abs(omega) < _WORST_SKEW_ERROR):
            skew, uncertainty["skew"] = lag / omega, lag_error / abs(omega)
    elif second is not None:
        other_omega, other_lag, other_error = _lags(tones[1], angles)
        apart = other_omega - omega
        if np.hypot(lag_error, other_error).max() > _WORST_SKEW_ERROR * abs(apart):
            raise InputError(
                "the two tones are too close in frequency to measure skew; "
                "double one of them, or reverse its direction"
            )
        skew = (other_lag - lag) / apart
        uncertainty["skew"] = np.hypot(lag_error, other_error) / abs(apart)
        uncertainty["phase"] = np.hypot(other_omega * lag_error, omega * other_error) / abs(apart)
    phase = (lag - omega * skew) * (axes - 1)
    skew -= np.sort(skew)[(len(skew) - 1) // 2]
    if np.abs(skew).max() > MAX_SKEW:
        raise InputError(f"the inputs are skewed by more than {MAX_SKEW} samples; align them first")
    errors = zip(tone.residuals, tone.sigma, tone.fold_step, strict=True)
    sigma, outliers = map(
        np.array, zip(*(fit_outliers(*adc, moduli.scale) for adc in errors), strict=True)
    )
    calibration = Calibration(
        moduli,
        tone.fold_step,
        gain,
        tone.offset,
        phase,
        sigma,
        skew,
        tone.linearity,
        outliers if outliers.any() else None,
    )
    return MeasuredAdcs(calibration, uncertainty, volts, tone.residuals, tone.outliers, tones)


def _lags(tone: FoldedTone, angles: Floats) -> tuple[float, Floats, Floats]:
    """The signed frequency, and each ADC's lag behind the mean with its error, in radians."""
    senses = {1: tone.phasor * np.exp(1j * angles), -1: tone.phasor.conj() * np.exp(1j * angles)}
    sense = max(senses, key=lambda sense: round(abs(senses[sense].sum() / tone.phasor[0]), 9))
    turned = np.angle(senses[sense])
    lag = circular_distance(np.angle(senses[sense].sum()), turned, 2 * np.pi)
    return sense * tone.omega, lag - lag.mean(), tone.errors[:, 1] / np.abs(tone.phasor)


def _check_wiring(names: list[str], gain: Floats, step_ratio: Floats, phase: Floats) -> None:
    for what, errors, worst in (
        ("gain", gain - 1, _WORST_RATIO),
        ("fold step", step_ratio - 1, _WORST_RATIO),
        ("phase", phase, _WORST_PHASE),
    ):
        if np.abs(errors).max() > worst:
            row = np.abs(errors).argmax()
            size = f"{np.degrees(errors[row]):.0f}°" if what == "phase" else f"{errors[row]:.0%}"
            raise InputError(
                f"the {what} of {names[row]} is off by {size}, which is too large for a component "
                "tolerance; check the wiring with `sradc check`, and that the tone is complex if "
                "the bench is"
            )
