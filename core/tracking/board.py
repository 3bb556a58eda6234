"""The ADCs, their errors and the bound on the input, in the form that the kernels read."""

from typing import Any, TypeAlias

import numpy as np

from core.adcs import tail_densities
from core.arithmetic.folding import MAX_PAIRS
from core.decoding.box import Box
from core.trust.error_model import ErrorModel
from core.trust.periods import ALIKE, periods_of

Record: TypeAlias = Any
"""One element of a structured array. Kernels get it by reference, and its fields by name."""

MOST_ADCS = 2 * MAX_PAIRS
BINS = 512
_BINS_PER_SIGMA = 8  # the table of densities then reaches 64 σ, beyond every tail

# Nothing can measure the glitches of a single ADC. Real boards have about this many.
_UNCHECKED_GLITCHES = 0.02
_WORTH_A_CHANGE = 3.0  # in a value's own σ

BOARD = np.dtype(
    [
        ("adcs", "i8"),
        ("axes", "i8"),
        ("unfolds", "?"),
        ("scale", "f8"),  # M
        ("range", "c16"),  # one side of it
        ("range_middle", "c16"),
        ("period", "c16"),  # 0 if there is none
        ("period_across", "c16"),
        ("to_periods", "f8", (2, 2)),
        ("middle", "c16"),  # of the box
        ("half", "f8"),
        ("area", "f8"),  # of the box, or of one period while unfolding; V or V²
        ("least_step", "f8"),
        ("noise", "f8"),  # of each part of a value
        ("same_value", "f8"),  # V²: an estimate that is nearer than this is not replaced
        ("misfit_limit", "f8"),  # of a sample that fits
        ("one_glitch", "f8"),  # the typical likelihood of readings with one glitch
        # For each ADC:
        ("along", "f8", MOST_ADCS),  # what it sees of the real part
        ("across", "f8", MOST_ADCS),  # and of the imaginary part
        ("offset", "f8", MOST_ADCS),
        ("step", "f8", MOST_ADCS),
        ("per_step", "f8", MOST_ADCS),
        ("weight", "f8", MOST_ADCS),  # 1/σ²
        ("outlier_from", "f8", MOST_ADCS),  # the χ² from which an outlier is likelier than noise
        ("glitches", "f8", MOST_ADCS),  # their share of the readings
        ("per_bin", "f8", MOST_ADCS),
        ("density", "f4", (MOST_ADCS, BINS)),  # of its error, over that of a random reading
    ],
    align=True,
)


def board_for(model: ErrorModel, box: Box, *, unfolds: bool) -> Record:
    """Describe the ADCs of `model` for an input within `box`."""
    adcs, sigma, outliers = model.adcs, model.sigma, model.outliers
    count, axes, steps, moduli = len(sigma), adcs.axes, adcs.fold_step, adcs.moduli
    board = np.zeros(1, BOARD)[0]
    along, across = periods_of(adcs, np.inf if unfolds else ALIKE)
    cell = np.array([[along.real, across.real], [along.imag, across.imag]])[:axes, :axes]
    if along:
        board["to_periods"][:axes, :axes] = np.linalg.inv(cell)

    sigmas = (np.arange(BINS) + 0.5) / _BINS_PER_SIGMA
    noise = np.outer((1 - outliers.sum(axis=1)) / sigma, np.exp(-(sigmas**2) / 2))
    noise /= np.sqrt(2 * np.pi)
    others = np.array(
        [
            shares[:-1] @ tail_densities(sigmas * each, each, moduli.scale) + shares[-1] / step
            for shares, each, step in zip(outliers, sigma, steps, strict=True)
        ]
    )
    glitches = np.full(count, _UNCHECKED_GLITCHES) if count == axes else outliers[:, -1]
    # Without a glitch the likelihood is the product of the peaks, less what the noise takes.
    peaks, value_width = noise[:, 0] * steps, np.sqrt(2 * np.pi) * model.value_sigma
    agreeing = peaks.prod() * value_width**axes * np.exp(-(model.freedom - 1) / 2)
    half = box.half
    fields = {
        "adcs": count,
        "axes": axes,
        "unfolds": unfolds,
        "scale": moduli.scale,
        "range": moduli.period,
        "range_middle": moduli.period * box.middle / (2 * half),
        "period": along,
        "period_across": across,
        "middle": box.middle,
        "half": half + _WORTH_A_CHANGE * model.value_sigma,
        "area": abs(np.linalg.det(cell)) if unfolds else (2 * half) ** axes,
        "least_step": steps.min(),
        "noise": model.value_sigma,
        "same_value": (_WORTH_A_CHANGE * model.value_sigma) ** 2,
        "misfit_limit": model.fit_limit,
        "one_glitch": agreeing * np.sum(outliers[:, 2:].sum(axis=1) / peaks),
    }
    for name, value in fields.items():
        board[name] = value
    per_adc = {
        "along": adcs.directions[:, 0],
        "across": adcs.directions[:, -1] * (axes - 1),
        "offset": adcs.offset,
        "step": steps,
        "per_step": 1 / steps,
        "weight": sigma**-2.0,
        "outlier_from": np.maximum(sigmas[np.argmax(others > noise, axis=1)], 3) ** 2,
        "glitches": glitches,
        "per_bin": _BINS_PER_SIGMA / sigma,
        "density": (noise + others) * steps[:, None],
    }
    for name, values in per_adc.items():
        board[name][:count] = values
    return board
