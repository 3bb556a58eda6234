"""What calibration and tracking achieve."""

import numpy as np

import sradc
from benchmarks.benches import THREE, make_bench, uniform_square
from benchmarks.timing import verdict
from core import CalibratedDecoder, Calibration, Decoder, Flag, Moduli
from core.calibration.fitting import calibrate
from firmware_interface import RawBlock
from hil.bench.devices import simulator_for
from hil.pipeline import Pipeline
from hil.stream.results import ResultBlock
from sim_backend import AdcModel, Flaws, make_stimulus

MODULI = Moduli(THREE, 0.1)
M, LIMIT, SAMPLES = MODULI.scale, MODULI.max_input, 1 << 20
BOARDS, TRIALS = 300, 100_000
TONE = 0.8 * LIMIT * make_stimulus("tone").render(0, 50_000)


def random_boards() -> None:
    rng, rates, plain = np.random.default_rng(0), [], []
    for seed in range(BOARDS):
        flaws = Flaws().scattered(6, seed, mismatch=0.01, gain=0.005, offset=0.3 * M)
        adcs = AdcModel(MODULI, 0.02 * M, flaws=flaws, seed=seed)
        decoder = CalibratedDecoder(calibrate(MODULI, adcs.convert(TONE)).calibration, 0.82 * LIMIT)
        signal = uniform_square(rng, TRIALS, 0.8 * LIMIT)
        volts = adcs.convert(signal)
        result = decoder.decode_adcs(volts)
        # No calibration can know the gain and phase that all ADCs share.
        shared = (1 + np.mean(flaws.gain_error)) * np.exp(-1j * np.mean(flaws.phase_error))
        wrong = [np.mean(np.abs(result.values - x) > M) for x in (signal * shared, signal)]
        rates.append([*wrong, result.p_wrong.mean()])
        plain.append(
            np.mean(np.abs(Decoder(MODULI, 0.02 * M).decode_adcs(volts).values - signal) > M)
        )
    folds, absolute, predicted = np.array(rates).T
    print(f"{BOARDS} random boards; the plain decoder gets {np.mean(plain):.0%} wrong")
    for name, rate in (("apart from the shared gain and phase", folds), ("outright", absolute)):
        print(
            f"  wrong {name}: mean {rate.mean():.2g}, worst {rate.max():.2g}, "
            f"{np.sum(rate > 1e-3)} boards above the target of 0.001"
        )
    print(f"  mean p_wrong on the worst board: {predicted[folds.argmax()]:.2g}")


def run(bench_keys: dict, calibration: Calibration | None = None) -> tuple[int, int]:
    """The wrong samples of a simulated bench, and how many of them are not suspect."""
    bench = make_bench(sample_rate=1.0, **bench_keys)
    raw = simulator_for(bench).take(SAMPLES)
    steps = Pipeline(bench, 1.0, calibration).run([RawBlock(raw.volts)])
    result = ResultBlock.join([step.result for step in steps])
    wrong = ~(np.abs(result.values - raw.truth) <= M)
    return int(wrong.sum()), int(np.sum(wrong & (result.flags & Flag.SUSPECT == 0)))


def tracked_cases() -> None:
    for sigma, band, glitches, target in (
        (0.13, 1 / 8, 0, 100),
        (0.13, 1 / 4, 0, 20),
        (0.02, 1 / 8, 0.01, 100),
        (0.02, 0.4, 0.01, None),
    ):
        source = {"kind": "sim", "stimulus": "noise", "bandwidth": band, "peak": 0.9 * LIMIT}
        keys = {"sigma": sigma * M, "source": source | {"flaws.glitch_rate": glitches}}
        (before, _), (after, unflagged) = run(keys | {"track": False}), run(keys)
        print(
            f"σ = {sigma} M, {0.5 / band:.0f}× oversampled, {glitches:.0%} glitches: "
            f"{before} wrong, then {after} ({unflagged} unflagged); "
            f"fewer by {verdict(before / max(after, 1), target)}"
        )


def spare_pair() -> None:
    for moduli, limit, target in (
        (THREE, LIMIT, None),
        (["4+5i", "4-5i", "7+2i", "7-2i"], 118 * M, 3e-4),
    ):
        bench = make_bench(
            moduli=moduli, max_input=limit, source={"kind": "sim", "flaws.glitch_rate": 0.01}
        )
        signal = uniform_square(np.random.default_rng(0), SAMPLES, 0.97 * limit)
        volts = simulator_for(bench).adcs.convert(signal)
        alone = np.abs(Decoder(bench.moduli, 0.02 * M).decode_adcs(volts).values - signal) > M
        result = sradc.decode(volts, bench)
        wrong, trusted = np.abs(result.values - signal) > M, ~result.suspect
        print(
            f"{bench.moduli}, 1% glitches: the decoder alone {alone.mean():.2%} wrong; corrected "
            f"{wrong.mean():.4%} (target {target}), mean p_wrong {result.p_wrong.mean():.4%}; "
            f"{trusted.mean():.2%} trusted, {np.sum(wrong & trusted)} of them wrong "
            f"against {result.p_wrong[trusted].sum():.0f} expected"
        )


def heavy_tails() -> None:
    for noise in (0.03, 0.05, 0.07):
        source = {"kind": "sim", "stimulus": "noise", "noise": noise * M, "flaws.tails": 2.8}
        bench = make_bench(moduli=[53, 58], real=True, sigma=None, track=False, source=source)
        capture = sradc.simulate(bench, 1 << 17)
        result = sradc.decode(capture, bench)
        wrong, trusted = np.abs(result.values - capture.truth) > M, ~result.suspect
        print(
            f"53 and 58, Student's t of scale {noise} M: {wrong.mean():.2%} wrong; "
            f"{trusted.mean():.0%} trusted, {np.sum(wrong & trusted)} of them wrong "
            f"against {result.p_wrong[trusted].sum():.0f} expected"
        )


def realistic_preset() -> None:
    source = {"kind": "sim", "preset": "realistic", "peak": 0.8 * LIMIT}
    tone = simulator_for(make_bench(source=source)).take(100_000).volts
    calibration = calibrate(MODULI, tone).calibration
    for stimulus, band in (("tone", 1 / 8), ("noise", 1 / 128), ("noise", 1 / 8)):
        keys = {"source": source | {"stimulus": stimulus, "bandwidth": band}}
        print(f"realistic preset, {stimulus} within ±{band:.3g} of the rate; wrong (unflagged):")
        for name, adcs in (("plain", None), ("calibrated", calibration)):
            shares = [np.divide(run(keys | {"track": on}, adcs), SAMPLES) for on in (False, True)]
            without, tracked = (f"{wrong:.3%} ({unflagged:.3%})" for wrong, unflagged in shares)
            print(f"  {name}: {without}; tracked {tracked}")


if __name__ == "__main__":
    spare_pair()
    heavy_tails()
    tracked_cases()
    realistic_preset()
    random_boards()
