"""Refusing a board that the integer decoder cannot serve, with the nearest one that it could."""

from contextlib import suppress

from core import Calibration, InputError, Moduli
from core.arithmetic.fold_steps import whole_multiples
from core.integer.board import MOST_MULTIPLE, ExactBoard, nearest_moduli
from hil.bench import Bench
from hil.formatting import listed, si

_LEAST_CODES = 8  # in M, of a board that is proposed: a margin of two codes


def exact_board(
    bench: Bench, adcs: Calibration | None, bits: int, volts_per_code: float
) -> ExactBoard:
    """The bench's ADCs, as calibrated or else as stated, or an `InputError`."""
    if len(bench.channels) == 1:
        raise InputError(
            f"a single {bench.noun} must be followed in time, which the exported decoder does not "
            f"do; it needs a second {bench.noun}"
        )
    board = ExactBoard(_moduli_of(bench, volts_per_code), adcs or bench.stated_adcs(), bench.box)
    if (step := bench.moduli.fold_steps.max()) > (2**bits + 1) * volts_per_code:
        raise InputError(
            f"{bits} bits of {si(volts_per_code, 'V')} span {si(2**bits * volts_per_code, 'V')}, "
            f"less than the fold step of {si(step, 'V')}; check --bits and --volts-per-code"
        )
    if board.moduli.noise_margin <= volts_per_code:
        raise InputError(
            f"the noise margin, {si(board.moduli.noise_margin, 'V')}, is no more than one code; "
            f"use finer codes. {_nearest(bench, volts_per_code) if bench.is_real else ''}".strip()
        )
    if board.noise_margin <= volts_per_code:
        raise InputError(_mismatch(bench, board, volts_per_code))
    return board


def _moduli_of(bench: Bench, volts_per_code: float) -> Moduli:
    moduli = bench.moduli
    if not isinstance(moduli, Moduli):
        whole = whole_multiples(moduli.fold_steps)
        if whole and max(whole[0]) <= MOST_MULTIPLE:
            with suppress(InputError):  # they share a factor
                moduli = Moduli(*whole)
    if not isinstance(moduli, Moduli):
        raise InputError(
            "the paper's algorithm needs thresholds in the ratio of small whole numbers with no "
            f"common factor, and these are not. {_nearest(bench, volts_per_code)}"
        )
    if bench.input_limit > (limit := moduli.input_limit(bench.centered)) * (1 + 1e-9):
        larger = (
            f"A scale of {si(moduli.scale * bench.input_limit / limit * 1.001, 'V', 4)} would work"
        )
        raise InputError(
            f"max_input is beyond the {si(limit, 'V')} that single samples give, and the exported "
            "decoder does not follow a signal in time. "
            + (_nearest(bench, volts_per_code) if bench.is_real else larger)
        )
    return moduli


def _nearest(bench: Bench, volts_per_code: float) -> str:
    least = max(_LEAST_CODES * volts_per_code, 0.8 * bench.moduli.scale)
    found = nearest_moduli(bench.moduli.fold_steps, 2 * bench.box.half, least)
    if found is None or found.noise_margin <= volts_per_code:
        return "No thresholds near these would work; add a channel, or lower max_input"
    return (
        f"The nearest thresholds that would work are {_thresholds(found.fold_steps.tolist(), 6)}, "
        f"with a noise margin of {si(found.noise_margin, 'V')}"
    )


def _mismatch(bench: Bench, board: ExactBoard, volts_per_code: float) -> str:
    adcs, half = board.adcs, board.moduli.noise_margin / 2
    text = (
        f"as calibrated, the ADCs depart from exact moduli by up to {si(board.mismatch, 'V')} "
        f"within max_input, and the noise margin is {si(board.moduli.noise_margin, 'V')}. No "
        "constant can correct an error that grows with the input, or steps that differ. "
    )
    seen = (adcs.fold_step / adcs.gain).reshape(-1, adcs.axes).mean(axis=1)
    exact = board.moduli.fold_steps * (seen / board.moduli.fold_steps).mean()
    text += f"At the input, the thresholds are {_thresholds(seen.tolist(), 5)}; "
    text += f"{_thresholds(exact.tolist(), 5)} would work"
    text += "" if bench.is_real else ", with no error of phase"
    shares = (0.9**power for power in range(1, 30))
    if share := next(
        (s for s in shares if board.with_limit(s).noise_margin > max(half, volts_per_code)), 0
    ):
        text += f". So would a max_input of {si(share * bench.input_limit, 'V', 2)}"
    return text


def _thresholds(fold_steps: list[float], digits: int) -> str:
    return listed(f"±{si(step / 2, 'V', digits)}" for step in fold_steps)
