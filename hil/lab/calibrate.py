"""Select the samples for a calibration, and report its result."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from core import CalibratedDecoder, Calibration, Flag, InputError
from core.arrays import Floats
from core.calibration.fitting import Measurement
from firmware_interface import RawBlock
from hil.bench import Bench
from hil.formatting import si
from hil.lab.check import clipped_share

_TOLERATED_CLIPPING = 0.002
_TRIALS = 100_000


def unbroken_readings(blocks: Sequence[RawBlock], names: Sequence[str]) -> Floats:
    """The longest run of readings without a gap or a missing sample. Refuse a clipped one."""
    breaks = [0, *(i for i, block in enumerate(blocks) if i and block.resumes), len(blocks)]
    runs = (RawBlock.join(blocks[a:b]) for a, b in pairwise(breaks))
    run = max(runs, key=lambda run: run.count)
    flagged = run.flag_bytes & Flag.CLIPPED.value != 0
    whole = np.isfinite(run.volts).all(axis=0)
    shares = (
        [clipped_share(row[whole], flagged[whole]) for row in run.volts] if whole.any() else [0]
    )
    if (share := max(*shares, flagged.mean())) > _TOLERATED_CLIPPING:
        where = names[int(np.argmax(shares))] if max(shares) else "an input"
        raise InputError(
            f"{where} is clipped in {share:.1%} of the capture; "
            "set the instrument's range wider than the fold step"
        )
    edges = np.concatenate([[-1], np.flatnonzero(~whole), [run.count]])
    longest = np.diff(edges).argmax()
    return run.volts[:, edges[longest] + 1 : edges[longest + 1]]


def expected_wrong_rate(bench: Bench, adcs: Calibration) -> float:
    """The calibrated decoder's mean `p_wrong`, for Gaussian noise and any input within bounds."""
    rng, limit = np.random.default_rng(0), bench.input_limit
    parts = rng.uniform(-limit if bench.centered else 0, limit, (adcs.axes, _TRIALS))
    noise = adcs.sigma[:, None] * rng.standard_normal((len(adcs.sigma), _TRIALS))
    volts = (adcs.directions @ parts + adcs.offset[:, None] + noise) % adcs.fold_step[:, None]
    decoder = CalibratedDecoder(adcs, bench.max_input, bench.centered)
    return float(decoder.decode_adcs(volts).p_wrong.mean())


def findings(bench: Bench, measured: Measurement) -> Iterator[str]:
    """Sentences on what the calibration means for this bench."""
    adcs, limit = measured.calibration, bench.input_limit
    safe = adcs.plain_limit()
    if safe >= limit:
        yield f"The plain decoder is safe for every input within ±{si(limit, 'V')}."
    elif safe > 0:
        yield f"The plain decoder is safe up to ±{si(safe, 'V')}; beyond that, use --calibration."
    else:
        yield "The plain decoder is not safe at any input; use --calibration."
    rate = expected_wrong_rate(bench, adcs)
    chance = f"{rate:.1g}" if rate >= 1e-6 else "less than 1e-06"
    advice = " A lower max_input makes that smaller." if rate > 1e-4 else ""
    yield f"Calibrated, its noise makes {chance} of samples wrong at ±{si(limit, 'V')}.{advice}"
    if bent := [
        n for n, table in zip(bench.inputs, adcs.linearity, strict=True) if table is not None
    ]:
        yield f"Not linear, and corrected by a table: {', '.join(bent)}."
    if measured.tones[0].outliers.max() > 1e-3:
        yield "There are glitches. To correct them, set bandwidth or add a spare pair."
    if "skew" not in measured.uncertainty:
        yield "One tone cannot tell skew from phase; a second capture at another frequency can."
        return
    rest = np.abs(adcs.skew - adcs.delays)
    if np.any(rest > 4 * measured.uncertainty["skew"]):
        harmless = bench.scale / 8 / (limit * rest.max()) / (2 * np.pi)
        yield (
            f"Skew of whole samples is corrected. Up to {rest.max():.3f} of a sample is left, "
            f"which harms a full-size input above {harmless:.2g} of the sample rate."
        )
    else:
        yield "Skew of whole samples is corrected, and no more is left."
