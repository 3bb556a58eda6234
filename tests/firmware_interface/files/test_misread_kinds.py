"""Kinds of file that are easy to misread without noticing."""

import json
import struct

import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

import sradc
from benchmarks.benches import make_bench, write_bench
from core import InputError
from hil.bench.calibration_file import read_calibration
from tests.firmware_interface.files.reading import read

KINDS = {
    "tek_fastframe_blank_records.wfm": "separate bursts",
    "keysight_with_fft_table.csv": "from line 23 on, is in hertz and is left out",
    "ila_binary_no_radix.csv": "",
    "infiniivision_name_newline.h5": "",
    "tek_dpo.h5": "",
    "tdms_cut_short.tdms": "the last 5 samples of CH1 are left out",
    "tdms_group_per_run.tdms": "3 groups have the same channels",
    "wav_stale_length.wav": "states 50 samples",
    "fullwidth_brackets.csv": "",
    "units_in_time_cells.csv": "",
}


@pytest.mark.parametrize("name", KINDS)
def test_each_gives_its_right_reading(shared, name):
    folder = shared / "exports" / "more"
    expected = json.loads((folder / "expected.json").read_text("utf-8"))["files"][name]["expected"]
    found = read(folder / name)
    assert found.names == expected.get("channels", found.names)
    assert (found.volts.shape[1], found.bursts) == (expected["rows"], expected.get("bursts", 1))
    assert found.interval == pytest.approx(expected.get("sample_interval_s"))
    ends = [expected["first"], expected["last"]]
    np.testing.assert_allclose(found.volts[:, [0, -1]].T, ends, atol=1e-7)
    assert found.volts.min() >= expected.get("min", [-np.inf])[0] - 1e-7
    assert KINDS[name] in found.notes


@pytest.mark.parametrize(
    ("name", "is_guessed"),
    [
        ("more/rigol_ds1000z.wfm", True),
        ("native/rigol_ds1102e_2ch.wfm", True),
        ("native/rigol_mso5000_4ch.bin", False),
    ],
)
def test_a_scale_that_is_a_guess_is_called_unverified(shared, name, is_guessed):
    assert ("volts are unverified" in read(shared / "exports" / name).notes) == is_guessed


@pytest.mark.parametrize("rows", [5, 60_000])
def test_a_long_spectrum_after_the_samples_is_left_out_wherever_it_starts(tmp_path, rows):
    samples = "".join(f"{n * 1e-6:+.5E},+1.0E-01,-2.0E-01\n" for n in range(rows))
    spectrum = "x-axis,F1,\nHertz,dBV,\n" + "+1.0E+03,-6.0E+01,\n" * 1000
    (path := tmp_path / "a.csv").write_text(f"x-axis,1,2\nsecond,Volt,Volt\n{samples}{spectrum}")
    found = read(path)
    assert (found.volts.shape, f"from line {rows + 3} on" in found.notes) == ((2, rows), True)


def test_times_may_change_their_unit_from_row_to_row(tmp_path):
    cells = [f"{n * 100} µs" if n < 10 else f"{n / 10:g} ms".replace(".", ",") for n in range(30)]
    text = "Time (ms);CH1\n" + "".join(f"{cell};0,{n % 7}\n" for n, cell in enumerate(cells))
    (path := tmp_path / "a.csv").write_text(text, "utf-8")
    found = read(path)
    assert (found.interval, found.gaps) == (pytest.approx(1e-4), [])


def test_tdms_groups_that_start_together_stay_side_by_side(tmp_path):
    timing = {"wf_start_time": np.datetime64("2024-05-01T10:00:00"), "wf_increment": 1e-3}
    with TdmsWriter(path := tmp_path / "a.tdms") as writer:
        writer.write_segment([ChannelObject(g, "ai0", np.ones(9), timing) for g in ("A", "B")])
    assert read(path).names == ["A.ai0", "B.ai0"]


@pytest.mark.parametrize(
    ("stated", "trailer", "rows"), [(0, b"", 100), (20, b"", 100), (200, b"ID3\3" + bytes(99), 100)]
)
def test_a_wav_file_is_read_on_only_into_samples(tmp_path, stated, trailer, rows):
    form = struct.pack("<4sIHHIIHH", b"fmt ", 16, 1, 1, 8000, 16000, 2, 16)
    head = struct.pack("<4sI4s", b"RIFF", 36 + stated, b"WAVE") + form
    data = struct.pack("<4sI", b"data", stated) + b"AB" * 100  # these look like a chunk's name
    (path := tmp_path / "a.wav").write_bytes(head + data + trailer)
    assert read(path).volts.shape == (1, rows)


@pytest.mark.parametrize(
    ("first_line", "encoding", "hint"),
    [
        ("version\u00a0= 1", "utf-8", r"line 1 has a non-breaking space \(U\+00A0\)"),
        ("name = \u201cb\u201d", "utf-8", "line 1 has a left double quotation mark"),
        ('max_input = "5 \u03bcV"', "gbk", "is not UTF-8"),
        ('version = "1"', "utf-8", "version: is the string '1'; write a number"),
    ],
)
def test_what_an_editor_hides_in_toml_is_named(tmp_path, first_line, encoding, hint):
    path = write_bench(tmp_path)
    lines = [x for x in path.read_text("utf-8").splitlines() if not x.startswith(first_line[:4])]
    path.write_text("\n".join([first_line, *lines]), encoding)
    with pytest.raises(InputError, match=hint):
        sradc.load_bench(path)


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ('{"format":\u00a0"sradc calibration"}', "non-breaking space"),
        ('{"format": "sradc calibration", "version": "2"}', "version as the string '2'"),
    ],
)
def test_what_an_editor_hides_in_json_is_named(tmp_path, text, hint):
    (path := tmp_path / "a.json").write_text(text, "utf-8")
    with pytest.raises(InputError, match=hint):
        read_calibration(path, make_bench())
