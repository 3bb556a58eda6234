"""What a recording needs to decode as it did live, if it began or ended in mid-stream.

Its first results depended on what the pipeline had learned, and on the samples before them. Its
last depended on the samples after them. Both are kept in files beside its raw half.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from core import InputError
from firmware_interface import RawBlock
from firmware_interface.device import missing_samples
from firmware_interface.files.sigmf import RAW_ENDING
from hil.bench.run_settings import RunSettings
from hil.pipeline import Pipeline
from hil.pipeline.checkpoint import Checkpoint
from hil.pipeline.samples import Samples
from hil.storage.sigmf import END_SUFFIX, START_SUFFIX
from hil.storage.state_file import pack_state, read_state
from hil.stream.acquisition import without_first
from hil.stream.events import EventLog


def save_start(base: Path, settings: RunSettings, checkpoint: Checkpoint) -> None:
    """Keep the pipeline's state at the start of the recording whose raw half is `base`."""
    Path(f"{base}{START_SUFFIX}").write_bytes(pack_state([settings.fingerprint(), checkpoint]))


def save_end(base: Path, settings: RunSettings, checkpoint: Checkpoint) -> None:
    """Keep the readings that had arrived, but whose results had not, at its end."""
    Path(f"{base}{END_SUFFIX}").write_bytes(
        pack_state([settings.fingerprint(), checkpoint.waiting])
    )


def is_of_a_run(base: Path) -> bool:
    """Whether a recording is the raw half of a run, and so must decode as it did live."""
    return base.name.endswith(RAW_ENDING)


def replay(
    base: Path,
    blocks: Iterable[RawBlock],
    pipeline: Pipeline,
    settings: RunSettings,
    events: EventLog,
) -> Iterator[Samples]:
    """Run a recording's `blocks` through a new pipeline, with whatever was kept beside them."""
    start, end = (_kept(Path(f"{base}{s}"), settings, events) for s in (START_SUFFIX, END_SUFFIX))
    skipped, recorded = 0, 0
    if isinstance(start, Checkpoint):
        pipeline.resume(start)
        skipped = sum(block.count for block in start.waiting)

    def given() -> Iterator[RawBlock]:
        nonlocal recorded
        for block in blocks:
            recorded += block.count
            yield block
        yield from end if isinstance(end, tuple) else ()

    done, origin = 0, None
    for block in pipeline.run(without_first(given(), skipped)):
        if block.count and done >= recorded:
            return
        block, done = block[: recorded - done], done + block.count
        # The numbering starts again from the recording's first sample.
        origin = origin or (block.first_sample - missing_samples(block.raw.gaps), block.burst)
        yield replace(
            block, first_sample=block.first_sample - origin[0], burst=block.burst - origin[1]
        )


def _kept(path: Path, settings: RunSettings, events: EventLog) -> object:
    if not path.is_file():
        return None
    try:
        match read_state(path):
            case (fingerprint, kept) if fingerprint == settings.fingerprint():
                return kept
        problem = f"{path.name} is for other settings or another release"
    except InputError as error:
        problem = str(error)
    events.note(f"{problem}, so some results may differ from those of the live run")
    return None
