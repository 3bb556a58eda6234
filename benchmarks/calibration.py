"""Calibration from any signal, with a reference, and by itself, on random boards."""

import time

import numpy as np

import sradc
from benchmarks.boards import (
    BOARDS,
    SIGNALS,
    Bursts,
    bench_of,
    drifting,
    live,
    random_board,
    signal_for,
    wrong_folds,
)
from core import CalibratedDecoder

FITTED, TRIED = 30_000, 50_000


def blind(board, count, *, realistic=False):
    bench, rates, suspect, unflagged, seconds = bench_of(board), [], [], [], 0.0
    for seed in range(count):
        adcs, kind = random_board(bench, seed, realistic=realistic), SIGNALS[seed % len(SIGNALS)]
        volts, start = adcs.convert(signal_for(bench, kind, FITTED, seed)), time.perf_counter()
        try:
            report = sradc.calibrate(Bursts(volts) if kind == "bursts" else volts, bench)
        except sradc.InputError:
            continue
        finally:
            seconds += time.perf_counter() - start
        signal = signal_for(bench, "nyquist", TRIED, seed)
        result = sradc.decode(adcs.convert(signal), bench, calibration=report)
        wrong = wrong_folds(bench, result.values, signal)
        rates.append(wrong.mean())
        suspect.append(result.suspect.mean())
        unflagged.append(np.mean(wrong & ~result.suspect))
    print(
        f"{board}{', realistic' * realistic}: {len(rates)} of {count} accepted, "
        f"in {seconds / count:.2f} s each; wrong folds: mean {np.mean(rates):.2g}, worst "
        f"{max(rates):.2g}, {np.sum(np.array(rates) > 1e-3)} boards above 0.001; "
        f"suspect {np.mean(suspect):.2g}, wrong and not suspect {np.mean(unflagged):.2g}"
    )


def with_reference(count):
    """Samples further than M from the true input, with and without a reference of 8 bits."""
    rates = {"without": [], "with": []}
    for seed in range(count):
        bench = bench_of("complex", reference=["I", "Q"])
        adcs, signal = random_board(bench, seed), signal_for(bench, "qam", FITTED, seed)
        coarse = np.rint(np.array([signal.real, signal.imag]) / 0.1) * 0.1
        volts, tried = adcs.convert(signal), signal_for(bench, "nyquist", TRIED, seed)
        for name, each in (("without", bench_of("complex")), ("with", bench)):
            rows = np.vstack([volts, coarse])[: len(each.all_inputs)]
            try:
                decoder = CalibratedDecoder(
                    sradc.calibrate(rows, each).calibration, bench.max_input
                )
            except sradc.InputError:  # a few boards read two inputs alike
                continue
            values = decoder.decode_adcs(adcs.convert(tried)).values
            rates[name].append(np.mean(np.abs(values - tried) > bench.moduli.scale))
    for name, rate in rates.items():
        above = np.sum(np.array(rate) > 1e-3)
        print(f"{name} a reference: worst {max(rate):.2g}; {above} of {len(rate)} above 0.001")


def drift(board, count):
    bench, rates, suspect, learned = bench_of(board, self_calibrate=True), [], [], []
    for seed in range(count):
        signal = signal_for(bench, (*SIGNALS[:4], "nyquist")[seed % 5], 150_000, seed)
        result, _ = live(bench, drifting(random_board(bench, seed), signal, 0.002, seed))
        rates.append(wrong_folds(bench, result.values, signal)[40_000:].mean())
        suspect.append(result.suspect[40_000:].mean())
        learned.append(int(np.argmin(result.suspect)))
    print(
        f"{board}, drifting: learned after {np.median(learned):,.0f} samples, at worst "
        f"{max(learned):,}; then wrong at worst {max(rates):.2g}, suspect {max(suspect):.2g}"
    )


if __name__ == "__main__":
    for name in BOARDS:
        blind(name, 100)
        blind(name, 20, realistic=True)
        drift(name, 20)
    with_reference(300)
