"""Adding a circuit's figures to a measurement."""

from collections.abc import Sequence
from contextlib import suppress

from core import InputError
from core.calibration.in_time import fit_stated
from core.calibration.jumps import jumps_in
from firmware_interface import RawBlock
from hil.bench import Bench
from hil.lab.circuit_figures import CIRCUIT_FIGURES, figures_by_input
from hil.lab.measurement import Measurement
from hil.stream.acquisition import runs_in


def add_circuit_figures(
    measured: Measurement, bench: Bench, blocks: Sequence[RawBlock], sample_rate: float | None
) -> None:
    """Fit the board to these readings, if their signal is slow enough, and add its figures."""
    runs = [run[: len(bench.inputs)] for run in runs_in(blocks)]
    with suppress(InputError):
        fit = fit_stated(bench.stated_adcs(), runs, jumps_in(runs), bench.expectation, bench.inputs)
        measured.adcs = figures_by_input(bench, fit.adcs, fit.shapes, sample_rate)
        for key in CIRCUIT_FIGURES:
            known = (each[key] for each in measured.adcs.values() if each[key] is not None)
            measured.figures[key] = measured.trusted[key] = max(known, default=None)
