"""Damaged and absurd binary files are read or refused, in little memory."""

import json
import struct
import sys
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat, wavfile

from core import InputError
from firmware_interface import Cause, FileDevice, Gap, ReadOptions

DATA = np.random.default_rng(0).normal(size=(2, 12))
TIMES = np.arange(12) * 1e-3
MEMORY_CAP = 20e6  # bytes


def read(path, **options):
    device = FileDevice(path, None, ReadOptions(**options))
    return device.open(), list(device.blocks())


def refusal(path):
    """The message of the refusal, or None. Either way, reading stays under the cap."""
    tracemalloc.start()
    try:
        read(path)
    except InputError as error:
        return str(error)
    finally:
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < MEMORY_CAP
    return None


def sigmf(path, captures=(), rows=12, **top):
    top = {"core:datatype": "rf32_le", "core:sample_rate": 1000} | top
    path.write_text(json.dumps({"global": top, "captures": list(captures)}))
    np.zeros(rows, "<f4").tofile(path.with_suffix(".sigmf-data"))


def after_gap(count, start=5):
    return {"core:sample_start": start, "sradc:gaps": [{"cause": "link", "count": count}]}


def npy_bytes(shape):
    header = f"{{'descr': '<f8', 'fortran_order': False, 'shape': {shape}}}\n".encode()
    return b"\x93NUMPY\x01\0" + struct.pack("<H", len(header)) + header + bytes(800)


def npz(path, shape):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("a.npy", npy_bytes(shape))


def mat(path, offset, *numbers, version="5"):
    savemat(path, {"a": DATA}, format=version)
    data = bytearray(path.read_bytes())
    struct.pack_into(f"<{len(numbers)}i", data, offset, *numbers)
    path.write_bytes(data)


def unwritten_hdf5(path, chunks):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", (1, 10**12), "f8", chunks=chunks)


def wav(path, channels):
    form = struct.pack("<IHHIIHH", 16, 1, channels, 1000, 0, 2 * channels, 16)
    size = struct.pack("<I", 2 * channels)
    path.write_bytes(b"RIFF" + size + b"WAVEfmt " + form + b"data" + size + bytes(2 * channels))


ABSURD = {
    "negative.npy": (lambda p: p.write_bytes(npy_bytes((-5,))), "states the shape"),
    "twice_negative.npy": (lambda p: p.write_bytes(npy_bytes((-5, -2))), "states the shape"),
    "huge.npy": (lambda p: p.write_bytes(npy_bytes((10**30, 2))), "states the shape"),
    "header.npy": (lambda p: p.write_bytes(b"\x93NUMPY\x02\0\xff\xff\xff\xff{"), "header"),
    "negative.npz": (lambda p: npz(p, (-5,)), "states the shape"),
    "huge.npz": (lambda p: npz(p, (2, 10**15)), "states the shape"),
    "rate.npz": (lambda p: np.savez(p, a=DATA, fs=1e-300), "impossible sample interval"),
    "times.npz": (lambda p: np.savez(p, t=TIMES), "no samples"),
    "negative.mat": (lambda p: mat(p, 160, -2, -12), "states the shape"),
    "huge.mat": (lambda p: mat(p, 160, 2, 2**31 - 1), "states the shape"),
    "long.mat": (lambda p: mat(p, 180, 2**31 - 1), "bytes where"),
    "type.mat": (lambda p: mat(p, 176, 14), "where numbers were expected"),
    "negative4.mat": (lambda p: mat(p, 4, -2, -12, version="4"), "states the shape"),
    "huge4.mat": (lambda p: mat(p, 4, 2**31 - 1, 2**31 - 1, version="4"), "bytes where"),
    "unwritten.mat": (lambda p: unwritten_hdf5(p, None), "holds less"),
    "unwritten_chunks.mat": (lambda p: unwritten_hdf5(p, (1, 1000)), "holds less"),
    "wide.wav": (lambda p: wav(p, 32767), "32,767 channels"),
    "negative.sigmf-meta": (lambda p: sigmf(p, [after_gap(-5)]), "a gap must be"),
    "long.sigmf-meta": (lambda p: sigmf(p, [after_gap(10**30)]), "a gap must be"),
    "sum.sigmf-meta": (lambda p: sigmf(p, [after_gap(2**53, n) for n in (1, 2)]), "add up"),
    "start.sigmf-meta": (lambda p: sigmf(p, [after_gap(1, 10**30)]), "sample_start"),
    "order.sigmf-meta": (lambda p: sigmf(p, [after_gap(1, n) for n in (5, 2)]), "order"),
    "index.sigmf-meta": (lambda p: sigmf(p, [{"core:global_index": 10**30}]), "global_index"),
    "slow.sigmf-meta": (lambda p: sigmf(p, **{"core:sample_rate": 1e-300}), "sample rate must"),
    "fast.sigmf-meta": (lambda p: sigmf(p, **{"core:sample_rate": 1e308}), "sample rate must"),
    "lost.sigmf-meta": (lambda p: sigmf(p, **{"core:dataset": "x\0"}), "has no samples"),
}


@pytest.mark.parametrize("name", ABSURD)
def test_an_absurd_header_is_refused(tmp_path, name):
    write, reason = ABSURD[name]
    write(tmp_path / name)
    message = refusal(tmp_path / name)
    assert name in message
    assert reason in message


VALID = {
    "a.npy": lambda p: np.save(p, np.vstack([TIMES, DATA]).T),
    "records.npy": lambda p: np.save(p, np.rec.fromarrays(DATA, names=["a", "b"])),
    "a.npz": lambda p: np.savez(p, a=DATA, fs=1000),
    "packed.npz": lambda p: np.savez_compressed(p, a=DATA, t=TIMES),
    "a.mat": lambda p: savemat(p, {"s": {"a": DATA[0] + 1j, "t": TIMES, "note": "x"}}),
    "packed.mat": lambda p: savemat(p, {"a": DATA, "fs": 1000}, do_compression=True),
    "old.mat": lambda p: savemat(p, {"a": DATA, "Tinterval": 1e-3}, format="4"),
    "a.wav": lambda p: wavfile.write(p, 1000, DATA.T.astype("f4")),
    "a.sigmf-meta": lambda p: sigmf(p, [{"core:global_index": 0}, after_gap(7)]),
}


@pytest.mark.skipif(sys.platform == "win32", reason="the file would not be sparse")
@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.mat", "old.mat", "a.wav"])
def test_a_file_with_8_gb_of_zeros_at_its_end_is_refused(tmp_path, name):
    VALID[name](path := tmp_path / name)
    with path.open("r+b") as file:
        file.truncate(8 << 30)
    assert name in refusal(path)
    path.unlink()


PATCHES = st.sampled_from([b"\xff\xff\xff\x7f", b"\xff" * 4, bytes(4), b"-", b"e99", b"9" * 9])


@pytest.mark.parametrize("name", VALID)
def test_a_damaged_file_is_read_or_refused(tmp_path, name):
    VALID[name](path := tmp_path / name)
    whole = path.read_bytes()
    assert read(path)[1]
    places = st.integers(0, len(whole) - 1)
    edits = st.tuples(places, st.integers(0, 4), PATCHES | st.binary(max_size=2), st.booleans())

    @settings(max_examples=80)
    @given(st.lists(edits, min_size=1, max_size=3), st.none() | places)
    def damage(changes, cut):
        data = bytearray(whole)
        for place, removed, patch, in_place in changes:
            data[place : place + (len(patch) if in_place else removed)] = patch
        path.write_bytes(data[:cut])
        message = refusal(path)
        assert (
            message is None or (name in message and "memory" not in message) or "-data" in message
        )

    damage()


def test_a_recording_of_100_000_segments_opens(tmp_path):
    segments = [after_gap(3, start) for start in range(100_000)]
    sigmf(path := tmp_path / "a.sigmf-meta", segments, rows=100_000)
    device = FileDevice(path)
    device.open()
    assert next(device.blocks()).gaps == (Gap(Cause.LINK, 3),)


def test_no_gap_is_lost_with_an_empty_segment_or_silently_with_the_end(tmp_path):
    sigmf(path := tmp_path / "a.sigmf-meta", [after_gap(3), after_gap(4), after_gap(1, 99)])
    info, blocks = read(path)
    assert [block.gaps for block in blocks] == [(), (Gap(Cause.LINK, 7),)]
    assert "may be cut short" in info.notes[0]
