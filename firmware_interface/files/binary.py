"""Captures whose body is interleaved binary samples: raw, WAV and SigMF."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from core import InputError
from firmware_interface.device import Cause, Gap, RawBlock, merge_gaps, missing_samples
from firmware_interface.files.capture import BLOCK_ROWS, VOLTS, Channel, numbered
from firmware_interface.files.interleaved import Interleaved
from firmware_interface.files.sigmf import FLAGS_SUFFIX, MAX_SAMPLES, CaptureSegment, open_sigmf
from firmware_interface.files.wav import open_wav


@dataclass(frozen=True, slots=True)
class _Break:
    gaps: tuple[Gap, ...] = ()
    new_burst: bool = False


@dataclass
class BinaryCapture:
    """A `Capture`. With `normalised`, integers are read as fractions of full scale."""

    path: Path
    samples: Interleaved
    channels: Sequence[Channel]
    named: bool = False
    sample_rate: float | None = None
    normalised: bool = False
    breaks: Mapping[int, _Break] = field(default_factory=dict)
    flags: Interleaved | None = None
    notes: Sequence[str] = ()
    progress: float = 0.0
    start_time: None = None

    @property
    def sample_interval(self) -> float | None:
        """Seconds."""
        return 1 / self.sample_rate if self.sample_rate else None

    def blocks(self) -> Iterator[RawBlock]:
        """Yield every row from the start."""
        rows = self.samples.rows if self.flags is None else min(self.samples.rows, self.flags.rows)
        read = self.samples.read_normalised if self.normalised else self.samples.read
        starts = sorted({*range(0, rows, BLOCK_ROWS), *(row for row in self.breaks if row <= rows)})
        for start, stop in zip(starts, [*starts[1:], rows], strict=False):
            before = self.breaks.get(start, _Break())
            block = RawBlock(read(start, stop - start), None, before.gaps, before.new_burst)
            if self.flags is not None:
                block = replace(block, flags=self.flags.read(start, stop - start)[0].astype("u1"))
            self.progress = stop / max(rows, 1)
            yield block


def raw_capture(path: Path, dtype: np.dtype, channels: int) -> BinaryCapture:
    """Open a file that holds nothing but interleaved codes."""
    return BinaryCapture(path, Interleaved(path, dtype, channels), numbered(channels))


def wav_capture(path: Path, *, normalised: bool) -> BinaryCapture:
    """Open a WAV file."""
    samples, rate, notes = open_wav(path)
    return BinaryCapture(
        path,
        samples,
        numbered(samples.channels),
        sample_rate=rate,
        normalised=normalised,
        notes=[*notes, *_scale_notes(path, samples, normalised)],
    )


def sigmf_capture(path: Path, *, normalised: bool) -> BinaryCapture:
    """Open a SigMF recording, ours or another program's."""
    recording = open_sigmf(path)
    top, samples = recording.metadata.globals, recording.samples
    if top.inputs is not None and len(top.inputs) != samples.channels:
        raise InputError(f"{path} names {len(top.inputs)} inputs for {samples.channels} channels")
    flags, flags_path = None, path.with_suffix(FLAGS_SUFFIX)
    notes = _scale_notes(path, samples, normalised)
    if not top.complete:
        notes.append(f"{path.name} is not complete, so its last samples may be missing")
    if top.content == "raw" and not flags_path.exists():
        notes.append(f"{flags_path.name} is absent, so clipped samples are not flagged")
    elif top.content == "raw":
        flags = Interleaved(flags_path, np.dtype("u1"), 1)
        if top.complete and flags.rows != samples.rows:
            raise InputError(
                f"{path} is cut short: it has {samples.rows:,} samples and {flags.rows:,} flags"
            )
    breaks: dict[int, _Break] = {}
    for row, found in _breaks(recording.metadata.captures):
        if known := breaks.get(row):  # the segment before is empty
            found = _Break(merge_gaps(known.gaps + found.gaps), known.new_burst or found.new_burst)
        breaks[row] = found
    if (missing := sum(missing_samples(b.gaps) for b in breaks.values())) > MAX_SAMPLES:
        raise InputError(f"{path} is damaged: its gaps add up to {missing:,} samples")
    if top.complete and (last := max(breaks, default=0)) > samples.rows:
        notes.append(
            f"{path.name} may be cut short: it has {samples.rows:,} samples, "
            f"and a segment that starts at {last:,}"
        )
    return BinaryCapture(
        path,
        samples,
        [Channel(name, VOLTS) for name in top.inputs] if top.inputs else numbered(samples.channels),
        named=bool(top.inputs),
        sample_rate=top.sample_rate,
        normalised=normalised,
        breaks=breaks,
        flags=flags,
        notes=notes,
    )


def _scale_notes(path: Path, samples: Interleaved, normalised: bool) -> list[str]:
    if normalised and samples.full_scale != 1:
        return [f"the full scale of {path.name} is taken as 1 V; --volts-per-code sets it"]
    return []


def _breaks(segments: Sequence[CaptureSegment]) -> Iterator[tuple[int, _Break]]:
    for before, segment in zip([None, *segments], segments, strict=False):
        if segment.gaps is not None:
            yield segment.start, _Break(tuple(segment.gaps), segment.new_burst)
        elif before and before.global_index is not None and segment.global_index is not None:
            skipped = (segment.global_index - before.global_index) - (segment.start - before.start)
            if skipped:
                yield segment.start, _Break((Gap(Cause.CAPTURE, skipped if skipped > 0 else None),))
        elif before and not segment.header_bytes:
            yield segment.start, _Break(new_burst=True)  # nothing says that it follows on
