"""Monte Carlo on a simulated bench, beside the theory."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import product
from typing import TYPE_CHECKING, Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from core import FoldSteps, InputError, Moduli, make_decoder
from hil.bench import Bench
from hil.bench.devices import simulated_source, simulator_for
from hil.formatting import Line, Printable, si, table
from hil.lab import sweep as monte_carlo
from hil.lab.executors import run_in_order
from hil.lab.sweep import Quantity, Tally
from hil.library import arguments
from hil.library.arguments import BenchLike, MethodLike, PathLike, Progress, StimulusLike
from hil.library.tables import data_frame
from hil.storage.inputs import stimulus_of
from hil.storage.outputs import check_outputs, claimed
from hil.storage.staging import check_plot_name, staged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AXES = {"noise": "noise, V", "snr": "SNR, dB", "amplitude": "peak, V"}


@dataclass(frozen=True, repr=False)
class Sweep(Printable):
    """What `sweep` returns. It prints as a table.

    Attributes:
        tallies: For each method, the sums at each of the `values`.
        theory: At each value, the MLE's rate of wrong samples and its RMSE in volts.
    """

    name: str
    over: str
    values: list[float]
    tallies: dict[str, list[Tally]]
    theory: list[tuple[float, float]]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One for each method and value, with the columns of the CSV file."""
        return [
            {
                self.over: x,
                "method": method,
                "trials": tally.trials,
                "wrong": tally.wrong,
                "wrong_rate": tally.wrong_rate.value,
                "wrong_rate_low": tally.wrong_rate.low,
                "wrong_rate_high": tally.wrong_rate.high,
                "theory_wrong_rate": rate,
                "mean_p_wrong": tally.p_wrong / tally.trials,
                "suspect_rate": tally.suspect / tally.trials,
                "rmse_v": tally.rmse.value,
                "rmse_low_v": tally.rmse.low,
                "rmse_high_v": tally.rmse.high,
                "theory_rmse_v": rmse,
            }
            for x, method, tally, rate, rmse in self._points()
        ]

    def to_pandas(self) -> Any:
        """The `rows` as a DataFrame. It needs pandas."""
        return data_frame(self.rows)

    def plot(self) -> Figure:
        """Draw the wrong samples, and the error of the others."""
        from hil.report.figures import drawn
        from sim_backend.paper.findings import Curve, Panel

        def panel(title: str, label: str, attribute: str, column: int) -> Panel:
            curves = [
                Curve(method, self.values, [getattr(tally, attribute) for tally in tallies])
                for method, tallies in self.tallies.items()
            ]
            curves.append(Curve("theory", self.values, [each[column] for each in self.theory]))
            return Panel(title, _AXES.get(self.over, self.over), label, curves, log=column == 0)

        wrong = panel(f"{self.name}, simulated: wrong samples", "share", "wrong_rate", 0)
        return drawn([wrong, panel("Error of the others", "rms, V", "rmse", 1)])

    def lines(self) -> Iterator[Line]:
        axis = _AXES.get(self.over, self.over)
        rows = [(axis, "method", "wrong (95% interval)", "theory", "rmse", "theory")]
        for x, method, tally, rate, rmse in self._points():
            wrong = str(tally.wrong_rate), "–" if math.isnan(rate) else f"{rate:.4g}"
            rows.append((f"{x:g}", method, *wrong, si(tally.rmse.value, "V"), si(rmse, "V")))
        return table(rows)

    def _points(self) -> Iterator[tuple[float, str, Tally, float, float]]:
        for method, tallies in self.tallies.items():
            for x, tally, theory in zip(self.values, tallies, self.theory, strict=True):
                yield x, method, tally, *theory


def sweep(
    bench: BenchLike,
    over: Quantity = "noise",
    values: ArrayLike | None = None,
    *,
    trials: int = 200_000,
    method: MethodLike | Sequence[MethodLike] | None = None,
    stimulus: StimulusLike | None = None,
    output: PathLike | None = None,
    plot: PathLike | None = None,
    seed: int = 0,
    workers: int | None = None,
    processes: bool = False,
    scheduler: str | None = None,
    force: bool = False,
    on_note: Callable[[str], None] | None = None,
    on_progress: Progress | None = None,
) -> Sweep:
    """Simulate and decode a bench at each value of one quantity, as `sradc sweep` does.

    Args:
        bench: As for `decode`. It is simulated, whatever its source is.
        over: What to vary. "snr" is the signal's mean power over each ADC's noise, in dB.
        values: Volts for "noise" and "amplitude". Default: from where it works to where it fails.
        trials: Samples for each point.
        method: One or several, each as for `decode`.
        stimulus: As for `simulate`.
        output, plot: Also write the table to this .csv file, and draw it in this file.
        seed: The same seed gives the same results, however the work is shared.
        workers: How many share the work. Default: one for each core.
        processes: Whether they are processes instead of threads. That is faster on many cores, but
            a script must then call this under `if __name__ == "__main__"`.
        scheduler: A Dask scheduler's address, to use its workers.
        force: Replace files that exist.
        on_note, on_progress: Called with each note, and with the share that is done.

    Raises:
        InputError: An argument or the bench was refused. Nothing has been written.
    """
    read = {"the bench file": arguments.files_in(bench)}
    bench = arguments.playing(arguments.as_bench(bench), stimulus)
    read["the stimulus"] = stimulus_of(bench)
    output, plot = arguments.optional_path(output), arguments.optional_path(plot)
    written = [path for path in (output, plot and check_plot_name(plot)) if path]
    if output and output.suffix.lower() != ".csv":
        raise InputError(f"{output}: the name of the output must end in .csv")
    check_outputs(written, read, force=force)
    arguments.check_count("trials", trials, 1)
    arguments.check_count("seed", seed, 0)
    arguments.check_count("workers", 1 if workers is None else workers, 1)
    xs, methods = _values(bench, over, values), _methods(bench, method)
    points = [monte_carlo.bench_at(bench, over, x, m, int(seed)) for m, x in product(methods, xs)]
    simulator_for(points[0])
    if on_note:
        for note in _notes(bench):
            on_note(note)

    tallies, jobs = [Tally()] * len(points), monte_carlo.batches(points, int(trials))
    for index, tally in run_in_order(
        monte_carlo.run_batch, jobs, workers=workers, processes=processes, scheduler=scheduler
    ):
        tallies[index] += tally
        if on_progress:
            on_progress((index + tallies[index].trials / trials) / len(points))
    by_method = {str(m): tallies[n * len(xs) :][: len(xs)] for n, m in enumerate(methods)}
    found = Sweep(bench.name, over, xs, by_method, [*map(monte_carlo.predicted, points[: len(xs)])])
    with claimed(written, read, force=force), ExitStack() as stack:
        if output:
            from hil.report.figures import write_csv

            rows = [list(found.rows[0]), *(list(row.values()) for row in found.rows)]
            write_csv(stack.enter_context(staged(output)), rows)
        if plot:
            found.plot().savefig(stack.enter_context(staged(plot)))
    return found


def _values(bench: Bench, over: Quantity, values: ArrayLike | None) -> list[float]:
    if over not in get_args(Quantity):
        raise InputError(f"over must be one of {', '.join(get_args(Quantity))}, not {over!r}")
    if values is None:
        return monte_carlo.default_values(bench, over)
    numbers = np.ravel(values)
    if numbers.dtype.kind not in "iuf" or not len(numbers) or not np.isfinite(numbers).all():
        raise InputError(f"values must be one or more finite numbers, not {values!r}")
    return [float(number) for number in numbers]


def _methods(bench: Bench, given: MethodLike | Sequence[MethodLike] | None) -> list[str]:
    methods: list[str] = []
    listed: Sequence[Any] = given if isinstance(given, list | tuple) else [given]
    for each in dict.fromkeys(listed or [None]):
        methods.append(method := arguments.as_method(each or bench.method, taken=methods))
        # So that a fault shows here, and not in a worker.
        bench.check_method(method, calibrated=False)
        if isinstance(moduli := bench.moduli, Moduli):
            make_decoder(method, moduli, moduli.scale)
    return methods


def _notes(bench: Bench) -> Iterator[str]:
    if simulated_source(bench).circuit_table:
        yield "each batch of samples learns its own circuit"
    elif bench.calibration or bench.self_calibrate:
        yield "the calibration is not used, because it does not describe the simulated boards"
    if bench.source and bench.source.kind != "sim":
        yield (
            f"this sweep simulates the board, and does not use its {bench.source.kind} source. "
            "To test the board itself, use `sradc verify`"
        )
    if isinstance(bench.moduli, FoldSteps) and not bench.beyond_range:
        yield "for these thresholds the theory is only a guide"
