"""Recording a running bench: its raw inputs and its results, side by side."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from threading import Lock

from firmware_interface import RawBlock
from firmware_interface.files import sigmf
from hil.bench.run_settings import RunSettings
from hil.pipeline.checkpoint import Checkpoint
from hil.storage.replay import save_end, save_start
from hil.storage.sigmf import (
    END_SUFFIX,
    RAW_SUFFIXES,
    RESULT_SUFFIXES,
    START_SUFFIX,
    base_of,
    files_of,
)
from hil.storage.writers import RawRecording, ResultRecording
from hil.stream.events import EventLog
from hil.stream.results import ResultBlock

RESULTS_ENDING = "-results"


def recording_files(path: Path) -> list[Path]:
    """Every file of the recording called `path`."""
    raw, results = _bases(path)
    return files_of(raw, (*RAW_SUFFIXES, START_SUFFIX, END_SUFFIX)) + files_of(
        results, RESULT_SUFFIXES
    )


def _bases(path: Path) -> tuple[Path, Path]:
    return Path(f"{base_of(path)}{sigmf.RAW_ENDING}"), Path(f"{base_of(path)}{RESULTS_ENDING}")


class Recorder:
    """Writes blocks until it is closed or the disk fails, which is an event and not an error.

    Any thread may use it. `start` is the pipeline's state, if the stream has begun already,
    and `queued` are the readings that have yet to enter it.
    The raw half takes readings as they arrive, even those that the pipeline never gets.
    """

    def __init__(
        self,
        path: Path,
        settings: RunSettings,
        events: EventLog,
        start: Checkpoint | None = None,
        queued: Sequence[RawBlock] = (),
    ) -> None:
        self.path, self._events, self._lock = base_of(path), events, Lock()
        raw_base, results_base = _bases(path)
        self._raw_base, self._settings = raw_base, settings
        for suffix in (START_SUFFIX, END_SUFFIX):  # they would be those of a replaced recording
            Path(f"{raw_base}{suffix}").unlink(missing_ok=True)
        if start:
            save_start(raw_base, settings, start)
        description, sample_rate = settings.provenance(), settings.sample_rate
        # The first results will be those of the readings that wait in the pipeline.
        waiting = start.waiting if start else []
        spanned = sum(block.spanned for block in waiting)
        first = start.next_sample - spanned if start else 0
        self._raw = RawRecording(
            raw_base, settings.bench.all_inputs, sample_rate, description, first
        )
        try:
            for block in (*waiting, *queued):
                self._raw.write(block)
            self._results = ResultRecording(results_base, sample_rate, description)
        except OSError:
            self._raw.abandon()
            raise
        self.active, self._undecoded = True, 0
        events.report("info", "recording_started", f"recording to {self.path}")

    def write_raw(self, block: RawBlock, is_decoded: bool = True) -> None:
        """Add readings as they arrive."""
        with self._guarded():
            if self.active:
                self._raw.write(block)
                self._undecoded += 0 if is_decoded else block.count

    def write_results(self, block: ResultBlock) -> None:
        """Add results."""
        with self._guarded():
            if self.active:
                self._results.write(block)

    def close(self, end: Checkpoint | None = None, *, has_ended: bool = False) -> None:
        """Finish the recording.

        Args:
            end: The pipeline's state, if the stream goes on and the pipeline has kept up with it.
            has_ended: Whether every reading has its result by now, or lies in one of their gaps.
        """
        with self._guarded():
            if self.active:
                if end and not self._undecoded:  # readings with no results yet move to a side file
                    self._raw.cut(self._results.count)
                    save_end(self._raw_base, self._settings, end)
                self._raw.close()
                self._results.close(complete=has_ended or self._results.count == self._raw.count)
                self.active = False
                self._events.report("info", "recording_stopped", f"recorded {self.path}")

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except OSError as error:
                self.active = False
                self._raw.abandon()
                self._results.abandon()
                self._events.report(
                    "error",
                    "recording_failed",
                    f"the recording {self.path} has stopped: {error.strerror or error}. What was "
                    "written is kept, and the service continues",
                )
