"""The differences of inputs that some ADCs cannot tell apart at all."""

from dataclasses import replace

import numpy as np

from core.adcs import Calibration
from core.arithmetic.fold_steps import FoldSteps
from core.decoding.box import Box
from core.trust.cases import Cases

ALIKE = 0.5
"""The χ² of a difference of inputs below which the readings are taken not to show it."""

NEARLY_ALIKE = 4.0
"""The same, below which a calibration's own error can decide between two inputs."""


def periods_of(adcs: Calibration, alike: float = ALIKE) -> tuple[complex, complex]:
    """The differences of inputs that read alike: one for each axis, or none, given as 0."""
    periods = [0j, 0j]
    for axis, nominal in enumerate(adcs.moduli.period * np.array([1, 1j])[: adcs.axes]):
        periods[axis], misfit = whole_steps_near(adcs, nominal)
        if misfit > alike:
            return 0j, 0j
    return periods[0], periods[1]


def whole_steps_near(adcs: Calibration, near: complex) -> tuple[complex, float]:
    """The difference of inputs nearest `near` that is whole fold steps, and how well it fits."""
    directions, seen = adcs.directions, adcs.directions / adcs.sigma[:, None]
    folds = np.rint(directions @ [near.real, near.imag][: adcs.axes] / adcs.fold_step)
    moved = folds * adcs.fold_step / adcs.sigma
    parts = np.linalg.lstsq(seen, moved)[0]
    return complex(*parts), float(np.sum((moved - seen @ parts) ** 2))


def twins_of(adcs: Calibration, box: Box, *, unfolds: bool) -> list[complex]:
    """Differences of inputs that read alike, and that no rule for the level covers.

    A calibration's own error can favour the wrong one, however many samples are weighed. If the
    input `unfolds`, whole periods are covered.
    """
    if len(adcs.moduli) == 1 or (unfolds and not isinstance(adcs.moduli, FoldSteps)):
        return []
    reach = adcs.moduli.range / 2 if unfolds else 2 * box.half
    found = Cases(replace(adcs, offset=0 * adcs.offset), Box(0j, reach)).list_alike()
    far = found[np.abs(found) > adcs.moduli.scale]
    limit = ALIKE if unfolds else NEARLY_ALIKE  # the readings alone must place a bounded input
    return [each for each in far if whole_steps_near(adcs, each)[1] < limit]


def bound_for_wrapping(adcs: Calibration, limit: float | None) -> float | None:
    """The bound, volts, within which to decode single samples of an input of up to `limit`.

    If all of the range's copies read alike, one is enough, which is given as None.
    """
    return None if periods_of(adcs)[0] else limit
