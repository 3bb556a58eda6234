"""The service: a device, the pipeline and the publisher, kept running together.

device ─▶ [reader thread] ─▶ buffer ─▶ [pipeline thread] ─▶ buffer ─▶ [asyncio] ─▶ broker
"""

import asyncio
import secrets
import threading
import time
from pathlib import Path

from firmware_interface import Cause, Device, DeviceError, RawBlock
from firmware_interface.reconnecting import Reconnecting
from hil.acquisition import first_samples, sample_rate_of
from hil.bench import Bench
from hil.buffer import BlockBuffer
from hil.calibration_file import CalibrationFile
from hil.events import EventLog
from hil.monitor import Monitor
from hil.mqtt.endpoint import BrokerError, Endpoint
from hil.mqtt.messages import Meta, Telemetry
from hil.mqtt.publisher import Publisher, cancel_all
from hil.mqtt.samples import precision_for
from hil.mqtt.topics import Topic
from hil.pipeline import Pipeline
from hil.results import ResultBlock
from hil.setup import Setup
from hil.storage.recorder import Recorder

RAW_BUFFER_BYTES = 64e6
TELEMETRY_S = 0.5
DRAIN_S = 5.0
"""How long the end of a run waits for a broker that takes nothing."""

_WAITING_BUFFER_BYTES = 4e6  # enough for a source that can wait, and it stays in the cache
_LATE_S = 0.5  # a live source this far behind its duration is ended by the clock


class Service:
    """One run of a bench.

    Args:
        bench: The bench file.
        device: Its source, not yet opened.
        endpoint: The broker.
        calibration: Its ADCs as measured.
        duration: Seconds of signal after which to stop.
        record: The name of a recording to make.
        start: If given, the source starts when this is set.
    """

    def __init__(
        self,
        bench: Bench,
        device: Device,
        endpoint: Endpoint,
        *,
        calibration: CalibrationFile | None = None,
        duration: float | None = None,
        record: Path | None = None,
        start: threading.Event | None = None,
    ) -> None:
        self._bench, self._endpoint, self._calibration = bench, endpoint, calibration
        self._device = Reconnecting(device, self._device_changed)
        self._duration, self._record, self._start = duration, record, start
        self._recorder: Recorder | None = None
        self._stop = threading.Event()
        self._asked_to_stop = False
        self._give_up_at = float("inf")
        self.stream = secrets.token_hex(6)
        self.events = EventLog(self.stream)
        self.meta: Meta | None = None
        self.telemetry: Telemetry | None = None
        """The latest report; after the run, that of the whole run."""

    def stop(self) -> None:
        """Stop the source and send what is left. A second call does not wait for the broker."""
        if self._asked_to_stop:
            self._give_up_at = 0.0
        self._asked_to_stop = True
        self._stop.set()

    async def run(self) -> None:
        """Run until the source ends, the duration is over or `stop` is called."""
        try:
            info = await asyncio.to_thread(self._device.open)
            rate = sample_rate_of(self._bench, info)
            await self._serve(Setup(self._bench, info, rate, self._calibration))
        finally:
            await asyncio.to_thread(self._device.close)

    async def _serve(self, setup: Setup) -> None:
        bench, info = setup.bench, setup.info
        self._pipeline = await asyncio.to_thread(
            Pipeline, bench, setup.sample_rate, setup.calibration, self.events
        )
        self._monitor = Monitor(bench, self.events, self.stream, setup.calibration)
        if info.live:
            self._inbox = BlockBuffer[RawBlock](RAW_BUFFER_BYTES, Cause.OVERRUN)
            self._outbox = BlockBuffer[ResultBlock](bench.mqtt.buffer_mb * 1e6, Cause.BROKER)
        else:
            self._inbox = BlockBuffer[RawBlock](_WAITING_BUFFER_BYTES, None)
            self._outbox = BlockBuffer[ResultBlock](_WAITING_BUFFER_BYTES, None)
        self.meta = setup.meta(self.stream)
        self._publisher = publisher = Publisher(
            self._endpoint,
            self.meta,
            precision_for(bench.moduli, [pair.sigma_v for pair in self.meta.pairs]),
            self._outbox,
            self.events,
            lambda gap, continued: self._monitor.lose(gap, continued=continued),
        )
        self.events.listeners.append(lambda event: publisher.post(Topic.EVENTS, event))
        for note in (*info.notes, *self._pipeline.notes()):
            self.events.report("info", "source", note)

        sending = asyncio.create_task(publisher.run())
        try:
            while not (self._may_start() or self._stop.is_set() or sending.done()):
                await asyncio.sleep(0.02)
            if not sending.done():
                await self._stream(setup, sending)
            if sending.done() and not sending.cancelled():
                sending.result()
        finally:
            await cancel_all(sending)
        if not publisher.ever_connected:
            raise BrokerError(
                f"the broker at {self._endpoint.url} was never reached, so nothing was published; "
                "start it, or leave out [mqtt] to use the embedded one"
            )

    def _may_start(self) -> bool:
        return self._publisher.tried.is_set() and (self._start is None or self._start.is_set())

    async def _stream(self, setup: Setup, sending: asyncio.Task[None]) -> None:
        info = setup.info
        if self._record:
            self._recorder = Recorder(self._record, setup, self.events)
        self._monitor.restart_clock()
        reading = asyncio.create_task(asyncio.to_thread(self._read, setup.sample_rate))
        decoding = asyncio.create_task(asyncio.to_thread(self._decode))
        reporting = asyncio.create_task(self._report())
        ends_at = time.monotonic() + (self._duration or float("inf")) + _LATE_S
        try:
            while not (decoding.done() or sending.done() or reporting.done()):
                await asyncio.wait([decoding], timeout=0.05)
                if time.monotonic() > ends_at and (info.live or not self._publisher.connected):
                    self._stop.set()
                if self._stop.is_set() and self._broker_is_hopeless():
                    break
        finally:
            self._stop.set()
            if not decoding.done():
                self._outbox.stop_waiting(Cause.BROKER)
            await asyncio.wait([reading, decoding])
            await cancel_all(reporting)
            await self._drain(sending, patient=not info.live and self._duration is None)
        for task in (reading, decoding, reporting):
            if not task.cancelled():
                task.result()

    async def _drain(self, sending: asyncio.Task[None], *, patient: bool) -> None:
        """Send what is left. A file that has ended waits for its broker until `stop`."""
        self.telemetry = self._monitor.summary()
        self._publisher.post(Topic.TELEMETRY, self.telemetry)
        self._publisher.close()
        while not sending.done():
            if (self._asked_to_stop or not patient) and self._broker_is_hopeless():
                break
            await asyncio.wait([sending], timeout=0.05)
        await cancel_all(sending)
        if self._publisher.abandon():
            self.telemetry = self._monitor.summary()

    def _broker_is_hopeless(self) -> bool:
        """Whether to stop waiting. The first call starts the wait; progress prolongs it."""
        now = time.monotonic()
        self._give_up_at = min(self._give_up_at, now + DRAIN_S)
        prolonged = self._publisher.last_progress + DRAIN_S if self._give_up_at else 0.0
        return now > max(self._give_up_at, prolonged)

    def _device_changed(self, error: DeviceError | None) -> None:
        self._publisher.set_state("device_offline" if error else "running")
        if error:
            self.events.report("error", "device_offline", f"{error}; reopening it")
        else:
            self.events.report("info", "device_online", "the device is back")

    @property
    def recording_failed(self) -> bool:
        """Whether the latest recording was cut short by its disk."""
        return bool(self._recorder and self._recorder.failed)

    @property
    def state(self) -> str:
        """What the service is doing, in a word or two."""
        if self.telemetry is None:
            return "starting"
        return self._publisher.state.replace("_", " ") if self._publisher.connected else "no broker"

    async def _report(self) -> None:
        while True:
            await asyncio.sleep(TELEMETRY_S)
            if self._recorder:
                await asyncio.to_thread(self._recorder.flush)
            self.telemetry = await asyncio.to_thread(self._monitor.telemetry, self._outbox.size)
            self._publisher.post(Topic.TELEMETRY, self.telemetry)

    def _read(self, sample_rate: float) -> None:
        blocks = self._device.blocks(self._stop)
        if self._duration is not None:
            blocks = first_samples(blocks, round(self._duration * sample_rate))
        try:
            for block in blocks:
                self._inbox.put(block)
        finally:
            self._inbox.close()

    def _decode(self) -> None:
        try:
            for step in self._pipeline.run(self._inbox):
                self._monitor.observe(step)
                if self._recorder:
                    self._recorder.write(step)
                self._publisher.put(step.result)
        finally:
            self._inbox.stop_waiting(Cause.OVERRUN)
            if self._recorder:
                self._recorder.close()
