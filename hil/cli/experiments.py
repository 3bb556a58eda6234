"""The commands that run Monte Carlo: reproduce and sweep."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from hil.cli.console import progress_bar, say, show
from hil.cli.options import METHOD_HELP, BenchArgument, Force, Plot, numbers_in

Seed = Annotated[int, typer.Option(min=0, help="The same seed gives the same results.")]
_UNITS = {"noise": "V", "amplitude": "V", "snr": "dB"}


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
    from hil.library.reproduce import REPORT, reproduce
    from sim_backend.paper.findings import Finding

    with progress_bar("Reproducing") as show_share:

        def tell(finding: Finding, share: float) -> None:
            agreeing = sum(claim.agrees for claim in finding.claims)
            say(f"{finding.title}: {agreeing} of {len(finding.claims)} claims agree")
            show_share(share)

        reproduce(folder, trials=trials, seed=seed, force=force, on_finding=tell)
    say(f"Wrote {folder / REPORT}.")


def sweep(
    bench_file: BenchArgument,
    over: Annotated[
        Literal["noise", "snr", "amplitude", "bits", "mismatch", "oversampling"],
        typer.Option(help="What to vary."),
    ] = "noise",
    values: Annotated[
        str | None,
        typer.Option(help="The values to try, as in 1mV,2mV. For snr they are dB."),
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
    from hil.library.sweep import sweep

    plot, unit = plot or output.with_suffix(".png"), _UNITS.get(over)
    with progress_bar("Sweeping") as show_share:
        found = sweep(
            bench_file,
            over,
            numbers_in("values", values, unit) if values else None,
            trials=trials,
            method=method,
            output=output,
            plot=plot,
            seed=seed,
            workers=workers,
            processes=True,
            scheduler=scheduler,
            force=force,
            on_note=lambda note: say(f"Note: {note}.", "yellow"),
            on_progress=show_share,
        )
    show(found)
    say(f"Wrote {output} and {plot}, from the simulator.")
