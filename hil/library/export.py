"""Writing a bench's decoder for an FPGA or a microcontroller."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

from core import InputError
from core.integer.board import ExactBoard
from core.integer.decoder import IntegerDecoder, integer_decoder
from core.integer.vectors import any_codes, sound_codes
from hil.bench import Bench
from hil.export.files import FILES, latency_of, texts
from hil.export.fitness import exact_board
from hil.formatting import listed, plain, si
from hil.library import arguments
from hil.library.arguments import BenchLike, CalibrationLike, PathLike
from hil.storage.outputs import claimed
from hil.storage.staging import staged

MOST_BITS = 24
_COMPARED = 30_000  # samples for the rounding error
_VECTORS = (1500, 500)  # of sound codes, and of any
_LEFT_OUT = "Left out: tracking in time, tables of levels, and p_wrong."
_NOISY_SIGMAS = 3.0  # in the margin; with fewer, some samples in a hundred thousand are wrong


@dataclass(frozen=True, repr=False)
class Export:
    """What `export` has made. It prints as a table.

    Attributes:
        decoder: The bit-true model. Its `decode` takes (ADCs, n) codes.
        latency: Clock cycles of the Verilog pipeline.
        rounding_error: The largest against the floating-point decoder, in codes.
        noise_margin: Volts, less what the calibrated errors take up.
    """

    decoder: IntegerDecoder
    latency: int
    rounding_error: float
    noise_margin: float
    notes: list[str]
    files: list[Path]

    def __repr__(self) -> str:
        decoder = self.decoder
        widths = (
            f"codes {decoder.inputs[0].bits}, fraction of M {decoder.fraction_bits}, widest "
            f"{max(word.bits for word in decoder.words)}, result "
            f"{max(word.bits for word in decoder.values)} bits"
        )
        rows = {
            "word lengths": widths,
            "result's unit": si(decoder.volts_per_unit, "V", 6),
            "latency": f"{self.latency} cycles, at one sample a clock",
            "rounding error": f"{self.rounding_error:.2f} codes at most, in {_COMPARED:,} samples",
            "noise margin": si(self.noise_margin, "V"),
        }
        lines = [f"{label:<16}{text}" for label, text in rows.items()]
        return plain("\n".join([*lines, _LEFT_OUT, *(f"Note: {note}." for note in self.notes)]))


def export(
    bench: BenchLike,
    *,
    bits: int,
    volts_per_code: float,
    output: PathLike | None = None,
    calibration: CalibrationLike | None = None,
    force: bool = False,
) -> Export:
    """Make the paper's decoder in integer arithmetic, as `sradc export` does.

    Args:
        bench, calibration: As for `decode`.
        bits: Of each ADC's signed codes.
        volts_per_code: A reading is its code times this.
        output: A folder for the C, the Verilog, the Python model, and their tests.
        force: Replace those files if they exist.

    Raises:
        InputError: The decoder cannot serve this board. The message says what would work.
    """
    arguments.check_count("bits", bits, 2, MOST_BITS)
    if not 0 < volts_per_code < math.inf:
        raise InputError(f"volts_per_code must be a positive number, not {volts_per_code}")
    bits, read = int(bits), {"the bench file": arguments.files_in(bench)}
    bench = arguments.as_bench(bench)
    read["the calibration"] = arguments.files_in(calibration, bench.calibration)
    file = arguments.as_calibration(calibration, bench)
    board = exact_board(bench, file.calibration(bench) if file else None, bits, volts_per_code)
    decoder = integer_decoder(board, bits, volts_per_code)
    codes = sound_codes(board, bits, volts_per_code, _COMPARED)[0]
    error = np.abs(decoder.volts(codes) - board.decode(codes * volts_per_code)).max()
    paths = [Path(output) / name for name in FILES] if output else []
    if output:
        if Path(output).is_file():
            raise InputError(f"{output} is a file; the decoder's files need a folder")
        Path(output).mkdir(parents=True, exist_ok=True)
        vectors = np.hstack([codes[:, : _VECTORS[0]], any_codes(len(codes), bits, _VECTORS[1])])
        written = texts(decoder, _about(bench, board), volts_per_code, vectors)
        with claimed(paths, read, force=force), staged(paths[0]) as draft:
            for name, text in written.items():
                draft.with_name(name).write_text(text, "ascii", newline="\n")
    notes = list(_notes(bench, board, is_calibrated=bool(file)))
    return Export(
        decoder, latency_of(decoder), error / volts_per_code, board.noise_margin, notes, paths
    )


def _about(bench: Bench, board: ExactBoard) -> list[str]:
    return [
        f"The decoder for the bench {bench.name}, written by sradc {version('sradc')}.",
        "It is the fast MLE C-CRT of Li, Sun, Liao and Xia, whose theorems the comments name.",
        f"Moduli {board.moduli}; M is {board.moduli.scale:.9g} V.",
        f"The codes are those of {listed(bench.inputs)}, in that order.",
        _LEFT_OUT,
    ]


def _notes(bench: Bench, board: ExactBoard, *, is_calibrated: bool) -> Iterator[str]:
    adcs = board.adcs
    if bench.self_calibrate and not is_calibrated:
        yield "it cannot calibrate itself; give --calibration, or it takes the ADCs to be exact"
    if np.abs(adcs.skew).max() > 0.05:
        yield f"the ADCs are up to {np.ptp(adcs.skew):.2g} samples apart; align their codes first"
    if adcs.circuits:
        yield "a reading within a fold can give a wrong sample, which the flag may miss"
    is_known = is_calibrated or all(channel.sigma for channel in bench.channels)
    if is_known and board.noise_margin < _NOISY_SIGMAS * adcs.sigma.max():
        yield f"noise of {si(adcs.sigma.max(), 'V')} is large for that margin; expect wrong samples"
