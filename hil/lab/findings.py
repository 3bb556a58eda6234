"""Sentences on what a calibration means for its bench, and on what it could not determine."""

from collections.abc import Iterator

import numpy as np

from core import Moduli
from core.analysis.alignment import Alignment
from core.calibration.absolute import Absolute
from core.calibration.measurement import MeasuredAdcs
from core.calibration.verifying import expected_wrong_rate
from core.decoding.box import Box
from hil.bench import Bench
from hil.formatting import listed, si

_TRIALS = 100_000


PREDICTED = "The signal is too fast to count its folds, so only the mean fold step was measured."


def counted(explained: float) -> str:
    """How a fit in time did."""
    return (
        f"The folds were counted in time. The fit explains {explained:.1%} of the settled readings."
    )


def verified(explained: float) -> str:
    """How the fit did on the samples that were held out."""
    return f"Verified: the fit explains {explained:.0%} of the samples kept for testing it."


def without_reference(bench: Bench) -> str:
    """What only a reference could show."""
    shared = "gain" if bench.is_real else "gain, phase and I/Q imbalance"
    return f"Not determined: the {shared} that all ADCs share. A reference would show that."


def with_reference(bench: Bench, fit: Alignment, absolute: Absolute) -> str:
    """What the reference has shown, and what it has not."""
    delay = f"is {fit.delay:z.2f} samples late" if fit.delay_known else "is taken to have no delay"
    seen = (
        f"The reference on {listed(bench.reference)} reads {fit.mean_gain:.4g} times the ADCs' "
        f"mean, and {delay}."
    )
    if not absolute.gain:
        gain = (
            "Gain stays relative, because that looks like the reference's own gain; if it is not, "
            "state reference_gain."
        )
    else:
        gain = "Gain is now absolute."
    if absolute.phase:
        return f"{seen} {gain}" + ("" if bench.is_real else " Phase is now absolute.")
    if bench.is_real:
        return f"{seen} {gain} It is inverted."
    return (
        f"{seen} {gain} Phase stays relative, because the reference has too much phase shift or "
        "delay."
    )


def findings(bench: Bench, measured: MeasuredAdcs) -> Iterator[str]:
    """Sentences on what the calibration means for this bench."""
    adcs, limit = measured.calibration, bench.input_limit
    if adcs.circuits:
        yield from _on_circuits(bench, measured)
    if measured.shapes or len(bench.channels) == 1:
        return
    box = Box.of(adcs.moduli, adcs.axes, bench.max_input, bench.centered)
    if isinstance(bench.moduli, Moduli) and not (bench.beyond_range or adcs.circuits):
        yield _on_the_plain_decoder(adcs.plain_limit(), limit)
    if bench.beyond_range:
        limit = adcs.moduli.input_limit(bench.centered)
        box = Box.of(adcs.moduli, adcs.axes, limit, bench.centered)
    rate = expected_wrong_rate(adcs, box, _TRIALS)
    chance = f"{rate:.1g}" if rate >= 1e-6 else "less than 1e-06"
    advice = " A lower max_input reduces it." if rate > 1e-4 else ""
    yield (
        f"With this calibration, the expected rate of wrong samples from noise is {chance}, for "
        f"inputs within ±{si(limit, 'V')}.{advice}"
    )
    if bent := [
        n for n, table in zip(bench.inputs, adcs.linearity, strict=True) if table is not None
    ]:
        yield f"Not linear, and corrected by a table: {', '.join(bent)}."
    if measured.glitches.max() > 1e-3:
        yield f"There are glitches. To correct them, oversample or add a spare {bench.noun}."
    yield from _on_skew(bench, measured) if measured.tones else _on_a_blind_fit(bench, measured)


def _on_the_plain_decoder(safe: float, limit: float) -> str:
    if safe >= limit:
        return (
            "Even without this calibration, decoding is safe for every input within "
            f"±{si(limit, 'V')}."
        )
    if safe > 0:
        return (
            f"Without this calibration, decoding is safe up to ±{si(safe, 'V')}; beyond that, use "
            "--calibration."
        )
    return "Without this calibration, decoding is not safe at any input; use --calibration."


def _on_circuits(bench: Bench, measured: MeasuredAdcs) -> Iterator[str]:
    adcs = measured.calibration
    ends = zip(adcs.circuits, adcs.fold_step, strict=True)
    reach = min((min(-each.first, each.counts[-1]) + 0.5) * step for each, step in ends)
    if reach < bench.input_limit:
        where = f"beyond ±{si(reach, 'V', 2)}" if reach > 0 else "on one side of 0 V"
        yield f"Not determined: some levels {where}. They are extrapolated, with a larger error."
    if adcs.level_doubt > bench.suspect_above:
        yield (
            "Not determined: the DC level, so every sample will be suspect. State signal_mean, or "
            "calibrate with some whole cycles of a tone."
        )
    elif measured.shapes:
        yield from _on_the_zero(measured)


def _on_the_zero(measured: MeasuredAdcs) -> Iterator[str]:
    if measured.zero_from_edges:
        mean = si(abs(measured.mean), "V", 2)
        yield f"Zero is taken from the outputs' edges. The signal's mean is {mean} from it."
    else:
        yield (
            "Not determined: the zero. The signal's mean is assumed to be the middle of the range."
        )


def _on_a_blind_fit(bench: Bench, measured: MeasuredAdcs) -> Iterator[str]:
    yield from _on_the_zero(measured)
    if measured.holds_to < bench.input_limit:
        yield (
            f"Not determined: how the ADCs behave beyond ±{si(measured.holds_to, 'V', 2)}. A "
            "larger signal, or more samples, would show that."
        )
    yield "Not determined: skew between the inputs. A slow tone would show that."


def _on_skew(bench: Bench, measured: MeasuredAdcs) -> Iterator[str]:
    adcs, limit = measured.calibration, bench.input_limit
    if "skew" not in measured.uncertainty:
        yield (
            "One tone cannot separate skew from phase; a second capture at another frequency can."
        )
        return
    rest = np.abs(adcs.skew - adcs.delays)
    if np.any(rest > 4 * measured.uncertainty["skew"]):
        harmless = bench.moduli.scale / 8 / (limit * rest.max()) / (2 * np.pi)
        yield (
            f"Skew of whole samples is corrected. Up to {rest.max():.3f} of a sample is left, "
            f"which can cause errors for a full-scale input above {harmless:.2g} of the sample "
            "rate."
        )
    else:
        yield "Skew of whole samples is corrected, and no fractional skew remains."
