"""Changing a simulated source while it runs."""

from typing import Any

import numpy as np

from hil.bench import Bench
from hil.bench.devices import simulated_source
from hil.mqtt.commands import SimulatorSettings
from sim_backend import SimulatedDevice
from sim_backend.stimuli import BUILT_IN


class SimulatorControls:
    """Changes a running simulator, as commands ask."""

    def __init__(self, bench: Bench, device: SimulatedDevice) -> None:
        self._bench, self._device, self._source = bench, device, simulated_source(bench)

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
            device.stimulus if same else source.make_stimulus(bench, device.sample_rate),
            source.make_adcs(bench),
            settings.get("peak", device.peak),
        )
        self._source = source
