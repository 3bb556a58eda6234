"""Redoing the paper's experiments."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from hil.library import arguments
from hil.library.arguments import PathLike
from hil.storage.staging import refuse_existing, staged
from sim_backend.paper.findings import Finding

REPORT = "index.html"
TRIALS = (1000, 2_000_000)


def reproduce(
    output: PathLike | None = None,
    *,
    trials: int = 400_000,
    seed: int = 0,
    force: bool = False,
    on_finding: Callable[[Finding, float], None] | None = None,
) -> list[Finding]:
    """Redo the paper's figures and table, and test its claims, as `sradc reproduce` does.

    Args:
        output: A folder for index.html, with a plot and a CSV file of each finding.
        trials: For each point.
        seed: The same seed gives the same results.
        force: Replace files that exist.
        on_finding: Called with each finding, and the share that is done.

    Returns:
        The findings. Each has a `title`, and `claims` that say whether each `agrees`.
    """
    from sim_backend.paper import converters, estimator

    arguments.check_count("trials", trials, *TRIALS)
    arguments.check_count("seed", seed, 0)
    if folder := arguments.optional_path(output):
        folder.mkdir(parents=True, exist_ok=True)
        refuse_existing([folder / REPORT], force=force)
    experiments = (
        *(estimator.likelihood, estimator.preserving, estimator.against_two_stage),
        *(estimator.against_pairs, estimator.multiplications),
        *(converters.ranges, converters.rrse, converters.fail_rate),
    )
    findings = []
    for number, experiment in enumerate(experiments):
        findings.append(experiment(np.random.default_rng([int(seed), number]), int(trials)))
        if on_finding:
            on_finding(findings[-1], len(findings) / len(experiments))
    if folder:
        _write(folder, findings, seed, force=force)
    return findings


def _write(folder: Path, findings: list[Finding], seed: int, *, force: bool) -> None:
    from hil.report.figures import drawn, rows_of, write_csv
    from hil.report.paper_page import page

    with staged(folder / REPORT) as draft:
        for finding in findings:
            write_csv(draft.with_name(f"{finding.name}.csv"), rows_of(finding))
            if panels := finding.panels or finding.surfaces:
                drawn(panels).savefig(draft.with_name(f"{finding.name}.png"))
        draft.write_text(page(findings, seed), "utf-8")
        refuse_existing((folder / file.name for file in draft.parent.iterdir()), force=force)
