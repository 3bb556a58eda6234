"""Fitting one slow tone, of unknown amplitude, frequency and phase, to every ADC's readings."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from core.arithmetic.remainders import circular_distance
from core.arrays import Floats
from core.calibration.linearity import level_errors
from core.errors import InputError

MIN_SAMPLES = 1000
MAX_SLOPE = 0.4
"""Fold steps per sample."""

_MIN_FOLDS = 3
_ERRATIC = 0.12  # fold steps; the usual change of slope, far above what usable noise gives
_MAD_TO_SIGMA = 1.4826
_TUKEY = 4.685
_ROUNDS = 8
_WANDER_SAMPLES = 101


@dataclass(frozen=True, slots=True)
class FoldedTone:
    """Readings ≈ Re(`phasor`·exp(i·`omega`·n)) + `offset`, modulo `fold_step`; one per ADC.

    Attributes:
        omega: Radians per sample, positive.
        errors: (ADCs, 4) standard errors, volts: along and across the phasor, offset, fold step.
        residuals: (ADCs, n) volts.
        outliers: The share of each ADC's readings that the fit set aside.
        linearity: As in `Calibration`.
    """

    omega: float
    phasor: np.ndarray
    offset: Floats
    fold_step: Floats
    sigma: Floats
    errors: Floats
    residuals: Floats
    outliers: Floats
    linearity: tuple[Floats | None, ...]


def fit_tone(volts: Floats, steps: Floats, names: list[str], span: float) -> FoldedTone:
    """Fit finite (ADCs, n) readings, or say why not.

    `steps` are the rough fold steps, and `span` the most that the input can cover; volts.
    """
    if volts.shape[1] < MIN_SAMPLES:
        raise InputError(
            f"the capture has {volts.shape[1]:,} consecutive samples; take at least {MIN_SAMPLES:,}"
        )
    folds = np.array([_count_folds(*adc) for adc in zip(volts, steps, names, strict=True)])
    needed = np.clip(span / steps // 2, 1, _MIN_FOLDS)  # a small range holds few folds
    for name, crossed, least in zip(names, np.ptp(folds, axis=1), needed, strict=True):
        if crossed < least:
            raise InputError(
                f"the tone is too small: {name} crosses {crossed:.0f} folds and needs "
                f"{least:.0f}; raise the amplitude, ideally to near the largest input that you "
                "will use"
            )
    folds -= np.rint(folds.mean(axis=1, keepdims=True))
    omega = _rough_frequency(volts + folds * steps[:, None])
    time = np.arange(volts.shape[1]) - volts.shape[1] / 2
    weights, wander, bends = np.ones_like(volts), np.zeros_like(volts), np.zeros_like(volts)
    tables: list[Floats | None] = [None] * len(volts)
    middle, sawtooth = np.percentile(volts, [1, 99], axis=1).mean(axis=0)[:, None], -folds
    for attempt in range(_ROUNDS):
        wave = np.exp(1j * omega * time)
        shared = np.array([wave.real, -wave.imag, np.ones_like(time)])
        adcs = zip(folds, sawtooth, volts - wander - bends, weights, strict=True)
        fits = [_weighted_fit(shared, *adc) for adc in adcs]
        solutions, residuals, variances = (np.array(part) for part in zip(*fits, strict=True))
        phasor = solutions[:, 0] + 1j * solutions[:, 1]
        sigma = np.maximum(_MAD_TO_SIGMA * np.median(np.abs(residuals), axis=1), 1e-5 * steps)
        weights = np.maximum(0, 1 - (residuals / (_TUKEY * sigma[:, None])) ** 2) ** 2
        if attempt == _ROUNDS - 1:
            break
        sawtooth = circular_distance(volts - residuals, middle, solutions[:, 3:])
        drift = -np.outer(phasor, wave).imag * time
        omega += np.sum(weights * drift * (residuals + wander)) / np.sum(weights * drift**2)
        if attempt >= 2:
            wander = _wander(residuals + wander, phasor)
        if attempt >= 3:
            tables = [
                level_errors(*adc) for adc in zip(volts, residuals + bends, sigma, strict=True)
            ]
            for row, table in enumerate(tables):
                bends[row] = 0 if table is None else np.interp(volts[row], *table)

    if np.any(sigma > 0.08 * steps) or np.any(wander.std(axis=1) > 0.05 * np.abs(phasor)):
        raise InputError(
            "the capture is not one slow, steady tone: apply a single tone, and lower its "
            f"frequency until it moves less than {MAX_SLOPE} fold steps per sample"
        )
    sigma = np.sqrt(np.mean(residuals**2, axis=1, where=weights > 0))
    return FoldedTone(
        omega=omega,
        phasor=phasor,
        offset=circular_distance(solutions[:, 2], 0, solutions[:, 3]),
        fold_step=solutions[:, 3],
        sigma=np.maximum(sigma, 1e-5 * steps),
        errors=sigma[:, None] * np.sqrt(variances),
        residuals=residuals,
        outliers=np.mean(weights == 0, axis=1),
        linearity=tuple(tables),
    )


def _count_folds(volts: Floats, step: float, name: str) -> Floats:
    """How many steps to add to each reading to make a smooth curve, even through glitches."""
    moves = circular_distance(volts[1:], volts[:-1], step)
    slope = median_filter(moves, 9, mode="mirror")
    aliased = np.median(np.abs(np.diff(moves))) > _ERRATIC * step
    if aliased or np.percentile(np.abs(slope), 99) > MAX_SLOPE * step:
        raise InputError(
            f"the tone is too fast: {name} moves more than {MAX_SLOPE} fold steps between samples; "
            "lower the frequency, or sample faster"
        )
    guess = np.concatenate([[0], np.cumsum(slope)])
    # The guess drifts slowly; averaging round the circle measures that and ignores glitches.
    drift = uniform_filter1d(np.exp(2j * np.pi * (volts - guess) / step), 9)
    guess += np.unwrap(np.angle(drift)) * step / (2 * np.pi)
    folds: Floats = np.rint((guess - volts) / step)
    return folds


def _rough_frequency(curves: Floats) -> float:
    count = curves.shape[1]
    curve = curves[0] - curves[0].mean()
    peak = np.argmax(np.abs(np.fft.rfft(curve, 4 * count))) / 4  # cycles in the capture
    time = np.arange(0, count, max(1, count // 4096))

    def leftover(cycles: float) -> float:
        angles = 2 * np.pi * cycles * time / count
        basis = np.column_stack([np.cos(angles), np.sin(angles), np.ones_like(angles)])
        samples = curves[:, time].T
        return float(np.sum((samples - basis @ np.linalg.lstsq(basis, samples)[0]) ** 2))

    from scipy.optimize import minimize_scalar  # slow to import

    bounds = (max(0.01, peak - 0.7), peak + 0.7)
    cycles = minimize_scalar(leftover, bounds=bounds, options={"xatol": 1e-7}).x
    if cycles < 0.95:
        raise InputError(
            f"the capture holds {cycles:.2f} cycles of the tone and needs a whole one; "
            "take more samples, or raise the frequency"
        )
    return float(2 * np.pi * cycles / count)


def _weighted_fit(
    shared: Floats, folds: Floats, sawtooth: Floats, readings: Floats, weights: Floats
) -> tuple[Floats, ...]:
    """The solution, the residuals, and the variances of `FoldedTone.errors` for unit noise.

    Near a threshold the noise itself decides the fold count, which would bias least squares
    towards a smaller step. The noise-free `sawtooth` stands in for it as an instrument.
    """
    basis, instruments = np.vstack([shared, -folds]), np.vstack([shared, sawtooth]) * weights
    inverse = np.linalg.pinv(instruments @ basis.T)
    solution = inverse @ (instruments @ readings)
    cos, sin = solution[:2] / np.hypot(*solution[:2])
    inverse[:2] = np.array([[cos, sin], [-sin, cos]]) @ inverse[:2]
    covariance = inverse @ (instruments @ instruments.T) @ inverse.T
    return solution, readings - solution @ basis, np.diag(covariance)


def _wander(residuals: Floats, phasor: np.ndarray) -> Floats:
    """The generator's own distortion and drift: what all ADCs see alike, and slowly."""
    directions = np.column_stack([phasor.real, phasor.imag])
    from scipy.signal import savgol_filter  # slow to import

    shared = directions @ np.linalg.pinv(directions, rcond=0.2)
    limit = _TUKEY * _MAD_TO_SIGMA * np.median(np.abs(residuals), axis=1, keepdims=True)
    smooth: Floats = savgol_filter(shared @ np.clip(residuals, -limit, limit), _WANDER_SAMPLES, 2)
    return smooth
