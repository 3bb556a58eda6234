"""The service: a device, the pipeline and the publisher, kept running together.

device ─▶ [reader thread] ─▶ buffer ─▶ [pipeline thread] ─▶ buffer ─▶ [asyncio] ─▶ broker
"""

import asyncio
import math
import secrets
import threading
import time
from collections.abc import Awaitable, Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from core import InputError
from firmware_interface import Cause, Device, DeviceError
from hil.bench import Bench
from hil.bench.calibration_file import CalibrationFile
from hil.bench.run_settings import RunSettings
from hil.mqtt import messages
from hil.mqtt.commands import Command
from hil.mqtt.endpoint import Endpoint, cancel_all
from hil.mqtt.messages import Meta, State, Telemetry
from hil.mqtt.publisher import Publisher
from hil.mqtt.topics import Topic
from hil.pipeline.compiling import compile_kernels
from hil.service import control
from hil.service.simulator_controls import SimulatorControls
from hil.service.stopping import Part, Stopping
from hil.service.workers import LAGGING_S, Workers
from hil.storage.recorder import Recorder
from hil.stream.acquisition import deadline_for, sample_rate_of
from hil.stream.buffer import BlockBuffer
from hil.stream.events import Event, EventLog
from hil.stream.reader import WAITING_BUFFER_BYTES
from hil.stream.results import ResultBlock
from hil.stream.watched import WatchedDevice
from sim_backend import SimulatedDevice

T = TypeVar("T")

PREVIEW_S = 0.1
TELEMETRY_S = 0.5
DRAIN_S = 5.0
"""How long the end of a run waits for a broker that takes nothing."""

_POLL_S = 0.05
_LAG_REPEAT_S = 10.0
_SLOW_END_S = 3.0
_BACKLOG_REPEAT_S = 30.0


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
        compile_ahead: Whether the source waits for every kernel, or each is compiled when needed.

    Attributes:
        telemetry: The latest report; after the run, that of the whole run.
        recording_failed: Whether a disk cut a recording short.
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
        compile_ahead: bool = True,
    ) -> None:
        self._bench, self._endpoint, self._calibration = bench, endpoint, calibration
        self._duration, self._record, self._start = duration, record, start
        self._compile_ahead = compile_ahead
        self.events = EventLog()
        self._device = WatchedDevice(device, bench.sample_rate, self.events, self._device_changed)
        self._simulator = (
            SimulatorControls(bench, device) if isinstance(device, SimulatedDevice) else None
        )
        self._stop = threading.Event()
        self.stopping = Stopping()
        self._waiting_since = math.inf
        self._device_offline = self._is_lagging = self.recording_failed = False
        self.stream = secrets.token_hex(6)
        self.meta: Meta | None = None
        self.telemetry: Telemetry | None = None

    @property
    def state(self) -> str:
        """What the service is doing, in a word or two."""
        if self.telemetry is None:
            return "starting"
        return self._publisher.state.replace("_", " ") if self._publisher.connected else "no broker"

    def learned_text(self) -> str:
        """After a run with `self_calibrate`, the calibration file of what it has learned."""
        if self.meta is None:
            raise InputError("no calibration was saved, as the source has not started")
        return self._settings.learned_text(self._workers.monitor.learned)

    def stop(self) -> None:
        """Stop the source and send what is left, for as long as `Stopping` allows."""
        self.stopping.request()
        self._stop.set()

    async def run(self) -> None:
        """Run until the source ends, the duration is over or `stop` is called."""
        _keep_freed_memory()
        announcing = asyncio.create_task(self._announce_stopping())
        try:
            if self._compile_ahead:
                await self._compile()
            if not self._stop.is_set():
                await self._run_source()
        finally:
            await cancel_all(announcing)
        if self.meta is None:
            self.events.note("stopped before the source had started")

    async def _announce_stopping(self) -> None:
        while not self.stopping.count:
            await asyncio.sleep(_POLL_S)
        text = "stopping, within 10 s; a second Ctrl-C gives up what is still waiting"
        self.events.report("info", "stopping", text)

    async def _compile(self) -> None:
        """Load the kernels before the device opens, as a board starts sending at once."""
        compiling = asyncio.to_thread(compile_kernels, self._bench, self._calibration)
        await _unless(self._stop.is_set, compiling)

    async def _run_source(self) -> None:
        is_overdue = partial(self.stopping.is_overdue, Part.PIPELINE)
        try:
            if info := await _unless(is_overdue, asyncio.to_thread(self._device.open, self._stop)):
                rate = sample_rate_of(self._bench.sample_rate, info)
                self._settings = RunSettings(self._bench, info, rate, self._calibration)
                self._prepare()
                await self._serve()
        finally:
            is_overdue = partial(self.stopping.is_overdue, Part.SUBSCRIBERS)
            await _unless(is_overdue, asyncio.to_thread(self._device.close))

    def _prepare(self) -> None:
        settings = self._settings
        self._workers = Workers(settings, self._device, self.events, self.stream)
        self._outbox = (
            BlockBuffer[ResultBlock](self._bench.mqtt.buffer_mb * 1e6, Cause.BROKER)
            if settings.info.live
            else BlockBuffer[ResultBlock](WAITING_BUFFER_BYTES, None)
        )
        self._publisher = Publisher(
            self._endpoint,
            self._describe(),
            self._outbox,
            self.events,
            on_loss=self._workers.monitor.lose,
            totals=self._workers.monitor.summary,
            execute=self._execute,
        )
        self.events.listeners.append(self._take_event)
        self.events.note(*settings.info.notes, *self._workers.pipeline.notes())

    async def _serve(self) -> None:
        sending = asyncio.create_task(self._publisher.run())
        try:
            while not (self._may_start() or self._stop.is_set() or sending.done()):
                await asyncio.sleep(0.02)
            if not sending.done():
                await self._stream(sending)
            if sending.done() and not sending.cancelled():
                sending.result()
        finally:
            await cancel_all(sending)
        self._publisher.raise_if_unheard()

    def _may_start(self) -> bool:
        return self._publisher.tried.is_set() and (self._start is None or self._start.is_set())

    async def _stream(self, sending: asyncio.Task[None]) -> None:
        workers, live = self._workers, self._settings.info.live
        if self._record:
            workers.recorder = Recorder(self._record, self._settings, self.events)
            self._announce()
        workers.monitor.restart_clock()
        reading = asyncio.create_task(asyncio.to_thread(workers.read, self._stop, self._duration))
        sinks = self._publisher.put, self._publisher.put_readings
        decoding = asyncio.create_task(asyncio.to_thread(workers.decode, *sinks))
        reporting = asyncio.create_task(self._report())
        ends_at = deadline_for(self._duration)
        try:
            while not (decoding.done() or sending.done() or reporting.done()):
                await asyncio.wait([decoding], timeout=_POLL_S)
                if time.monotonic() > ends_at and (live or self._broker_is_hopeless()):
                    self._stop.set()
                if self.stopping.is_overdue(Part.PIPELINE):
                    break
                if self._stop.is_set() and not live and self._broker_is_hopeless():
                    break
        finally:
            self._stop.set()
            if not decoding.done():
                self._outbox.stop_waiting(Cause.BROKER)
            is_overdue = partial(self.stopping.is_overdue, Part.PIPELINE)
            await _unless(is_overdue, asyncio.wait([reading, decoding]))
            if not decoding.done():
                await asyncio.to_thread(workers.give_up, self._publisher.put)
            await cancel_all(reading, decoding, reporting)
            await self._drain(sending, patient=not live and self._duration is None)
        for task in (reading, decoding, reporting):
            if not task.cancelled():
                task.result()

    async def _drain(self, sending: asyncio.Task[None], *, patient: bool) -> None:
        """Send what is left. A file that has ended waits for its broker until `stop`."""
        self._workers.monitor.stop_clock()
        self._post_pictures()
        self._publisher.close()
        reporting = asyncio.create_task(self._report_backlog())
        while not (sending.done() or self.stopping.is_overdue(Part.BROKER)):
            if (self.stopping.count or not patient) and self._broker_is_hopeless():
                break
            await asyncio.wait([sending], timeout=_POLL_S)
        await cancel_all(sending, reporting)
        self._publisher.abandon()
        self.telemetry = self._totals()

    async def _report_backlog(self) -> None:
        """Keep telemetry going while the rest is sent, and explain a long wait."""
        self.telemetry, start = self._totals(), time.monotonic()
        while True:
            await asyncio.sleep(TELEMETRY_S)
            report = self._totals().model_copy(update={"buffered_bytes": self._outbox.size})
            self.telemetry = report
            self._publisher.post(Topic.TELEMETRY, report)
            left = (
                report.samples - (report.published or 0) - report.lost_by_cause().get("broker", 0)
            )
            if left and time.monotonic() - start > _SLOW_END_S:
                text = f"{left:,} samples still wait for the broker; Ctrl-C gives them up"
                self.events.report("info", "backlog", text, every=_BACKLOG_REPEAT_S)

    def _totals(self) -> Telemetry:
        return self._publisher.counted(self._workers.monitor.summary())

    def _broker_is_hopeless(self) -> bool:
        """Whether to stop waiting. The first call starts the wait, and progress prolongs it."""
        now = time.monotonic()
        is_file = not (self._settings.info.live or self.stopping.count)
        if self._publisher.is_idle or (is_file and self._publisher.is_sending):
            self._waiting_since = now  # a file waits for a link that works, however slowly
        self._waiting_since = min(self._waiting_since, now)
        return now - max(self._waiting_since, self._publisher.last_progress) > DRAIN_S

    async def _report(self) -> None:
        workers, next_telemetry = self._workers, time.monotonic() + TELEMETRY_S
        while True:
            await asyncio.sleep(PREVIEW_S - time.monotonic() % PREVIEW_S)
            await asyncio.to_thread(self._post_pictures)
            if time.monotonic() >= next_telemetry:
                next_telemetry = time.monotonic() + TELEMETRY_S - PREVIEW_S / 2
                report = await asyncio.to_thread(workers.monitor.telemetry, self._outbox.size)
                lag = self._watch_lag()
                self.telemetry = self._publisher.counted(report.model_copy(update={"lag_s": lag}))
                self._publisher.post(Topic.TELEMETRY, self.telemetry)

    def _watch_lag(self) -> float | None:
        lag = self._workers.lag
        if lag and lag > LAGGING_S:
            self._is_lagging = True
            text = (
                f"decoding is {lag:.1f} s behind the source. If that goes on, samples are lost "
                "(overrun); a raw recording still gets them"
            )
            self.events.report("warning", "lag", text, every=_LAG_REPEAT_S)
        elif self._is_lagging and (lag or 0) < LAGGING_S / 10:
            self._is_lagging = False
            self.events.report("info", "caught_up", "decoding has caught up with the source")
        return lag

    def _post_pictures(self) -> None:
        if pictures := self._workers.previewer.take(self._workers.monitor.alignment):
            self._publisher.post(Topic.PREVIEW, pictures[0])
            self._publisher.post(Topic.INPUTS, pictures[2])
            self._publisher.post(Topic.TRACE, pictures[1])

    async def _execute(self, command: Command) -> str:
        outcome = await control.execute(command, self._bench, self._workers, self._simulator)
        if command.command != "send_readings":
            self._publisher.set_meta(self._describe())
            self._announce()
        return outcome

    def _describe(self) -> Meta:
        controls = self._bench.control
        update: dict[str, object] = {
            "control": controls.enabled,
            "can_record": controls.enabled and controls.record_folder is not None,
        }
        if self._simulator:
            update |= {"simulator": self._simulator.settings(), "device": self._simulator.identity}
        self.meta = self._settings.meta(self.stream).model_copy(update=update)
        return self.meta

    def _announce(self) -> None:
        state: State = "paused" if self._workers.reader.paused else "running"
        self._publisher.set_state(
            "device_offline" if self._device_offline else state, self._workers.recording
        )

    def _take_event(self, event: Event) -> None:
        self._publisher.post(
            Topic.EVENTS, messages.EventMessage(stream=self.stream, **asdict(event))
        )
        if event.kind == "recording_failed":
            self.recording_failed = True
            self._announce()

    def _device_changed(self, error: DeviceError | None) -> None:
        self._device_offline = error is not None
        self._announce()


async def _unless(gives_up: Callable[[], bool], work: Awaitable[T]) -> T | None:
    """Await some work, or return None once `gives_up` says so."""
    task = asyncio.ensure_future(work)
    try:
        while not (await asyncio.wait([task], timeout=_POLL_S))[0]:
            if gives_up():
                return None
        return task.result()
    finally:
        task.cancel()


def _keep_freed_memory() -> None:
    """Stop glibc from giving each block's memory back to the system, only to fault it in again.

    It keeps up to twice the largest allocation that it has seen freed, if that is below 32 MB.
    """
    np.empty(30_000_000, np.uint8)
