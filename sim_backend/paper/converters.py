"""The paper's experiments on modulo ADCs."""

import math
from collections.abc import Iterator

import numpy as np

from core import Moduli, best_moduli, make_decoder
from core.analysis.intervals import Estimate, mean, proportion
from core.arrays import Array
from sim_backend.paper.findings import (
    Claim,
    Curve,
    Finding,
    Panel,
    compare,
    gaussian,
    largest_part,
    noise_for,
    robust_from,
    uniform,
)

_REAL = {7: Moduli("5, 6, 7"), 9: Moduli("7, 8, 9")}
_COMPLEX = {7: Moduli("4+5i, 4-5i, 7"), 9: Moduli("7+4i, 7-4i, 9")}
_STATED_RANGES = {7: (210, 287), 9: (504, 585)}
_NAMES = {"mle": "MLE C-CRT", "two-stage": "two-stage CRT", "closed-form": "closed-form CRTs"}
_SINCS = 61
_SNRS = range(8, 28, 2)


def _errors(
    rng: np.random.Generator, limit: int, signal: Array, snr: float, *, by_step: bool = False
) -> Iterator[tuple[str, Array]]:
    """Each method's errors, under the same draws of noise."""
    draws = gaussian(rng, np.ones(3), len(signal))
    for method, name in _NAMES.items():
        moduli = (_REAL if method == "closed-form" else _COMPLEX)[limit]
        sigma = noise_for(snr) * (moduli.fold_steps if by_step else np.ones(3))
        outputs = moduli.fold(signal) + sigma[:, None] * draws / moduli.rotations[:, None]
        yield name, make_decoder(method, moduli, sigma).decode(outputs).values - signal


def rrse(rng: np.random.Generator, trials: int) -> Finding:
    """The relative error of the sum of sincs, whose Nyquist samples are its coefficients."""
    panels, claims, signals = [], [], max(2, trials // _SINCS)
    for limit, amplitude in ((7, 16), (9, 87)):
        errors: dict[str, list[Estimate]] = {name: [] for name in _NAMES.values()}
        wrong: dict[str, list[Estimate]] = {name: [] for name in _NAMES.values()}
        signal = uniform(rng, -amplitude, amplitude, signals * _SINCS)
        energy = np.sum(np.abs(signal.reshape(signals, -1)) ** 2, axis=1)
        for snr in _SNRS:
            for name, error in _errors(rng, limit, signal, snr):
                squared = np.sum(np.abs(error.reshape(signals, -1)) ** 2, axis=1)
                errors[name].append(mean(np.sqrt(squared / energy)))
                wrong[name].append(proportion(int(np.sum(np.abs(error) > 1)), len(error)))
        mle, two_stage, closed = (Curve(name, _SNRS, errors[name]) for name in errors)
        title = f"Limit {limit}, A = {amplitude}"
        panels.append(Panel(title, "SNR, dB", "mean RRSE", [mle, two_stage, closed]))
        high = [
            (a, b) for snr, a, b in zip(_SNRS, *list(errors.values())[1:], strict=True) if snr >= 18
        ]
        a, b = max(high, key=lambda pair: abs(math.log(pair[0].value / pair[1].value)))
        claims += [
            compare(f"Limit {limit}: the MLE is better than the two-stage CRT.", mle, two_stage),
            compare(f"Limit {limit}: the MLE is better than the closed-form CRTs.", mle, closed),
            robust_from(
                f"Limit {limit}: the MLE is robust from 16 dB.",
                16,
                Curve("", _SNRS, wrong[mle.name]),
            ),
            robust_from(
                f"Limit {limit}: the two-stage CRT is robust from 18 dB.",
                18,
                Curve("", _SNRS, wrong[two_stage.name]),
            ),
            Claim(
                f"Limit {limit}: from 18 dB the two baselines are nearly indistinguishable.",
                f"They differ most as {a} against {b}; within 5% counts as agreeing.",
                math.isclose(a.value, b.value, rel_tol=0.05),
            ),
        ]
    _, error = next(_errors(rng, 7, uniform(rng, -16, 16, trials), 16, by_step=True))
    literal = proportion(int(np.sum(np.abs(error) > 1)), trials)
    claims.append(
        Claim(
            "Robust from 16 dB, with the noise as the paper last defined it: σᵢ = u·|MΓᵢ|.",
            f"With that noise, a share of {literal} of the samples is wrong at 16 dB.",
            literal.value < 1e-4,
        )
    )
    return Finding(
        "adc_rrse",
        "RRSE of the three ADC methods",
        f"Sums of 61 sincs, M = 1, {signals:,} signals a point. The paper does not define the "
        "noise here. These plots use σ = u·M on every pair, the reading that fits its text. "
        "When a fold is wrong, a smaller range makes a smaller error.",
        claims,
        panels,
    )


def fail_rate(rng: np.random.Generator, trials: int) -> Finding:
    """The fail rate for a signal that only the complex moduli can hold."""
    panels, claims = [], []
    for limit, amplitude in ((7, 145), (9, 275)):
        fails: dict[str, list[Estimate]] = {name: [] for name in _NAMES.values()}
        signal = np.full(trials, amplitude * (-0.9 + 0.98j))
        for snr in _SNRS:
            for name, error in _errors(rng, limit, signal, snr):
                fails[name].append(proportion(int(np.sum(largest_part(error) >= 0.25)), trials))
        curves = [Curve(name, _SNRS, rates) for name, rates in fails.items()]
        panels.append(Panel(f"Limit {limit}, A = {amplitude}", "SNR, dB", "fail rate", curves))
        mle, two_stage, closed = (rates[-1] for rates in fails.values())
        claims += [
            compare(
                f"Limit {limit}: the MLE fails less than the two-stage CRT.", curves[0], curves[1]
            ),
            Claim(
                f"Limit {limit}: both approach 0, while the closed-form CRTs have a floor.",
                f"At {_SNRS[-1]} dB: {mle}, {two_stage} and {closed}.",
                max(mle.high, two_stage.high) < 0.01 < closed.low,
            ),
        ]
    return Finding(
        "adc_fail_rate",
        "Fail rate of the three ADC methods",
        f"Every coefficient is −0.9+0.98i, so every sample lies beyond the real moduli's range. "
        f"A trial fails if either part is off by 0.25; σ = u·M; {trials:,} trials a point.",
        claims,
        panels,
    )


def ranges(_rng: np.random.Generator, _trials: int) -> Finding:
    """The paper's table of ranges, beside the best sets that exist."""
    table, claims = [["limit", "moduli", "range", "best moduli", "best range"]], []
    for limit, stated in _STATED_RANGES.items():
        for moduli, claimed in zip((_REAL[limit], _COMPLEX[limit]), stated, strict=True):
            best = Moduli(best_moduli(limit, 3, "real" if moduli.is_real else "real-product") or ())
            table.append(
                [str(limit), str(moduli), f"{moduli.range:g}", str(best), f"{best.range:g}"]
            )
            claims.append(
                Claim(
                    f"Limit {limit}, {'real' if moduli.is_real else 'complex'} moduli: {claimed}.",
                    f"{moduli} give {moduli.range:g}; the best set, {best}, gives {best.range:g}.",
                    moduli.range == claimed == best.range,
                )
            )
    method = (
        "Three pairs, M = 1; exact, by a search of all sets. A row agrees if its range is right "
        "and no set does better, though the paper claims the best only for the real moduli."
    )
    return Finding("ranges", "Ranges of real and complex moduli", method, claims, table=table)
