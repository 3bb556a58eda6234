"""Monte Carlo over one quantity of a bench, through the real pipeline.

The trials are cut into batches, each with a seed of its own, and summed in order. So the result
is the same wherever, and however often, a batch is run.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import astuple, dataclass
from functools import lru_cache
from typing import Literal

import numpy as np

from core import Flag, InputError, theory
from core.analysis.intervals import Estimate, mean_of_sums, proportion
from core.arrays import Floats
from hil.bench import Bench
from hil.bench.devices import simulated_source, simulator_for
from hil.bench.sources.sim import SimSource
from hil.pipeline import Pipeline
from hil.stream.results import ResultBlock
from sim_backend import SimulatedDevice
from sim_backend.stimuli import PERIOD

Quantity = Literal["noise", "snr", "amplitude", "bits", "mismatch", "oversampling"]

_KEYS = {"noise": "noise", "amplitude": "peak", "bits": "bits", "mismatch": "mismatch"}
_WIDE = ("noise", "qam", "chirp", "sincs")
_BATCH = 1 << 15
_BOARD_BATCH = 1 << 11  # each batch is another random board, and many boards are needed
_QUIETEST = 1e-6  # in M: the decoder needs some sigma


@dataclass(frozen=True, slots=True)
class Batch:
    """Some trials at one point. Its number picks the noise, and the part of the stimulus."""

    bench: Bench
    number: int
    count: int


@dataclass(frozen=True, slots=True)
class Tally:
    """Sums over trials. The errors are those of the samples that are not wrong."""

    trials: int = 0
    wrong: int = 0
    suspect: int = 0
    p_wrong: float = 0.0
    error_2: float = 0.0
    error_4: float = 0.0
    batches: int = 0
    rates: float = 0.0
    rates_2: float = 0.0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def wrong_rate(self) -> Estimate:
        """Wrong samples can cluster, so its interval also covers the spread between batches."""
        alone = proportion(self.wrong, self.trials)
        together = mean_of_sums(self.rates, self.rates_2, self.batches)
        half = together.high - together.value
        low, high = min(alone.low, alone.value - half), max(alone.high, alone.value + half)
        return Estimate(alone.value, max(0.0, low), min(1.0, high))

    @property
    def rmse(self) -> Estimate:
        """Volts."""
        return mean_of_sums(self.error_2, self.error_4, self.trials - self.wrong).root()


def default_values(bench: Bench, quantity: Quantity) -> list[float]:
    """Values that reach from where the bench works to where it fails."""
    noise = np.geomspace(0.01, 0.16, 7) if bench.beyond_range else np.linspace(0.08, 0.2, 7)
    if quantity == "snr":
        ratios = _rms(bench, 0) / (bench.moduli.scale * noise)
        return sorted({float(round(20 * math.log10(ratio))) for ratio in ratios})
    values = {
        "noise": bench.moduli.scale * noise,
        "oversampling": np.array([1.5, 2, 3, 4, 6, 8]),
        "amplitude": bench.input_limit * np.linspace(0.2, 1.2, 11),
        "bits": np.arange(-1, 6)
        + math.ceil(math.log2(bench.moduli.fold_steps.max() / bench.moduli.scale)),
        "mismatch": np.geomspace(0.05, 2, 8) * bench.moduli.scale / bench.input_limit,
    }[quantity]
    return [float(f"{value:.3g}") for value in np.clip(values, quantity == "bits", None)]


def bench_at(bench: Bench, quantity: Quantity, value: float, method: str, seed: int) -> Bench:
    """The bench, simulated, with one quantity set and the decoder told its true noise."""
    whole = quantity == "bits" and float(value).is_integer()
    keys: dict[str, object] = {"loop": True, "seed": seed}
    if quantity == "oversampling":
        bench, keys = _oversampled(bench, value), keys | _band_filling(bench)
    elif quantity == "snr":
        keys["noise"] = _rms(bench, seed) * 10 ** -float(np.clip(value / 20, -300, 300))
    else:
        keys[_KEYS[quantity]] = int(value) if whole else value
    try:
        source = SimSource.model_validate(dict(simulated_source(bench)) | keys)
    except ValueError:
        raise InputError(f"{value:g} is not a possible value of {quantity}") from None
    adcs = source.make_adcs(bench)
    source = source.model_copy(update={"noise": adcs.noise.tolist()})
    rounding = bench.moduli.fold_steps / 2**adcs.bits / math.sqrt(12) if adcs.bits else 0
    sigma = np.maximum(np.hypot(adcs.noise, rounding), _QUIETEST * bench.moduli.scale).tolist()
    pairs = [
        pair.model_copy(update={"sigma": s}) for pair, s in zip(bench.channels, sigma, strict=True)
    ]
    # No secret goes to a worker.
    changes = {
        "mqtt": Bench.model_fields["mqtt"].default,
        "broker": Bench.model_fields["broker"].default,
    }
    changes |= {"self_calibrate": False, "reference": [], "reference_gain": None}
    return bench.model_copy(
        update={
            "source": source,
            "pair" if bench.pair else "adc": pairs,
            "method": method,
            **changes,
        }
    )


def _rms(bench: Bench, seed: int) -> float:
    """Volts, on each axis of the simulated input."""
    model = simulated_source(bench).model_copy(update={"seed": seed}).make_device(bench)
    volts = model.peak * model.stimulus.render(0, min(model.stimulus.length or PERIOD, PERIOD))
    if not (power := np.mean(np.abs(volts) ** 2)):
        raise InputError("the stimulus is all zero, so it has no SNR")
    return math.sqrt(power / (1 if bench.is_real else 2))


def _oversampled(bench: Bench, times: float) -> Bench:
    if not 1 <= times <= 1e6:
        raise InputError(f"{times:g} is not a possible value of oversampling")
    rate = simulator_for(bench).sample_rate
    return bench.model_copy(update={"sample_rate": rate, "bandwidth": rate / (2 * times)})


def _band_filling(bench: Bench) -> dict[str, object]:
    """The keys of a source whose signal widens with the bench's bandwidth. A tone would not."""
    if not isinstance(name := simulated_source(bench).stimulus, str):
        raise InputError("a sweep over oversampling makes its own signal; leave out the stimulus")
    return {"stimulus": name if name in _WIDE else "noise", "bandwidth": None, "frequency": None}


def predicted(bench: Bench) -> tuple[float, float]:
    """The MLE's rate of wrong samples and RMSE, volts, for this noise and nothing else amiss."""
    sigma: Floats = np.array([pair.sigma for pair in bench.channels])
    if bench.beyond_range:  # the theory is that of single samples
        return math.nan, float(np.sqrt((1 if bench.is_real else 2) / np.sum(sigma**-2.0)))
    rate = theory.fail_probability(sigma, bench.moduli.scale, real=bench.is_real)
    return rate, theory.rmse(sigma, real=bench.is_real)


def batches(points: Sequence[Bench], trials: int) -> Iterator[tuple[int, Batch]]:
    """Every batch, with the index of its point."""
    sources = [simulated_source(bench) for bench in points]
    are_random = any(source.mismatch and not source.circuit_table for source in sources)
    size = _BOARD_BATCH if are_random else _BATCH
    for index, bench in enumerate(points):
        for number, start in enumerate(range(0, trials, size)):
            yield index, Batch(bench, number, min(size, trials - start))


def run_batch(batch: Batch) -> Tally:
    """Simulate, decode and count."""
    bench, source = batch.bench, simulated_source(batch.bench)
    seed = int(np.random.SeedSequence([source.seed, batch.number]).generate_state(1, np.uint64)[0])
    model = _model_of(bench)
    device = SimulatedDevice(
        model.stimulus,
        source.model_copy(update={"seed": seed}).make_adcs(bench),
        peak=model.peak,
        sample_rate=model.sample_rate,
    )
    device.skip(batch.number * _BATCH)
    raw = device.take(batch.count)
    # The theory is that of single samples. Only a bench that asks for it is tracked in time.
    # A circuit is no modulo operation, so each batch must also learn its own.
    is_circuit = bench.track and device.adcs.circuit is not None and bench.method == "mle"
    is_tracked = is_circuit or (bench.track and bool(bench.bandwidth or bench.beyond_range))
    bench = bench.model_copy(update={"track": is_tracked, "self_calibrate": is_circuit})
    pipeline = Pipeline(bench, model.sample_rate)
    if is_circuit:
        pipeline.look_ahead(lambda: [raw])
    result = ResultBlock.join([step.result for step in pipeline.run([raw])])
    squared = np.abs(result.values - np.asarray(raw.truth)) ** 2
    right = squared[squared <= bench.moduli.scale**2]
    rate = 1 - len(right) / batch.count
    return Tally(
        trials=batch.count,
        wrong=batch.count - len(right),
        suspect=int(np.count_nonzero(result.flags & Flag.SUSPECT.value)),
        p_wrong=float(result.p_wrong.sum(dtype=np.float64)),
        error_2=float(right.sum()),
        error_4=float(np.square(right).sum()),
        batches=1,
        rates=rate,
        rates_2=rate**2,
    )


def _model_of(bench: Bench) -> SimulatedDevice:
    if not isinstance(simulated_source(bench).stimulus, str):
        return simulator_for(bench)
    return _model(bench.model_dump_json(exclude={"mqtt", "broker", "method"}))


@lru_cache(maxsize=2)
def _model(bench_json: str) -> SimulatedDevice:
    """Kept between batches, because making a stimulus takes longer than a batch does."""
    return simulator_for(Bench.model_validate_json(bench_json))
