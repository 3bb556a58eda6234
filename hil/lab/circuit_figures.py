"""What a board's designer wants to know of each ADC: its steps, its overlap and its folds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from core import Calibration
from hil.bench import Bench

if TYPE_CHECKING:
    from core.calibration.settling import FoldShape

CIRCUIT_FIGURES = ("step_error_v", "overlap_v", "settling_s", "overshoot_percent")
"""Each is that of the ADC in which it is largest."""


def figures_by_input(
    bench: Bench, adcs: Calibration, shapes: Sequence[FoldShape], sample_rate: float | None
) -> dict[str, dict[str, Any]]:
    """The figures of each ADC that has a mean fold."""
    return {
        bench.inputs[row]: _figures(adcs, row, shape, sample_rate)
        for row, shape in enumerate(shapes)
    }


def _figures(
    adcs: Calibration, row: int, shape: FoldShape, sample_rate: float | None
) -> dict[str, Any]:
    """Those of one ADC. Step i leads from the count `first_count` + i to the next."""
    circuit, stated = adcs.circuits[row], adcs.moduli.fold_steps[row // adcs.axes]
    errors = adcs.fold_step[row] + np.diff(circuit.deviations) - stated
    return {
        "step_error_v": float(np.abs(errors).max()) if len(errors) else None,
        "overlap_v": float(2 * circuit.trip - adcs.fold_step[row]),
        "settling_s": shape.settling / sample_rate if sample_rate else None,
        "overshoot_percent": 100 * shape.overshoot,
        "first_count": circuit.first,
        "step_errors_v": errors.tolist(),
        "fold_samples": shape.offsets.tolist(),
        "fold_shape": shape.done.round(5).tolist(),
    }
