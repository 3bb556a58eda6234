"""What `design` writes alike for every kind of board."""

import numpy as np

from core.arithmetic.folding import Folding
from core.arrays import Floats
from core.design.demands import Demands
from hil.bench.writing import volts_text


def adc_figures(moduli: Folding, sigma: Floats) -> dict[str, object]:
    """Each pair's figures, for `--json`."""
    return {
        "fold_steps_v": moduli.fold_steps.tolist(),
        "thresholds_v": (moduli.fold_steps / 2).tolist(),
        "angles_rad": np.angle(moduli.rotations).tolist(),
        "sigma_v": sigma.tolist(),
    }


def adc_tables(moduli: Folding, sigma: Floats) -> list[dict[str, object]]:
    """The `[[adc]]` tables of a real-valued board."""
    return [
        {"input": f"CH{number}", "threshold": volts_text(step / 2), "sigma": float(f"{noise:.4g}")}
        for number, (step, noise) in enumerate(zip(moduli.fold_steps, sigma, strict=True), 1)
    ]


def source_table(demands: Demands, stimulus: str) -> dict[str, object]:
    """A `[source]` that simulates the demands."""
    settings = {key: getattr(demands, key) for key in ("peak", "noise", "bits")}
    return {"kind": "sim", "stimulus": stimulus, **settings}
