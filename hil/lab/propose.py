"""Working out, from a capture alone, what real-valued board it is from.

There are three ways, each for a faster signal than the one before: count the folds in time, let the
tracker follow each channel, or compare the channels sample by sample.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from core import Calibration, FoldSteps, InputError
from core.arithmetic.single import SingleFold
from core.arrays import Floats
from core.calibration.circuit_following import MOST_SAMPLES
from core.calibration.in_time import CircuitFit, fit_in_time
from core.calibration.jumps import Jumps, by_liveliness, jumps_in
from core.checking.edges import LEAST_READINGS
from core.decoding.box import Box, Expectation
from hil.bench.loading import check_bench
from hil.formatting import listed, si
from hil.lab.decoding import decode_runs, values_of
from hil.lab.facts import Facts, Proposal
from hil.lab.proposal import bound_for, choices, reference_among, rounded_threshold
from hil.lab.propose_blind import propose_blind
from hil.lab.propose_tracked import propose_tracked

_LEAST_SWING = 0.2  # fold steps; a square wave jumps as folds do, but unfolds to a constant
_COMPARED = 1 << 16  # samples in which a reference is looked for
_NEAR = 0.15  # of a stated threshold


def propose(names: list[str], runs: list[Floats], facts: Facts) -> Proposal:
    """Find the board behind runs of (channels, n) readings, or say why that is not possible."""
    if (count := sum(run.shape[1] for run in runs)) < 2 * LEAST_READINGS:
        raise InputError(f"it has {count} samples, and at least 512 are needed")
    if len(facts.thresholds or ()) > len(names):
        raise InputError(f"it has {len(names)} channels, which is fewer than the thresholds")
    runs = _liveliest(runs)
    jumps = {row: j for row, j in enumerate(jumps_in(runs)) if j and j.swing > _LEAST_SWING}
    counted = _by_counting(names, runs, jumps, facts)
    if counted and (len(counted.thresholds) > 1 or len(names) <= 1 + bool(counted.reference)):
        return counted
    if not counted and len(jumps) > 1 and any(each.needs_a_circuit for each in jumps.values()):
        seen = listed(f"{names[row]} at ±{si(j.step / 2, 'V')}" for row, j in jumps.items())
        raise InputError(f"these fold: {seen}. But they do not show one signal")
    problems = []
    for way, volts in ((propose_tracked, max(runs, key=np.size)), (propose_blind, np.hstack(runs))):
        try:
            found = way(names, volts, facts)
        except InputError as problem:
            problems.append(problem)
        else:
            return counted if counted and len(found.thresholds) == 1 else found
    if counted:
        return counted
    raise problems[0 if facts.bandwidth or len(names) == 1 else -1]


def _liveliest(runs: list[Floats]) -> list[Floats]:
    """As many samples as a fit takes, from where the signal moves most."""
    if sum(run.shape[1] for run in runs) <= MOST_SAMPLES:
        return runs
    parts = by_liveliness(runs, MOST_SAMPLES)
    ends = np.cumsum([part.shape[1] for part in parts])
    return parts[: int(np.searchsorted(ends, MOST_SAMPLES)) + 1]


def _by_counting(
    names: list[str], runs: list[Floats], jumps: dict[int, Jumps], facts: Facts
) -> Proposal | None:
    """The board, if the signal is slow enough to count the folds of its channels in time."""
    steps = np.array([jumps[row].step if row in jumps else 0.0 for row in range(len(names))])
    for rows in choices(list(jumps), steps) if jumps else ():
        stated = facts.thresholds or steps[rows] / 2
        if len(stated) != len(rows) or np.abs(steps[rows] / stated / 2 - 1).max() > _NEAR:
            continue
        with suppress(InputError):
            own = [run[rows] for run in runs]
            fit = _fit(own, [jumps[row] for row in rows], facts)
            found = facts.thresholds or map(rounded_threshold, fit.adcs.fold_step)
            thresholds = dict(zip((names[row] for row in rows), found, strict=True))
            peak = max(abs(corner.real) for corner in fit.corners)
            bound = facts.max_input or bound_for(peak, list(thresholds.values()))
            reference = None
            if len(rows) < len(names):
                adcs = [{"input": name, "threshold": each} for name, each in thresholds.items()]
                bench = check_bench({"adc": adcs, "max_input": bound}, "")
                shown = by_liveliness(runs, _COMPARED)[0]
                decoded = decode_runs(bench, [shown[rows]], replace(fit.adcs, moduli=bench.moduli))
                reference = reference_among(names, shown, thresholds, values_of(decoded))
            return Proposal(thresholds, bound, reference)
    return None


def _fit(runs: list[Floats], jumps: list[Jumps], facts: Facts) -> CircuitFit:
    steps, swing = np.array([each.step for each in jumps]), max(j.swing * j.step for j in jumps)
    half = facts.max_input or abs(facts.signal_mean or 0) + 2 * swing + steps.max()
    folding = SingleFold(steps[0]) if len(steps) == 1 else FoldSteps(steps, steps.max())
    start = Calibration.nominal(folding, folding.scale, real=True)
    input_ = Expectation.of(Box(0j, half), facts.signal_mean, beyond_range=True)
    return fit_in_time(start, runs, jumps, input_)
