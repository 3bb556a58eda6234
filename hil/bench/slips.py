"""Saying which slip in a bench file, or on the bench, would explain the outputs' edges."""

from collections.abc import Iterable

import numpy as np

from core.checking.slips import FACTORS, Offsets, Slip, WrongWidth
from hil.bench.board import Board
from hil.formatting import listed, si

HOW_TO_CALIBRATE = "add self_calibrate = true to the bench file, or run `sradc calibrate`"

_TENS = {
    10: "the scope is probably set for a 10x probe, but has a plain cable",
    0.1: "a 10x probe is probably used, but the scope is set to 1x",
    1000: "the readings are probably in mV and taken for V (for a file, give --unit mV)",
    0.001: 'the bench file probably gives mV for V (write the unit, as in "141 mV")',
}


def describe_slip(slip: Slip, board: Board) -> str:
    """One or two sentences, without the last full stop."""
    return _offsets(slip, board) if isinstance(slip, Offsets) else _widths(slip, board)


def _offsets(slip: Offsets, board: Board) -> str:
    each = (
        f"{'+' * (offset > 0)}{si(offset, 'V', 2)} on {name}"
        for name, offset in zip(board.inputs, slip.offsets, strict=True)
    )
    return (
        f"the outputs' edges show offsets of {listed(each)}, which can shift the result by "
        f"{si(slip.shift, 'V', 2)}. To remove them, {HOW_TO_CALIBRATE}"
    )


def _widths(slip: WrongWidth, board: Board) -> str:
    steps = np.repeat(board.moduli.fold_steps, len(board.channels[0].inputs))[list(slip.rows)]
    names = listed(board.inputs[row] for row in slip.rows)
    seen = (
        f"{names} {'folds' if len(slip.rows) == 1 else 'fold'} over {_volts(slip.widths)} from "
        f"edge to edge, not {_volts(steps)} as the bench file states"
    )
    if slip.exchanged:
        return f"{seen}; they are probably exchanged"
    if slip.factor is None:
        return f"{seen}; check the {'thresholds' if board.adc else 'scale and the moduli'}"
    halves, tens = FACTORS[slip.factor]
    causes = [_TENS[tens]] if tens != 1 else []
    if halves == 2:
        causes.append(
            "the threshold was probably taken for the fold step, which is twice as much "
            "(or a 50 Ω output has no 50 Ω load)"
        )
    elif halves != 1:
        causes.append(
            "the fold step was probably taken for the threshold, which is half as much "
            "(or a 50 Ω load halves the output)"
        )
    size = {2: "twice", 0.5: "half"}.get(slip.factor, f"{slip.factor:g} times")
    return f"{seen}. That is {size} as much: {', and '.join(causes)}"


def _volts(voltages: Iterable[float]) -> str:
    return listed(si(voltage, "V") for voltage in voltages)
