"""SigMF with many gaps, a reader in the way, and a disk that fills."""

import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

from firmware_interface import Cause, FileDevice, Gap, RawBlock
from hil import ResultBlock
from hil.storage.received import ReceivedRecording
from hil.storage.writers import RawRecording
from tests.support import posix_only


def after_gap(count):
    return RawBlock(np.ones((1, 3)), gaps=(Gap(Cause.LINK, count),))


def gaps_in(base):
    device = FileDevice(base)
    device.open()
    return [gap.count for block in device.blocks() for gap in block.gaps]


def test_metadata_costs_in_proportion_to_the_gaps_and_always_opens(tmp_path, monkeypatch):
    rewritten, write_bytes = [], Path.write_bytes
    monkeypatch.setattr(
        Path, "write_bytes", lambda path, data: rewritten.append(write_bytes(path, data))
    )
    recording, meta = RawRecording(tmp_path / "r", ["A"], 1.0, {}), tmp_path / "r.sigmf-meta"
    for count in range(1, 3001):
        recording.write(after_gap(count))
        if count < 150:
            assert len(json.loads(meta.read_text())["captures"]) == count
    assert gaps_in(tmp_path / "r") == list(range(1, 3001))  # as after a kill
    sigmf.fromfile(str(meta)).validate()
    recording.close()
    assert meta.stat().st_size < sum(rewritten) < 6 * meta.stat().st_size


def test_a_reader_that_keeps_the_metadata_from_being_replaced_does_no_harm(tmp_path, monkeypatch):
    def refuse(*_):
        raise PermissionError  # as Windows does

    recording = RawRecording(tmp_path / "r", ["A"], 1.0, {})
    monkeypatch.setattr(Path, "replace", refuse)
    with (tmp_path / "r.sigmf-meta").open("rb") as reader:
        for count in range(1, 201):
            recording.write(after_gap(count))
        recording.close()
        assert json.load(reader)["global"]["sradc:complete"] is True
    assert gaps_in(tmp_path / "r") == list(range(1, 201))
    assert len(list(tmp_path.iterdir())) == 3


@posix_only
def test_what_a_client_records_on_a_full_disk_is_not_complete(tmp_path):
    import resource

    arrays = np.zeros(3000, complex), np.zeros(3000, "f4"), np.zeros(3000, "u1")
    blocks = [ResultBlock(*arrays, 3000 * n, 1.0, 0.0) for n in range(200)]
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5_000_000, before[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            ReceivedRecording(tmp_path / "r").store(blocks, lambda: None)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert json.loads((tmp_path / "r.sigmf-meta").read_text())["global"]["sradc:complete"] is False
    sizes = [(tmp_path / f"r.{ending}").stat().st_size for ending in ("sigmf-data", "flags")]
    assert sizes == [16 * 312_000, 312_000]
