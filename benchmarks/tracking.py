"""The tracker's accuracy with no bandwidth stated, on simulated boards and on real recordings."""

import argparse
from pathlib import Path

import numpy as np

import sradc
from benchmarks.benches import make_bench
from benchmarks.boards import in_volts, live
from benchmarks.processes import ROOT
from benchmarks.scores import Score
from hil.bench.devices import simulator_for
from hil.bench.loading import check_bench
from sim_backend import AdcModel

SIGNALS = ROOT.parent / "shared" / "signals"
SAMPLES = 1 << 17
REALISTIC, GLITCHY = {"preset": "realistic"}, {"flaws.glitch_rate": 0.01}

# Each case: whether it has two real channels, the board's flaws, and the oversampling.
GLITCHING = {
    "three pairs, realistic, 64×": (False, REALISTIC, 64),
    "three pairs, realistic, 4×": (False, REALISTIC, 4),
    "three pairs, 1% glitches, 4×": (False, GLITCHY, 4),
    "two channels, realistic, 64×": (True, REALISTIC, 64),
    "two channels, realistic, 4×": (True, REALISTIC, 4),
}


def decode(bench, volts, calibration=None, as_live=False):
    if as_live:
        return live(bench, volts, calibration)[0]
    return sradc.decode(volts, bench, calibration=calibration)


def score(result, truth, tolerance):
    return Score.of(result, ~(np.abs(result.values - truth) <= tolerance))


def glitching(name, seed=0, samples=SAMPLES, as_live=False):
    is_real, flaws, oversampling = GLITCHING[name]

    def bench_with(**keys):
        source = {"kind": "sim", "seed": seed, **flaws, **keys}
        if is_real:
            return check_bench(in_volts(0.141, 0.16, max_input=1.0, source=source), name)
        return make_bench(source=source)

    bench, report = bench_with(stimulus="noise", bandwidth=1e5 / (2 * oversampling)), None
    if flaws is REALISTIC:
        report = sradc.calibrate(sradc.simulate(bench_with(), 100_000), bench)
    raw = simulator_for(bench).take(samples)
    result = decode(bench, raw.volts, report and report.calibration if as_live else report, as_live)
    # No calibration can know the gain that all ADCs share.
    near = np.abs(result.values - raw.truth) < bench.moduli.scale
    gain = np.vdot(raw.truth[near], result.values[near]) / np.vdot(raw.truth[near], raw.truth[near])
    return score(result, gain * raw.truth, bench.moduli.scale)


def radar(folder=SIGNALS, as_live=False):
    *readings, reference = np.load(folder / "radar.npy").astype(float)
    bench = make_bench(moduli=[3, 4], real=True, scale=1.0, sigma=None)
    return score(decode(bench, np.array(readings), as_live=as_live), reference, 1.5)


def recording(path, peak):
    signal = np.load(path).astype(float)
    signal -= signal.mean()
    return signal * (peak / np.abs(signal).max())


def one_adc(peak, **keys):
    return check_bench(in_volts(0.5, max_input=1.25 * peak, **keys), "one ADC")


def folded_once(signal, noise=0.0, bits=8, seed=0, as_live=False):
    """The result of one ADC with a fold step of 1 V."""
    bench = one_adc(max(np.abs(signal).max(), 1.0))
    volts = AdcModel(bench.moduli, noise, bits=bits, real=True, seed=seed).convert(signal)
    return decode(bench, volts, as_live=as_live)


def folded_twice(signal, thresholds=(0.18, 0.24), as_live=False):
    bench = check_bench(in_volts(*thresholds, max_input=1.25 * np.abs(signal).max()), "two")
    volts = AdcModel(bench.moduli, bits=8, real=True).convert(signal)
    return score(decode(bench, volts, as_live=as_live), signal, min(thresholds))


def hard_signal(name, seed=0):
    """Volts for one ADC with a fold step of 1 V, and its noise."""
    rng = np.random.default_rng([seed, 21])

    def three_tones(count, band, peak):
        phases = np.outer(rng.uniform(0.3, 1, 3) * band, np.arange(count)) + rng.random((3, 1))
        shape = np.sin(2 * np.pi * phases).sum(axis=0)
        return shape * (peak / np.abs(shape).max())

    if name == "a band at 0.36 to 0.40, fading in":
        spectrum, frequencies = np.fft.rfft(rng.normal(size=16_384)), np.fft.rfftfreq(16_384)
        shape = np.fft.irfft(spectrum * (np.abs(frequencies - 0.38) < 0.02))
        return 5 * shape / np.abs(shape).max() * np.minimum(np.arange(16_384) / 4000, 1), 0.003
    if name == "three tones at 2×":
        return three_tones(4096, 1 / 4, 5), 0.003
    if name == "three tones of 128 steps at 16×":
        return three_tones(1024, 1 / 32, 64), 0.003
    return 3 * np.sin(2 * np.pi * (np.arange(20_000) / 2000 + rng.random())), 0.12


HARD = (
    "a band at 0.36 to 0.40, fading in",
    "three tones at 2×",
    "three tones of 128 steps at 16×",
    "a slow sine in noise of 12%",
)


def hard(name, seed=0, as_live=False):
    """The share of samples whose shape is wrong, and the score with the level."""
    signal, noise = hard_signal(name, seed)
    result = folded_once(signal, noise, None, seed, as_live)
    errors = result.values.real - signal
    return np.mean(np.abs(errors - np.rint(np.median(errors))) > 0.75), score(result, signal, 0.75)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["glitching", "recordings", "hard"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--live", action="store_true", help="with the short delay of a live run")
    parser.add_argument("--signals", type=Path, default=SIGNALS, help="the recordings' folder")
    given = parser.parse_args()
    seeds = range(given.first_seed, given.first_seed + given.seeds)
    for name in GLITCHING if "glitching" in given.parts else ():
        for seed in seeds:
            print(f"{name}, seed {seed}: {glitching(name, seed, as_live=given.live)}", flush=True)
    if "recordings" in given.parts:
        print(f"radar: {radar(given.signals, given.live)}")
        for name in ("ecg", "sung_note", "guitar", "ppg"):
            path = given.signals / f"{name}.npy"
            for peak in (2, 4, 8):
                signal = recording(path, peak)
                found = score(folded_once(signal, as_live=given.live), signal, 0.5)
                print(f"{name}, one ADC, a peak of {peak} steps: {found}", flush=True)
            for thresholds, limit in (((0.18, 0.24), 0.72), ((0.141, 0.16), 1.124)):
                found = folded_twice(recording(path, 4 * limit), thresholds, given.live)
                print(f"{name}, ±{thresholds} V at four times their range: {found}", flush=True)
    for name in HARD if "hard" in given.parts else ():
        shapes, scores = zip(*(hard(name, seed, given.live) for seed in seeds), strict=True)
        print(
            f"{name}: {np.count_nonzero(shapes)} of {len(seeds)} runs have a wrong shape, in "
            f"{np.mean(shapes):.2g} of all samples; {np.mean([1 - s.trusted for s in scores]):.1%} "
            f"suspect; {sum(not s.is_honest for s in scores)} dishonest",
            flush=True,
        )


if __name__ == "__main__":
    main()
