"""The commands that run Monte Carlo: reproduce and sweep."""

import math
from contextlib import ExitStack
from itertools import product
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import typer
from rich.table import Table

from core import FoldSteps, InputError, Moduli, make_decoder
from hil.bench import load_bench
from hil.bench.devices import simulated_source, simulator_for
from hil.cli.console import out, progress_bar, say
from hil.cli.options import METHOD_HELP, BenchArgument, Force, Plot, numbers_in
from hil.formatting import si
from hil.storage.inputs import stimulus_of
from hil.storage.outputs import check_outputs, claimed
from hil.storage.staging import check_plot_name, refuse_existing, staged

Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same results.")]
_REPORT = "index.html"
_AXES = {
    "oversampling": "oversampling",
    "noise": "noise, V",
    "amplitude": "peak, V",
    "bits": "bits",
    "mismatch": "mismatch",
}
_SWEEP_COLUMNS = (
    *("method", "trials", "wrong", "wrong_rate", "wrong_rate_low", "wrong_rate_high"),
    *("theory_wrong_rate", "mean_p_wrong", "suspect_rate"),
    *("rmse_v", "rmse_low_v", "rmse_high_v", "theory_rmse_v"),
)


def reproduce(
    folder: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")
    ],
    trials: Annotated[
        int, typer.Option(min=1000, max=2_000_000, help="Trials for each point.")
    ] = 400_000,
    seed: Seed = 0,
    force: Force = False,
) -> None:
    """Redo the paper's figures and table, and test its claims."""
    from hil.report.figures import draw, rows_of, write_csv
    from hil.report.paper_page import page
    from sim_backend.paper import converters, estimator

    experiments = (
        *(estimator.likelihood, estimator.preserving, estimator.against_two_stage),
        *(estimator.against_pairs, estimator.multiplications),
        *(converters.ranges, converters.rrse, converters.fail_rate),
    )
    folder.mkdir(parents=True, exist_ok=True)
    refuse_existing([folder / _REPORT], force=force)
    findings = []
    with staged(folder / _REPORT) as draft, progress_bar("Reproducing") as show:
        for number, experiment in enumerate(experiments):
            finding = experiment(np.random.default_rng([seed, number]), trials)
            findings.append(finding)
            write_csv(draft.with_name(f"{finding.name}.csv"), rows_of(finding))
            if panels := finding.panels or finding.surfaces:
                draw(draft.with_name(f"{finding.name}.png"), panels)
            agreeing = sum(claim.agrees for claim in finding.claims)
            say(f"{finding.title}: {agreeing} of {len(finding.claims)} claims agree")
            show((number + 1) / len(experiments))
        draft.write_text(page(findings, seed), "utf-8")
        refuse_existing((folder / file.name for file in draft.parent.iterdir()), force=force)
    say(f"Wrote {folder / _REPORT}.")


def sweep(
    bench_file: BenchArgument,
    over: Annotated[
        Literal["noise", "amplitude", "bits", "mismatch", "oversampling"],
        typer.Option(help="What to vary."),
    ] = "noise",
    values: Annotated[
        str | None,
        typer.Option(help="The values to try, separated by commas; volts for noise and amplitude."),
    ] = None,
    trials: Annotated[int, typer.Option(min=1, help="Samples for each point.")] = 200_000,
    method: Annotated[
        list[str] | None, typer.Option(help=f"{METHOD_HELP} May be repeated.")
    ] = None,
    output: Annotated[Path, typer.Option("--output", "-o", help="The CSV file.")] = Path(
        "sweep.csv"
    ),
    plot: Plot = None,
    seed: Seed = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, help="The number of workers. Default: one for each core.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler's address.")] = None,
    force: Force = False,
) -> None:
    """Run Monte Carlo on a bench, and set it beside the theory. The plot goes beside the CSV."""
    from hil.lab import sweep as monte_carlo
    from hil.lab.executors import run_in_order
    from hil.report.figures import draw, write_csv
    from sim_backend.paper.findings import Curve, Panel

    bench, plot = load_bench(bench_file), check_plot_name(plot or output.with_suffix(".png"))
    if output.suffix.lower() != ".csv":
        raise InputError(f"{output}: the name of the output must end in .csv")
    read = {"the bench file": [bench_file], "the stimulus": stimulus_of(bench)}
    check_outputs([output, plot], read, force=force)
    unit = "V" if over in ("noise", "amplitude") else None
    xs = numbers_in("values", values, unit) if values else monte_carlo.default_values(bench, over)
    methods = list(dict.fromkeys(method or [bench.method]))
    for name in methods:  # so that a fault shows here, and not in a worker
        bench.check_method(name, calibrated=False)
        if isinstance(moduli := bench.moduli, Moduli):
            make_decoder(name, moduli, moduli.scale)
    cases = list(product(methods, xs))
    points = [monte_carlo.bench_at(bench, over, x, name, seed) for name, x in cases]
    simulator_for(points[0])
    if simulated_source(bench).circuit_table:
        say("Note: each batch of samples learns its own circuit.", "dim")
    elif bench.calibration or bench.self_calibrate:
        say(
            "Note: the calibration is not used, because it does not describe the simulated boards.",
            "dim",
        )

    if bench.source and bench.source.kind != "sim":
        say(
            f"This sweep simulates the board, and does not use its {bench.source.kind} source. "
            "To test the board itself, use `sradc verify`.",
            "yellow",
        )
    if isinstance(bench.moduli, FoldSteps) and not bench.beyond_range:
        say("Note: for these thresholds the theory is only a guide.", "dim")

    tallies, done = [monte_carlo.Tally()] * len(points), 0
    with progress_bar("Sweeping") as show:
        jobs = monte_carlo.batches(points, trials)
        for index, tally in run_in_order(
            monte_carlo.run_batch, jobs, workers=workers, scheduler=scheduler
        ):
            tallies[index] += tally
            done += tally.trials
            show(done / (trials * len(points)))

    theory = [monte_carlo.predicted(point) for point in points[: len(xs)]]
    rows: list[tuple[object, ...]] = [(over, *_SWEEP_COLUMNS)]
    table = Table(
        _AXES[over], "method", "wrong (95% interval)", "theory", "rmse", "theory", box=None
    )
    for (name, x), tally, (rate, rmse) in zip(cases, tallies, theory * len(methods), strict=True):
        wrong, error = tally.wrong_rate, tally.rmse
        shares = (tally.p_wrong / trials, tally.suspect / trials)
        counted = (x, name, trials, tally.wrong, wrong.value, wrong.low, wrong.high, rate)
        rows.append((*counted, *shares, error.value, error.low, error.high, rmse))
        table.add_row(
            f"{x:g}",
            name,
            str(wrong),
            "–" if math.isnan(rate) else f"{rate:.4g}",
            si(error.value, "V"),
            si(rmse, "V"),
        )
    out.print(table)

    def panel(title: str, label: str, attribute: str, column: int) -> Panel:
        ys = [getattr(tally, attribute) for tally in tallies]
        curves = [Curve(name, xs, ys[i * len(xs) :][: len(xs)]) for i, name in enumerate(methods)]
        curves.append(Curve("theory", xs, [each[column] for each in theory]))
        return Panel(title, _AXES[over], label, curves, log=column == 0)

    panels = [
        panel(f"{bench.name}, simulated: wrong samples", "share", "wrong_rate", 0),
        panel("Error of the others", "rms, V", "rmse", 1),
    ]
    with claimed([output, plot], read, force=force), ExitStack() as stack:
        write_csv(stack.enter_context(staged(output)), rows)
        draw(stack.enter_context(staged(plot)), panels)
    say(f"Wrote {output} and {plot}, from the simulator.")
