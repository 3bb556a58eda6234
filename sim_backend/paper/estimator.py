"""The paper's experiments on the estimator itself."""

import numpy as np

from core import Decoder, Moduli, circular_distance, make_decoder, theory
from core.analysis.intervals import Estimate, mean, proportion
from core.arrays import Array, Floats
from core.decoding import reference
from sim_backend.paper.findings import (
    MANY_POINTS,
    Claim,
    Curve,
    Finding,
    Panel,
    Surface,
    compare,
    follows_theory,
    gaussian,
    largest_part,
    noise_for,
    robust_from,
    uniform,
)

EIGHT = Moduli("1+4i, 1-4i, 3+4i, 3-4i, 2+7i, 2-7i, 3, 7", 10)
_TEN = ("4+19i", "4-19i", "3", "7", "2+i", "2-i", "6+i", "4+i", "4-i", "2")
_PAPERS_TRIALS = 10_000
_NAMES = {"mle": "MLE C-CRT", "two-stage": "two-stage CRT"}


def likelihood(rng: np.random.Generator, trials: int) -> Finding:
    """The log likelihood over the whole range, for one noisy sample."""
    moduli, sigma, signal = Moduli("3+4i, 3-4i, 4", 10), np.array([0.2, 0.3, 0.4]), 500 + 500j
    outputs = moduli.fold([signal]) + gaussian(rng, sigma, trials)
    remainders = reference.turn_back(moduli, outputs[:, :1])[:, 0]
    axis = np.arange(1000.0)
    grid = axis + 1j * axis[:, None]
    surface = np.full(grid.shape, -len(sigma) * np.log(2 * np.pi) - 2 * np.log(sigma).sum())
    for remainder, gamma, noise in zip(remainders, moduli.gammas, sigma, strict=True):
        distance = circular_distance(remainder, grid, moduli.scale * complex(gamma))
        surface -= np.abs(distance) ** 2 / (2 * noise**2)
    values = Decoder(moduli, sigma, centered=False).decode(outputs).values
    top, near = grid.ravel()[surface.argmax()], slice(460, 541)
    close = proportion(int(np.sum(largest_part(np.round(values) - signal) <= 1)), trials)
    return Finding(
        "likelihood",
        "The log likelihood",
        "N = 500+500i, M = 10, moduli 3±4i and 4, σ = 0.2, 0.3 and 0.4, on a grid of integers.",
        [
            Claim(
                "The maximum is at 501+500i, within 1 of N (one draw of the noise).",
                f"Here it is at {top:g}. Over many draws, a share of {close} is within 1.",
                close.low > 0.99,
            ),
            Claim(
                "The fast algorithm finds the maximum.",
                f"It gives {values[0]:.2f}, beside the grid's {top:g}.",
                bool(largest_part(values[:1] - top)[0] <= 0.5 + 1e-6),
            ),
        ],
        surfaces=[
            Surface(
                "The whole range, peaks kept",
                "log likelihood",
                axis[::4],
                surface.reshape(250, 4, 250, 4).max(axis=(1, 3)),
            ),
            Surface("Near N", "log likelihood", axis[near], surface[near, near]),
        ],
    )


def _not_preserved(rng: np.random.Generator, moduli: Moduli, sigma: Floats, trials: int) -> int:
    signal = uniform(rng, -moduli.max_input / 2, moduli.max_input / 2, trials)
    errors = gaussian(rng, sigma, trials)
    outputs = moduli.fold(signal) + errors / moduli.rotations[:, None]
    expected = signal + np.average(errors, axis=0, weights=sigma**-2)
    values = Decoder(moduli, sigma).decode(outputs).values
    return int(np.sum(np.abs(values - expected) > 1e-4 * moduli.scale))


def preserving(rng: np.random.Generator, trials: int) -> Finding:
    """The probability of preserving errors with two pairs."""
    moduli, steps = Moduli(_TEN[:2], 10), range(5)
    sigmas = [np.array([2.4, 2.5]) + k for k in steps]
    measured = [proportion(trials - _not_preserved(rng, moduli, s, trials), trials) for s in sigmas]
    predicted = [theory.preserving_probability(sigma, 10) for sigma in sigmas]
    curves = [Curve("simulated", steps, measured), Curve("theory", steps, predicted)]
    return Finding(
        "preserving",
        "The probability of preserving errors",
        f"Moduli 4±19i, M = 10, σ = 2.4 + k and 2.5 + k; {trials:,} trials a point.",
        [follows_theory("Simulation and theory agree.", measured, predicted)],
        [Panel("Errors preserved", "k", "probability", curves, log=False)],
    )


def against_pairs(rng: np.random.Generator, trials: int) -> Finding:
    """The rate at which errors are not preserved, against the number of pairs."""
    counts, curves = range(2, len(_TEN) + 1), []
    measured: list[Estimate] = []
    predicted: list[float] = []
    for noise in (1.2, 1.5):
        sets = [(Moduli(_TEN[:count], 10), np.full(count, noise)) for count in counts]
        rates = [proportion(_not_preserved(rng, *each, trials), trials) for each in sets]
        formula = [theory.fail_probability(sigma, 10) for _, sigma in sets]
        curves += [Curve(f"σ = {noise}", counts, rates), Curve("theory", counts, formula)]
        measured, predicted = measured + rates, predicted + formula
    return Finding(
        "fail_rate_against_pairs",
        "Fail rate against the number of pairs",
        f"M = 10, and the same σ on every pair; {trials:,} trials a point. The paper gives neither "
        "its σ nor its moduli. The moduli do not matter.",
        [follows_theory("The fail rate closely matches its theory.", measured, predicted)],
        [Panel("Errors not preserved", "pairs, L", "fail rate", curves)],
    )


def against_two_stage(rng: np.random.Generator, trials: int) -> Finding:
    """RMSE and fail rate of the MLE and of the two-stage CRT."""
    snrs = range(22, 42, 2)
    rmse: dict[str, list[Estimate]] = {method: [] for method in _NAMES}
    fails: dict[str, list[Estimate]] = {method: [] for method in _NAMES}
    extremes, predicted = [], []
    for snr in snrs:
        sigma = noise_for(snr) * EIGHT.fold_steps
        signal = uniform(rng, EIGHT.scale, EIGHT.range - EIGHT.scale, trials)
        errors = gaussian(rng, sigma, trials)
        outputs = EIGHT.fold(signal) + errors / EIGHT.rotations[:, None]
        predicted.append(theory.rmse(sigma))
        for method, (stated_at, stated) in zip(_NAMES, ((32, 1.2621), (34, 1.1697)), strict=True):
            error = (
                make_decoder(method, EIGHT, sigma, centered=False).decode(outputs).values - signal
            )
            rmse[method].append(mean(np.abs(error) ** 2).root())
            fails[method].append(proportion(int(np.sum(largest_part(error) >= 2.5)), trials))
            if snr == stated_at:
                what = f"At {snr} dB, the {_NAMES[method]}'s errors are less than {stated}."
                sizes = largest_part(error)
                usual = _largest_of_a_run(sizes[sizes < EIGHT.scale])
                text = f"With no fold wrong, the largest of a run is typically {usual}."
                extremes.append(Claim(what, text, usual.value < stated))
                stated = {32: 4.3267, 34: 3.1640}[snr]
                what = f"At {snr} dB the largest error of a remainder is {stated}."
                usual = _largest_of_a_run(largest_part(errors).max(axis=0))
                text = f"The largest of a run is typically {usual}."
                extremes.append(Claim(what, text, usual.allows(stated)))

    errors_of = [Curve(_NAMES[method], snrs, rmse[method]) for method in _NAMES]
    fails_of = [Curve(_NAMES[method], snrs, fails[method]) for method in _NAMES]
    formula, high = Curve("theory", snrs, predicted), slice(-3, None)
    zoomed = [Curve(curve.name, snrs[high], curve.y[high]) for curve in (*errors_of, formula)]
    last = rmse["two-stage"][-1]
    return Finding(
        "against_two_stage",
        "RMSE and fail rate against the two-stage CRT",
        f"Eight moduli ({EIGHT}), M = 10, σᵢ = u·|MΓᵢ|; {trials:,} trials a point. A trial fails "
        f"if either part is off by M/4. A run is the paper's {_PAPERS_TRIALS:,} trials.",
        [
            compare("The MLE's RMSE is smaller.", *errors_of),
            compare("The MLE fails less often.", *fails_of),
            robust_from("The MLE is robust from 32 dB.", 32, fails_of[0]),
            robust_from("The two-stage CRT is robust from 34 dB.", 34, fails_of[1]),
            follows_theory(
                "At high SNR the MLE attains the theory.", rmse["mle"][high], predicted[high]
            ),
            Claim(
                "The two-stage CRT does not.",
                f"At {snrs[-1]} dB its RMSE is {last}, against {predicted[-1]:.4g}.",
                not last.allows(predicted[-1], MANY_POINTS),
            ),
            *extremes,
        ],
        [
            Panel("RMSE", "SNR, dB", "RMSE", [*errors_of, formula]),
            Panel("RMSE at high SNR", "SNR, dB", "RMSE", zoomed, log=False),
            Panel("Fail rate", "SNR, dB", "fail rate", fails_of),
        ],
    )


def _largest_of_a_run(errors: Array) -> Estimate:
    """The median, and 95% range, of the largest error in as many trials as the paper made."""
    # The largest of n lies below x with probability F(x)^n.
    levels = np.array([0.5, 0.025, 0.975]) ** (1 / _PAPERS_TRIALS)
    return Estimate(*np.quantile(errors, levels, method="higher"))


def multiplications(_rng: np.random.Generator, _trials: int) -> Finding:
    """The cost of finding the common remainder."""
    counts = range(2, 17)
    mle = [theory.multiplications(count) for count in counts]
    stepped = [theory.multiplications(count, "two-stage") for count in counts]
    fast = [theory.multiplications(count, "two-stage", step=None) for count in counts]
    cheaper = [count for count, a, b in zip(counts, mle, stepped, strict=True) if b < a]
    curves = [
        Curve("MLE C-CRT: 8L²", counts, mle),
        Curve("two-stage, steps of 0.001: 5ML/ε", counts, stepped),
        Curve("two-stage, fast search: 10(L − l)²", counts, fast),
    ]
    return Finding(
        "multiplications",
        "Real multiplications",
        "The paper's own formulas for the search, with M = 10; nothing here is measured. Below "
        "five pairs the two-stage CRT does not search.",
        [
            Claim(
                "The two-stage CRT needs fewer for L = 2, 3 and 4, and far more from 5.",
                f"It needs fewer for L = {', '.join(map(str, cheaper))}. With the fast search, "
                f"which the paper mentions but does not plot, it needs {fast[6]:g} for eight pairs "
                f"against the MLE's {mle[6]:g}.",
                cheaper == [2, 3, 4],
            )
        ],
        [Panel("Searching for the common remainder", "pairs, L", "multiplications", curves)],
    )
