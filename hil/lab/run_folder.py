"""The folder into which a run of a test plan writes as it goes."""

import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

from core import InputError
from firmware_interface import RawBlock
from hil.bench.run_settings import RunSettings
from hil.lab.interrupts import Interrupts
from hil.report.verification import FILE_NAME, Report
from hil.report.verification_tables import as_csv, as_junit
from hil.storage.inputs import Inputs
from hil.storage.outputs import check_outputs, claimed
from hil.storage.staging import staged
from hil.storage.writers import raw_writer

PAGE = "report.html"
_FILES = (FILE_NAME, "points.csv", "junit.xml", PAGE)
_CAPTURES = "point-[0-9][0-9][0-9]*.*"
_SHARE_FOR_WRITING = 0.1  # of the run's time


class RunFolder:
    """Each file is replaced whole, so a run that is cut off leaves all of them readable."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._tables_due = self._page_due = 0.0

    def write(self, report: Report) -> None:
        """Bring the files up to date. Those that are slow to make wait their turn."""
        if (start := time.monotonic()) >= self._tables_due:
            self._replace(_tables(report))
            self._tables_due = _next_turn(start, free_below=0.05)
        if (start := time.monotonic()) >= self._page_due:
            self._replace(_page(report))
            self._page_due = _next_turn(start, free_below=0.0)

    def finish(self, report: Report) -> None:
        """Write them all. No signal interrupts that, or they would disagree."""
        interrupts = Interrupts()
        interrupts.held = True
        interrupts.catch()
        try:
            self._replace(_page(report) | _tables(report))
        finally:
            interrupts.release()

    def keep(self, number: int, settings: RunSettings, blocks: Sequence[RawBlock]) -> str:
        """Record a point's readings, and return the name to give to `decode` or `measure`."""
        name = f"point-{number:03}.sigmf-meta"
        with staged(self.path / name) as draft:
            inputs, description = settings.bench.all_inputs, settings.provenance()
            with closing(raw_writer(draft, inputs, settings.sample_rate, description)) as writer:
                for block in blocks:
                    writer.write(block)
        return name

    def _replace(self, texts: dict[str, str]) -> None:
        for name, text in texts.items():
            with staged(self.path / name) as draft:
                draft.write_text(text, "utf-8", newline="")


def _tables(report: Report) -> dict[str, str]:
    as_json = report.model_dump_json(indent=2) + "\n"
    return {"points.csv": as_csv(report), "junit.xml": as_junit(report), FILE_NAME: as_json}


def _page(report: Report) -> dict[str, str]:
    from hil.report.verification_page import page

    return {PAGE: page(report)}


def _next_turn(start: float, free_below: float) -> float:
    took = time.monotonic() - start
    return 0.0 if took < free_below else start + took / _SHARE_FOR_WRITING


@contextmanager
def run_folder(path: Path, read: Inputs, *, force: bool) -> Iterator[RunFolder]:
    """Make the folder and claim its files. With `force`, an earlier run in it is replaced."""
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file; the results need a folder")
    path.mkdir(parents=True, exist_ok=True)
    with claimed([path / name for name in _FILES], read, force=force):
        # They would pass for the captures of this run.
        stale = sorted(path.glob(_CAPTURES))
        check_outputs(stale[:1000], read, force=force)
        for file in (*stale, *(path / name for name in _FILES)):
            file.unlink(missing_ok=True)
        yield RunFolder(path)


def withdraw_earlier_run(path: Path, read: Inputs) -> None:
    """Keep a run that was to be replaced from passing for the one that has been refused."""
    if (report := path / FILE_NAME).is_file():
        with claimed([path / name for name in _FILES], read, force=True):
            report.replace(path / f"{FILE_NAME}.old")
            for name in _FILES:  # the others hold nothing that it does not
                (path / name).unlink(missing_ok=True)
