"""Binary captures, and several files as one."""

import json
import struct

import h5py
import numpy as np
import pytest
from scipy.io import savemat, wavfile

from core import Flag, InputError
from firmware_interface import Cause, FileDevice, Gap, RawBlock, ReadOptions

ROWS = 70_000  # more than two blocks
DATA = np.random.default_rng(0).integers(-1000, 1000, (4, ROWS)).astype(float)
NAMED = dict(zip(["CH1", "ch2", "CH3", "CH4"], DATA, strict=True))
INPUTS = ["CH3", "CH4", "CH1", "CH2"]
TIMES = np.arange(ROWS) * 1e-3


def read(paths, inputs=INPUTS, **options):
    device = FileDevice(paths, inputs, ReadOptions(**options))
    return device.open(), list(device.blocks())


def mat_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["data"], file["Fs"] = DATA, [[1000.0]]


def wav_24_bits(path):
    body = DATA.T.astype("<i4", order="C").view("u1").reshape(-1, 4)[:, :3].tobytes()
    form = struct.pack("<IHHIIHH", 16, 1, 4, 1000, 12000, 12, 24)
    size = struct.pack("<I", len(body))
    path.write_bytes(b"RIFF" + size + b"WAVEfmt " + form + b"data" + size + body)


def foreign_sigmf(path, captures=()):
    top = {"core:datatype": "ci16_be", "core:num_channels": 2, "core:sample_rate": 1000}
    path.write_text(json.dumps({"global": top, "captures": list(captures)}))
    DATA.T.astype(">i2").tofile(path.with_suffix(".sigmf-data"))


CODES = {"volts_per_code": 1.0}
FILES = {
    "rows.npy": (lambda p: np.save(p, DATA), None, {}),
    "columns.npy": (lambda p: np.save(p, DATA.T.astype("i2", order="C")), None, {}),
    "fortran.npy": (lambda p: np.save(p, DATA.T), None, {}),
    "pairs.npy": (lambda p: np.save(p, DATA[0::2] + 1j * DATA[1::2]), None, {}),
    "timed.npy": (lambda p: np.save(p, np.vstack([TIMES, DATA]).T), 1000, {}),
    "records.npy": (lambda p: np.save(p, np.rec.fromarrays(DATA, names=list(NAMED))), None, {}),
    "named.npz": (lambda p: np.savez(p, sample_rate=1000, note="x", **NAMED), 1000, {}),
    "packed.npz": (lambda p: np.savez_compressed(p, t=TIMES, volts=DATA), 1000, {}),
    "pico.mat": (lambda p: savemat(p, NAMED | {"Tinterval": 1e-3, "Notes": "x"}), 1000, {}),
    "large.mat": (mat_7_3, 1000, {}),
    "short.wav": (lambda p: wavfile.write(p, 1000, DATA.T.astype("i2")), 1000, CODES),
    "three.WAV": (wav_24_bits, 1000, CODES),
    "codes.bin": (DATA.T.astype(">i4").tofile, None, {"dtype": "int32_be"}),
    "other.sigmf-meta": (foreign_sigmf, 1000, CODES),
}


@pytest.mark.parametrize("name", FILES)
def test_each_format_gives_the_same_volts(tmp_path, name):
    write, rate, options = FILES[name]
    write(tmp_path / name)
    info, blocks = read(tmp_path / name, **options)
    assert info.sample_rate == pytest.approx(rate)
    assert not any(block.resumes for block in blocks)
    assert np.array_equal(RawBlock.join(blocks).volts, DATA[[2, 3, 0, 1]])


@pytest.mark.parametrize("name", [name for name in FILES if "sigmf" not in name])
def test_a_file_cut_short_is_refused(tmp_path, name):
    write, _, options = FILES[name]
    write(path := tmp_path / name)
    path.write_bytes(path.read_bytes()[:100_001])
    with pytest.raises(InputError, match=name):
        read(path, **options)


def test_jumps_in_time_and_between_segments_are_gaps(tmp_path):
    np.savez(tmp_path / "a.npz", time=TIMES + 7e-3 * (np.arange(ROWS) >= 32768), **NAMED)
    segments = [{"core:sample_start": n, "core:global_index": n + 7 * bool(n)} for n in (0, 32768)]
    foreign_sigmf(tmp_path / "a.sigmf-meta", segments)
    for name in ("a.npz", "a.sigmf-meta"):
        blocks = read(tmp_path / name)[1]
        assert [block.gaps for block in blocks] == [(), (Gap(Cause.CAPTURE, 7),), ()]


def test_an_over_range_reading_is_flagged_only_if_its_input_is_used(tmp_path):
    np.savez(tmp_path / "a.npz", a=[1, np.inf, 3], b=[4, 5, -np.inf])
    (block,) = read(tmp_path / "a.npz", ["A"])[1]
    np.testing.assert_array_equal(block.volts, [[1, np.nan, 3]])
    assert block.flags.tolist() == [0, Flag.CLIPPED, 0]


def test_several_files_make_one_capture_if_they_match(tmp_path):
    def scope(name, rows, length=ROWS, rate=1000):
        np.savez(tmp_path / name, CH1=rows[0, :length], CH2=rows[1, :length], fs=rate)
        return tmp_path / name

    first = scope("a.npz", DATA[:2])
    blocks = read([first, scope("b.npz", DATA[2:])])[1]
    assert np.array_equal(RawBlock.join(blocks).volts, DATA[[2, 3, 0, 1]])
    with pytest.raises(InputError, match=r"70,000 in .*a.npz, 69,999 in .*b.npz"):
        read([first, scope("b.npz", DATA[2:], length=ROWS - 1)])
    with pytest.raises(InputError, match="intervals differ"):
        read([first, scope("b.npz", DATA[2:], rate=500)])
    with pytest.raises(InputError, match="no input 'CH3'; it has CH1, CH2"):
        read(first)


def test_a_column_of_counts_needs_its_scale(tmp_path):
    (tmp_path / "a.csv").write_text("time (s),A (counts)\n0,10\n1,20\n2,35\n")
    with pytest.raises(InputError, match="in counts; give --volts-per-code"):
        read(tmp_path / "a.csv", ["A"])
    assert read(tmp_path / "a.csv", ["A"], volts_per_code=2)[1][0].volts.tolist() == [[20, 40, 70]]
