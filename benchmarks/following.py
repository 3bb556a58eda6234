"""Following a signal in time: its accuracy, where it stops working, and its speed."""

import argparse
from functools import partial

import numpy as np

import sradc
from benchmarks.boards import BOARDS, live, random_board
from benchmarks.pipeline import drain
from benchmarks.timing import best_seconds, verdict
from core import Decoder
from firmware_interface import RawBlock
from hil.bench.loading import check_bench
from hil.pipeline import Pipeline
from sim_backend import AdcModel

RANGE = 28.7
ONE = {"adc": [{"input": "CH1", "fold_step": 1.0}]}
THREE = {"scale": 0.1, "pair": [pair | {"sigma": 0.002} for pair in BOARDS["complex"]["pair"]]}


def following(board, peak, oversampling, **keys):
    keys = {"sample_rate": 1.0, "bandwidth": 0.5 / oversampling, "max_input": peak} | keys
    return check_bench(board | keys, "the bench")


def band_noise(bench, count, seed, peak=None):
    """Gaussian noise over the bench's band, cut from a longer stretch, with that peak in volts."""
    spectrum = np.fft.fft(np.random.default_rng([seed, 5]).normal(size=(4 * count, 2)) @ [1, 1j])
    inside = np.abs(np.fft.fftfreq(4 * count, 1 / bench.sample_rate)) <= bench.bandwidth
    shape = np.fft.ifft(spectrum * inside)[:count]
    shape = shape.real if bench.is_real else shape
    largest = max(np.abs(shape.real).max(), np.abs(shape.imag).max())
    return shape * ((peak or bench.input_limit) / largest)


def count(bench, trials, calibration_of=lambda seed: None, tolerance=None):
    """The shares of wrong and of suspect samples; the wrong among the rest, and their p_wrong."""
    totals = np.zeros(5)
    for seed, (volts, signal) in enumerate(trials):
        result, _ = live(bench, volts, calibration_of(seed))
        wrong = ~(np.abs(result.values - signal) <= (tolerance or bench.moduli.scale))
        trusted = ~result.suspect
        sums = (
            wrong.sum(),
            result.suspect.sum(),
            wrong[trusted].sum(),
            result.p_wrong[trusted].sum(),
        )
        totals += (*sums, len(signal))
    return totals[0] / totals[4], totals[1] / totals[4], int(totals[2]), totals[3]


def noise_trials(bench, noise, seeds, samples=4096):
    for seed in range(seeds):
        signal = band_noise(bench, samples, seed)
        yield AdcModel(bench.moduli, noise, real=bench.is_real, seed=seed).convert(signal), signal


def calibrated(bench, seeds, samples, peak, realistic):
    """Random boards, each calibrated from a slow tone, with the gain and phase that it shares."""
    plain, boards, calibrations = check_bench(BOARDS["complex"], "plain"), [], []
    tone = 11 * np.exp(2j * np.pi * 0.0007 * np.arange(50_000))
    for seed in range(seeds):
        adcs = random_board(plain, seed, realistic=realistic)
        calibrations.append(sradc.calibrate(adcs.convert(tone), plain).calibration)
        signal, flaws = band_noise(bench, samples, seed, peak), adcs.flaws
        shared = (1 + np.mean(flaws.gain_error)) * np.exp(-1j * np.mean(flaws.phase_error))
        boards.append((adcs.convert(signal), signal * shared))
    return count(bench, boards, calibrations.__getitem__, 0.1 if realistic else 0.32)


def real_board_trials(bench, seeds):
    for seed in range(seeds):
        adcs = random_board(bench, seed, realistic=True)
        signal = 3.5 * np.sin(2 * np.pi * 0.05 * np.arange(200) + seed)
        yield adcs.convert(signal), signal + adcs.flaws.offset


def targets(seeds):
    def show(name, target, figures):
        wrong, suspect, unflagged, expected = figures
        met = "met" if wrong <= target else "MISSED"
        print(
            f"{name}: {wrong:.2g} wrong (target {target:g}: {met}), "
            f"{suspect:.2g} suspect; of the rest {unflagged} wrong, {expected:.1f} expected",
            flush=True,
        )

    for ranges, oversampling in ((10, 2), (3, 1.5)):
        bench = following(THREE, ranges * RANGE / 2, oversampling)
        show(f"{ranges}× at {oversampling}×", 1e-4, count(bench, noise_trials(bench, 0.002, seeds)))
    bench = following(THREE, 3 * RANGE / 2, 4)
    show("calibrated, 3× at 4×", 1e-3, calibrated(bench, seeds // 5, 8192, None, False))
    bench = following(ONE, 5.0, 4)
    show("one ADC, 10 steps at 4×", 1e-4, count(bench, noise_trials(bench, 0.01, seeds)))
    bench = following(ONE, 4.0, 8)
    show("one realistic ADC", 1e-2, count(bench, real_board_trials(bench, 5 * seeds)))
    for oversampling, target in ((8, 1e-3), (4, 1e-2)):
        bench = following(THREE, None, oversampling)
        figures = calibrated(bench, max(seeds // 25, 2), 32_768, 0.9 * RANGE / 2, True)
        show(f"three realistic pairs at {oversampling}×", target, figures)


def by_unwrap(folded):
    unfolded = np.unwrap(folded, period=1)
    return unfolded - np.rint(unfolded.mean())


def by_differences(folded, order):
    """Unfold readings with a step of 1 from their differences of that order, which do not fold.

    The constant of each sum is the whole number that keeps the next sum from growing.
    """
    differences = np.diff(folded, order)
    folds = -np.rint(differences)
    for _ in range(order - 1):
        folds = np.concatenate([[0], np.cumsum(folds)])
        folds -= np.rint(folds.mean())
    folds = np.concatenate([[0], np.cumsum(folds)])
    return folded + folds - np.rint(np.mean(folded + folds))


def limits_map(seeds):
    """One ADC: the percentage of wrong samples, and those of `by_unwrap` and `by_differences`.

    Every method is given the right level, which is a matter of the signal's mean.
    """
    rates = (1.5, 2, 3, 4, 8, 16, 32)
    print(f"| Noise | Span, steps | {' | '.join(f'{rate:g}×' for rate in rates)} |")
    for noise in (0.001, 0.01, 0.04):
        for span in (3, 10, 100):
            cells = [cell(noise, span, rate, seeds) for rate in rates]
            print(f"| {noise:.1%} | {span} | {' | '.join(cells)} |", flush=True)


def cell(noise, span, oversampling, seeds):
    board = {"adc": [ONE["adc"][0] | {"sigma": noise}]}
    bench = following(board, span / 2, oversampling)
    trials = list(noise_trials(bench, noise, seeds))

    def percent(method):
        errors = np.array([method(volts[0]) - signal for volts, signal in trials])
        return 100 * np.mean(np.abs(errors - np.median(errors, axis=1, keepdims=True)) > 0.5)

    ours = percent(lambda folded: live(bench, folded[None])[0].values.real)
    differences = min(percent(partial(by_differences, order=order)) for order in (2, 3, 4, 5))
    return f"{ours:.2g} ({percent(by_unwrap):.0f}, {differences:.0f})"


def speed():
    for name, bench, noise in (
        ("10× the range at 2×", following(THREE, 5 * RANGE, 2), 0.002),
        ("one ADC, 10 steps at 4×", following(ONE, 5.0, 4), 0.01),
    ):
        ((volts, _),) = noise_trials(bench, noise, 1, 1 << 21)
        garbage = np.random.default_rng(0).uniform(-0.3, 0.3, (len(volts), 1 << 18)) / 0.6
        three = following(THREE, None, 4)
        plain, ((ideal, _),) = Decoder(three.moduli, 0.002), noise_trials(three, 0.002, 1, 1 << 21)

        def run(readings, bench=bench):
            whole = RawBlock(readings)
            blocks = (whole[at : at + (1 << 15)] for at in range(0, whole.count, 1 << 15))
            drain(Pipeline(bench, 1.0), blocks)

        kernel, clean, dirty = best_seconds(
            3,
            kernel=partial(plain.decode_adcs, ideal),
            clean=partial(run, volts),
            dirty=partial(run, garbage),
        ).values()
        print(
            f"{name}: the whole pipeline has {verdict(kernel / clean, 0.1)} of the plain kernel's "
            f"{volts.shape[1] / kernel / 1e6:.0f} MS/s; garbage takes "
            f"{1e6 * dirty / garbage.shape[1]:.1f} µs a sample"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["targets", "map", "speed"])
    parser.add_argument("--seeds", type=int, default=200)
    arguments = parser.parse_args()
    if "targets" in arguments.parts:
        targets(arguments.seeds)
    if "map" in arguments.parts:
        limits_map(max(arguments.seeds // 10, 1))
    if "speed" in arguments.parts:
        speed()
