"""The simulator that a bench file describes, and changing it while it runs."""

from dataclasses import replace
from typing import Any

import numpy as np

from firmware_interface.columns import find_inputs
from hil.bench import Bench
from hil.bench.sources import SimSource
from hil.mqtt.commands import SimulatorSettings
from sim_backend import AdcModel, Flaws, SimulatedDevice, Stimulus, make_stimulus
from sim_backend.flaws import REALISTIC_BITS, REALISTIC_NOISE
from sim_backend.stimuli import BUILT_IN

_DEFAULT_PEAK = 0.8  # of the input limit


def source_of(bench: Bench) -> SimSource:
    """The bench's simulated source, or for any other bench a tone."""
    return bench.source if isinstance(bench.source, SimSource) else SimSource(kind="sim")


def simulator_for(bench: Bench, source: SimSource | None = None) -> SimulatedDevice:
    """Return the bench's pairs, simulated as `source` or else `source_of` says."""
    source = source or source_of(bench)
    return SimulatedDevice(
        _stimulus(bench, source, bench.sample_rate),
        simulated_adcs(bench, source),
        peak=_DEFAULT_PEAK * bench.input_limit if source.peak is None else source.peak,
        sample_rate=bench.sample_rate,
        realtime=source.realtime,
        block_size=source.block_size,
    )


class SimulatorControls:
    """Changes a running simulator, as commands ask."""

    def __init__(self, bench: Bench, device: SimulatedDevice) -> None:
        self._bench, self._device, self._source = bench, device, source_of(bench)

    @property
    def identity(self) -> str:
        """What it is playing now."""
        return self._device.open().identity

    def settings(self) -> SimulatorSettings:
        """How it is set now. Where the ADCs differ, the mean."""
        source, adcs = self._source, self._device.adcs
        return SimulatorSettings.model_construct(
            stimulus=source.stimulus if source.stimulus in BUILT_IN else None,  # type: ignore[arg-type]
            peak=self._device.peak,
            noise=float(adcs.noise.mean()),
            mismatch=source.mismatch,
            glitch_rate=float(np.asarray(adcs.flaws.glitch_rate).mean()),
            stuck=source.stuck,
        )

    def change(self, settings: dict[str, Any]) -> None:
        """Apply some of the `SimulatorSettings`: all of them, or on an error none."""
        bench, device, settings = self._bench, self._device, dict(settings)
        if "glitch_rate" in settings:
            rate = {"glitch_rate": settings.pop("glitch_rate")}
            settings["flaws"] = self._source.flaws.model_copy(update=rate)
        source = self._source.model_copy(update=settings)
        same = source.stimulus == self._source.stimulus
        device.change(
            device.stimulus if same else _stimulus(bench, source, device.sample_rate),
            simulated_adcs(bench, source),
            settings.get("peak", device.peak),
        )
        self._source = source


def _stimulus(bench: Bench, source: SimSource, sample_rate: float | None) -> Stimulus:
    return make_stimulus(
        source.stimulus,
        sample_rate=sample_rate,
        frequency=source.frequency,
        bandwidth=source.bandwidth or bench.bandwidth,
        real=bench.is_real,
        loop=source.loop,
        seed=source.seed,
    )


def simulated_adcs(bench: Bench, source: SimSource) -> AdcModel:
    """The ADCs that `source` describes."""
    moduli, count, realistic = bench.moduli, len(bench.inputs), source.preset == "realistic"
    flaws = Flaws.realistic(moduli, real=bench.is_real, seed=source.seed) if realistic else Flaws()
    stuck = np.full(count, np.nan)
    stuck[find_inputs(source.stuck, bench.inputs, "the bench")] = 0.0
    flaws = replace(flaws, stuck=stuck, **source.flaws.model_dump(exclude_none=True))
    usual = REALISTIC_NOISE * moduli.fold_steps
    stated = [pair.sigma or noise for pair, noise in zip(bench.pair, usual, strict=True)]
    return AdcModel(
        moduli,
        (usual if realistic else stated) if source.noise is None else source.noise,
        bits=source.bits or (REALISTIC_BITS if realistic else None),
        centered=source.output == "centered" if source.output else not realistic,
        real=bench.is_real,
        flaws=flaws.scattered(count, source.seed, mismatch=source.mismatch),
        seed=source.seed,
    )
