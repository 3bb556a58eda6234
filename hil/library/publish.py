"""Running the service from Python."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, Self

from core import InputError
from firmware_interface import Device
from hil.library import arguments
from hil.library.arguments import BenchLike, CalibrationLike, PathLike
from hil.mqtt.broker import EmbeddedBroker
from hil.mqtt.endpoint import BrokerError, run_async
from hil.mqtt.topics import Topic
from hil.report.summary import Summary
from hil.service.service import Service
from hil.service.stopping import Part
from hil.storage.inputs import certificates_of, source_of
from hil.storage.outputs import check_outputs, claimed
from hil.storage.recorder import recording_files
from hil.storage.staging import staged
from hil.stream.events import Listener

_WAKE_S = 0.1  # Windows cannot interrupt a wait


def publish(bench: BenchLike, device: Device | None = None, **options: Any) -> Summary | None:
    """Publish a bench over MQTT until it ends, as `sradc run` does, and return its totals.

    The arguments are those of `Publication`. Ctrl-C sends what is left, and is then raised.
    """
    with Publication(bench, device, **options) as publication:
        return publication.wait()


class Publication:
    """The service, running in a thread for as long as a `with` block lasts.

    Args:
        bench: As for `decode`. Without an `[mqtt]` `url`, the embedded broker starts too.
        device: A `Device`, not yet opened. Default: the bench's `[source]`.
        calibration: As for `decode`.
        self_calibrate: Learn the ADCs from the stream itself, whatever the bench says.
        save_calibration: Do that, and at the end write what was learned to this file.
        duration: Seconds of signal after which to stop. Default: when the source ends.
        record: The name of a recording to make.
        force: Replace a recording that exists.
        broker_port: For the embedded broker; 0 takes any free one.
        wait_for_client: Start once a client of the embedded broker has subscribed to the samples.
        on_event: Called with each note and warning as it arises, from any thread.
        start: If false, only the broker starts with the block, and the rest on `start`.
        compile_ahead: If false, the source starts at once, and each kernel is compiled when a
            sample first needs it. On a first run, a fast live source can then lose samples.

    Attributes:
        url: The broker's address, once the block is entered.

    Raises:
        InputError: An argument was refused, or a recording stopped early.
        DeviceError: The device could not be opened.
        BrokerError: The broker could not be started or reached.
    """

    def __init__(
        self,
        bench: BenchLike,
        device: Device | None = None,
        *,
        calibration: CalibrationLike | None = None,
        self_calibrate: bool = False,
        save_calibration: PathLike | None = None,
        duration: float | None = None,
        record: PathLike | None = None,
        force: bool = False,
        broker_port: int | None = None,
        wait_for_client: bool = False,
        on_event: Listener | None = None,
        start: bool = True,
        compile_ahead: bool = True,
    ) -> None:
        bench_file = arguments.files_in(bench)
        self._saved = arguments.optional_path(save_calibration)
        learns = self_calibrate or self._saved is not None
        self._bench = bench = arguments.self_calibrating(arguments.as_bench(bench), learns)
        self._calibration = arguments.as_calibration(calibration, bench)
        self._duration, self._record = duration, arguments.optional_path(record)
        self._broker_port, self._wait_for_client = broker_port, wait_for_client
        self._on_event, self._starts, self._compile_ahead = on_event, start, compile_ahead
        self._ended: Future[None] | None = None
        arguments.check_duration(duration)
        self._read = {
            "the bench file": bench_file,
            "the source": source_of(bench) if device is None else arguments.files_in(device),
            "the calibration": arguments.files_in(calibration, bench.calibration),
            "the certificate": certificates_of(bench),
        }
        self._written, self._force = recording_files(self._record) if self._record else [], force
        self._written += [self._saved] if self._saved else []
        check_outputs(self._written, self._read, force=force)
        if (folder := bench.control.record_folder) and not Path(folder).is_dir():
            raise InputError(f"control.record_folder: there is no folder {folder}")
        if bench.mqtt.url and (wait_for_client or broker_port is not None):
            raise InputError(
                "--wait-for-client and --broker-port are for the embedded broker, "
                "and the bench names another in mqtt.url"
            )
        self._device = arguments.as_device(device, bench)

    @property
    def state(self) -> str:
        """What the service is doing, in a word or two."""
        return "stopped" if self._ended and self._ended.done() else self._service.state

    @property
    def summary(self) -> Summary | None:
        """The latest totals, or None before the source has started."""
        meta, report = self._service.meta, self._service.telemetry
        return Summary.of(meta, report) if meta and report else None

    def start(self) -> Future[None]:
        """Start the service, unless it has been started. The future ends with it."""
        # In a thread, it does not meet the event loop that a notebook has running.
        self._ended = self._ended or self._thread.submit(self._run)
        return self._ended

    def stop(self) -> None:
        """Stop the source, and end within 10 s. After a second call, end within 2 s.

        What has not been decoded and sent by then becomes a gap.
        """
        self._service.stop()

    def wait(self) -> Summary | None:
        """Wait until the run has ended, and return its totals."""
        ended = self.start()
        while not wait([ended], _WAKE_S).done:
            pass
        ended.result()
        if self._service.recording_failed:
            raise InputError(
                "a recording stopped early; its recording_failed event gives the cause"
            )
        return self.summary

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(claimed(self._written, self._read, force=self._force))
            broker = None if self._bench.mqtt.url else stack.enter_context(self._broker())
            endpoint = self._bench.endpoint(broker.url if broker else None)
            self.url = endpoint.url
            self._service = Service(
                self._bench,
                self._device,
                endpoint,
                calibration=self._calibration,
                duration=self._duration,
                record=self._record,
                start=broker.has_subscriber if broker and self._wait_for_client else None,
                compile_ahead=self._compile_ahead,
            )
            if broker:
                broker.events = self._service.events
                broker.is_overdue = partial(self._service.stopping.is_overdue, Part.SUBSCRIBERS)
            if self._on_event:
                self._service.events.listeners.append(self._on_event)
            self._thread = stack.enter_context(ThreadPoolExecutor(1))
            if self._starts:
                self.start()
            self._resources = stack.pop_all()
        return self

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        with self._resources:
            if not (self._service.stopping.count or self.state == "stopped"):
                self.stop()
            if error_type is None and self._ended:
                self.wait()

    def _run(self) -> None:
        try:
            run_async(self._service.run())
        except BrokerError:
            with suppress(InputError):  # the broker's failure is the one to report
                self._save_calibration()
            raise
        self._save_calibration()

    def _save_calibration(self) -> None:
        if self._saved:
            with staged(self._saved) as draft:
                draft.write_text(self._service.learned_text(), "utf-8")

    def _broker(self) -> EmbeddedBroker:
        table = self._bench.broker
        return EmbeddedBroker(
            table.port if self._broker_port is None else self._broker_port,
            Topic.SAMPLES.of(self._bench.name),
            host=table.host,
            username=table.username,
            password=table.secret(),
        )
