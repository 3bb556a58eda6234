"""The compiled decoder against vectorised NumPy and against one pass over memory."""

from functools import partial

import numpy as np

from benchmarks.benches import EIGHT, make_bench
from benchmarks.boards import bench_of, random_board, signal_for, true_calibration
from benchmarks.timing import best_seconds, verdict
from core import CalibratedDecoder, Decoded, Decoder, Moduli
from core.arrays import Complexes, Floats

SAMPLES = 1 << 20
SETS = {
    3: "4+5i, 4-5i, 7",
    8: "1+4i, 1-4i, 3+4i, 3-4i, 2+7i, 2-7i, 3, 7",
    16: "1+2i,1-2i,2+3i,2-3i,1+4i,1-4i,2+5i,2-5i,1+6i,1-6i,4+5i,4-5i,2+7i,2-7i,3,7",
}
TARGETS = {3: (30, 0.7), 8: (30, 0.45), 16: (None, None)}
CALIBRATED = {"complex": 0.5, "eight pairs": 0.25, "two channels": None, "four channels": None}


def numpy_decode(moduli: Moduli, outputs: Complexes, sigma: Floats) -> tuple[Complexes, Floats]:
    """Sort, then score the L cuts of each axis by running sums, in chunks that fit the cache."""
    precision = (moduli.scale / sigma) ** 2
    weights = precision / precision.sum()
    basis, gamma = np.array([complex(e) for e in moduli.basis]), complex(moduli.product)
    values, p_wrong = np.empty(outputs.shape[1], complex), np.empty(outputs.shape[1])
    chunk = 12288 // len(moduli)
    for start in range(0, outputs.shape[1], chunk):
        span = slice(start, start + chunk)
        turned = outputs[:, span] * (moduli.rotations / moduli.scale)[:, None]
        total, right = 0, 1
        for axis, unit in ((turned.real, 1), (turned.imag, 1j)):
            x = axis - np.floor(axis)
            order = np.argsort(x, axis=0)
            w = weights[order]
            lifted = np.cumsum(w, axis=0)
            candidates = weights @ x + lifted
            cost = 2 * np.cumsum(w * np.take_along_axis(x, order, 0), 0) + lifted - candidates**2
            common = np.take_along_axis(candidates, cost.argmin(0)[None], 0)[0]
            right = right / np.exp((cost.min(0) - cost) * (precision.sum() / 2)).sum(0)
            total = total + unit * (basis @ np.floor(axis - common + 0.5) + common)
        values[span] = moduli.scale * (total - gamma * np.round(total / gamma))
        p_wrong[span] = 1 - right
    return values, p_wrong


def measure(pairs: int) -> None:
    rng = np.random.default_rng(pairs)
    moduli = Moduli(SETS[pairs], scale=0.1)
    sigma = moduli.scale * np.linspace(0.08, 0.12, pairs)
    signal = 0.9 * moduli.max_input * (rng.uniform(-1, 1, (SAMPLES, 2)) @ [1, 1j])
    outputs = moduli.fold(signal) + sigma[:, None] * (
        rng.normal(size=(pairs, SAMPLES, 2)) @ [1, 1j]
    )
    one, two = Decoder(moduli, sigma), Decoder(moduli, sigma, threads=2)
    blocks = [block.copy() for block in np.split(outputs, SAMPLES // 256, axis=1)]
    total, room = np.empty(SAMPLES, complex), Decoded.empty(SAMPLES)

    result, (values, p_wrong) = one.decode(outputs), numpy_decode(moduli, outputs, sigma)
    np.testing.assert_allclose(result.values, values, atol=1e-3 * moduli.scale)
    np.testing.assert_allclose(result.p_wrong, p_wrong, atol=1e-4)

    seconds = best_seconds(
        numpy=lambda: numpy_decode(moduli, outputs, sigma),
        memory=lambda: outputs.sum(0, out=total),
        kernel=lambda: one.decode(outputs, room),
        fresh=lambda: one.decode(outputs),
        threads=lambda: two.decode(outputs, room),
        blocks=lambda: [one.decode(block) for block in blocks],
    )
    rate = {name: SAMPLES / time / 1e6 for name, time in seconds.items()}
    numpy_target, memory_target = TARGETS[pairs]
    print(f"{pairs} pairs: {rate['kernel']:.1f} MS/s on one thread")
    print(f"  over NumPy        {verdict(rate['kernel'] / rate['numpy'], numpy_target)}")
    print(f"  over memory pass  {verdict(rate['kernel'] / rate['memory'], memory_target)}")
    print(f"  into new arrays   {rate['fresh'] / rate['memory']:.2f} of the memory pass")
    print(f"  two threads       {rate['threads']:.1f} MS/s")
    print(f"  blocks of 256     {rate['blocks']:.1f} MS/s")


def measure_calibrated(board: str) -> None:
    """Against the plain kernel with as many pairs; for a real board, with three."""
    bench = make_bench(moduli=EIGHT, max_input=30.0) if board == "eight pairs" else bench_of(board)
    exact = make_bench() if bench.is_real else bench
    ideal = random_board(exact, 0).convert(signal_for(exact, "nyquist", SAMPLES))
    plain, room, shares = Decoder(exact.moduli, 0.002), Decoded.empty(SAMPLES), []
    for seed in range(5):
        adcs = random_board(bench, seed)
        volts = adcs.convert(signal_for(bench, "nyquist", SAMPLES))
        decoder = CalibratedDecoder(true_calibration(adcs), bench.max_input)
        seconds = best_seconds(
            5,
            plain=partial(plain.decode_adcs, ideal, room),
            calibrated=partial(decoder.decode_adcs, volts, room),
        )
        shares.append((seconds["plain"] / seconds["calibrated"], seconds["calibrated"]))
    (worst, _), _, (share, time), *_ = sorted(shares)
    print(
        f"calibrated, {board}: {SAMPLES / time / 1e6:.0f} MS/s, of the plain kernel "
        f"{verdict(share, CALIBRATED[board])}; on the worst of five boards {worst:.2g}"
    )


if __name__ == "__main__":
    for count in SETS:
        measure(count)
    for name in CALIBRATED:
        measure_calibrated(name)
