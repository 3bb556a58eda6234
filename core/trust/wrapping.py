"""Values that the exact CRT has wrapped to the far side of its range."""

import numpy as np

from core.arrays import Complexes, Singles
from core.compiling import compiled


@compiled(inline="always")
def _reach(z: complex) -> float:
    return max(abs(z.real), abs(z.imag))


@compiled(error_model="numpy")
def settle_wraps(
    values: Complexes,
    p_wrong: Singles,
    middle: complex,
    half: float,
    margin: float,
    period: complex,
) -> None:
    """Choose, in place, among the inputs that differ by multiples of `period`, which is MΓ.

    They all give the same readings. A value outside the box moves to the one inside, if there is
    one. Noise can carry a value `margin` across an edge. If two then lie inside, each is as
    likely as the other.
    """
    near_an_edge = 0  # counted first, in a loop that the compiler can vectorise
    for n in range(len(values)):
        near_an_edge += (abs(values[n].real - middle.real) > half - margin) | (
            abs(values[n].imag - middle.imag) > half - margin
        )
    for n in range(len(values) if near_an_edge else 0):
        away = values[n] - middle
        if not _reach(away) > half - margin:
            continue
        turns = away / period
        wraps = complex(np.rint(turns.real), np.rint(turns.imag))
        if _reach(away) > half + margin:
            if _reach(away - wraps * period) > half + margin:
                continue
            values[n] -= wraps * period
            away -= wraps * period
        for step in (period, -period, 1j * period, -1j * period):
            if _reach(away + step) <= half + margin:
                p_wrong[n] = max(p_wrong[n], 0.5)
