"""Instruments' own binary files: real ones, and altered copies for the modes we have none of."""

import json
import shutil
import struct
import sys

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter

from core import InputError
from firmware_interface import FileDevice, RawBlock, ReadOptions

NEED_THE_EXTRA = [
    "keysight_2ch.bin",
    "lecroy.trc",
    "rigol_ds1102e_2ch.wfm",
    "rigol_mso5000_4ch.bin",
    "rs_rtp.bin",
    "tektronix.isf",
    "tektronix.wfm",
]
NATIVE = [*NEED_THE_EXTRA, "infiniium.h5", "infiniium.mat"]
WAVEDESC = 11  # where it starts in lecroy.trc


@pytest.fixture
def native(shared):
    return shared / "exports" / "native"


@pytest.fixture
def altered(native, tmp_path):
    """Copy a real file, with bytes put at an offset or in place of other bytes."""

    def alter(name, where, new):
        data = (native / name).read_bytes()
        if isinstance(where, int):
            data = data[:where] + new + data[where + len(new) :]
        else:
            assert where in data
            data = data.replace(where, new)
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return alter


def read(path, inputs=None, **options):
    device = FileDevice(path, inputs, ReadOptions(**options))
    return device, device.open(), list(device.blocks())


def volts(path, **options):
    return RawBlock.join(read(path, **options)[2]).volts


@pytest.mark.parametrize("name", NATIVE)
def test_real_files_give_their_expected_values(native, name):
    expected = json.loads((native / "expected.json").read_text())["files"][name]
    device, info, blocks = read(native / name)
    found = RawBlock.join(blocks).volts
    assert [channel.name for channel in device.channels] == expected["channels"]
    assert {channel.unit for channel in device.channels} == {"V"}
    assert found.shape[1] == expected["rows"]
    assert info.sample_rate * expected["sample_interval_s"] == pytest.approx(1)
    np.testing.assert_allclose(found[:, [0, -1]].T, [expected["first"], expected["last"]], 1e-6)
    assert device.progress == 1


@pytest.mark.parametrize("name", NATIVE)
def test_neither_the_name_nor_dtype_makes_a_header_into_samples(native, tmp_path, name):
    shutil.copy(native / name, tmp_path / "a.dat")
    shutil.copy(native / "rs_rtp.Wfm.bin", tmp_path / "a.Wfm.bin")
    found = volts(tmp_path / "a.dat", dtype="int8")
    assert np.array_equal(found, volts(native / name))


@pytest.mark.parametrize("name", NATIVE)
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_a_real_file_cut_short_is_refused(native, tmp_path, name, share):
    data = (native / name).read_bytes()
    (tmp_path / name).write_bytes(data[: int(len(data) * share) // 2 * 2 + 1])
    with pytest.raises(InputError, match=name):
        read(tmp_path / name)


@pytest.mark.parametrize("name", NEED_THE_EXTRA)
def test_without_the_extra_it_is_named(native, monkeypatch, name):
    monkeypatch.setitem(sys.modules, "RigolWFM", None)
    with pytest.raises(InputError, match=r"\.\[formats\]") as refusal:
        read(native / name, dtype="int8", columns=["A"])
    assert "--dtype" not in str(refusal.value)


def test_rohde_schwarz_samples_are_read_through_their_header(native, tmp_path):
    assert np.array_equal(volts(native / "rs_rtp.Wfm.bin"), volts(native / "rs_rtp.bin"))
    for name in ("alone.Wfm.bin", "renamed.bin"):
        shutil.copy(native / "rs_rtp.Wfm.bin", tmp_path / name)
        with pytest.raises(InputError, match="have its header"):
            read(tmp_path / name, dtype="float32", columns=["A"])


@pytest.mark.parametrize(
    ("name", "where", "new", "message"),
    [
        ("tektronix.isf", b"PT_FMT Y", b"PT_FMT ENV", "minima and maxima"),
        ("tektronix.isf", b'XUNIT "s"', b'XUNIT "Hz"', "not a record in time"),
        ("tektronix.isf", b'YUNIT "V"', b'YUNIT "A"', "in A, not a voltage"),
        ("tektronix.isf", b"BN_FMT RI", b"BN_FMT RP", "only signed codes"),
        ("tektronix.wfm", 244, b"\x01", "minima and maxima"),
        ("lecroy.trc", WAVEDESC + 316, b"\x09", "minima and maxima"),
        ("lecroy.trc", WAVEDESC + 244, b"Hz", "not a record in time"),
        ("lecroy.trc", WAVEDESC + 176, bytes(4), "impossible sample interval"),
        ("keysight_2ch.bin", 156, b"\x02", "minima and maxima"),
        ("rs_rtp.bin", b"MODE_SAMPLE", b"MODE_PEAK_DETECT", "minima and maxima"),
    ],
)
def test_what_is_not_samples_of_a_voltage_is_refused(altered, name, where, new, message):
    with pytest.raises(InputError, match=message):
        read(altered(name, where, new), ["CH1"])


@pytest.mark.parametrize(
    ("name", "where", "new"),
    [
        ("tektronix.isf", b"Sample mode", b"Average mode"),
        ("lecroy.trc", WAVEDESC + 148, b"\x10"),
        ("keysight_2ch.bin", 16, b"\x03"),
        ("rigol_mso5000_4ch.bin", 16, b"\x03"),
    ],
)
def test_averaging_gets_a_note(native, altered, name, where, new):
    assert not read(native / name)[1].notes
    assert "average mode" in read(altered(name, where, new))[1].notes[0]


def test_an_isf_file_keeps_its_channel_and_a_last_byte_that_is_a_line_feed(tmp_path):
    head = b':WFMP:BYT_N 1;BN_F RI;WFI "Ch3, DC";NR_P 3;XIN 1E-3;YMU 0.5;YOF 0;YZE 0;:CURV #13'
    (tmp_path / "a.isf").write_bytes(head + b"\x02\r\n" + b"\n")
    assert volts(tmp_path / "a.isf", inputs=["CH3"]).tolist() == [[1, 6.5, 5]]


@pytest.mark.parametrize(
    ("name", "inputs"), [("tektronix.wfm", ["CH3"]), ("rigol_mso5000_4ch.bin", list("ABCD"))]
)
def test_channels_that_a_file_does_not_name_are_the_inputs_in_order(native, name, inputs):
    assert np.array_equal(volts(native / name, inputs=inputs), volts(native / name))


def bursts(path):
    return [(block.count, block.new_burst) for block in read(path)[2]]


def test_a_lecroy_sequence_is_bursts(altered):
    assert bursts(altered("lecroy.trc", WAVEDESC + 144, b"\x02")) == [(251, False), (251, True)]


def test_keysight_segments_are_bursts(native, tmp_path):
    data = bytearray((native / "keysight_2ch.bin").read_bytes())
    second = 12 + (len(data) - 12) // 2
    data[second + 112] = ord("1")
    data[12 + 136], data[second + 136] = 1, 2
    (tmp_path / "a.bin").write_bytes(data)
    assert bursts(tmp_path / "a.bin") == [(4000, False), (4000, True)]
    assert np.array_equal(volts(tmp_path / "a.bin")[0], volts(native / "keysight_2ch.bin").ravel())


def test_tektronix_frames_are_bursts(native, tmp_path):
    data = bytearray((native / "tektronix.wfm").read_bytes())
    (start,), (size,) = struct.unpack_from("<I", data, 16), struct.unpack_from("<I", data, 834)
    struct.pack_into("<I", data, 16, start + 54)
    data[72] = data[78] = 1
    frame = data[start : start + size]
    (tmp_path / "a.wfm").write_bytes(data[:start] + data[784:838] + frame + bytes(size))
    first, second = volts(tmp_path / "a.wfm").reshape(2, -1)
    assert np.array_equal(first, volts(native / "tektronix.wfm")[0])
    assert np.ptp(second) == 0
    assert sum(new for _, new in bursts(tmp_path / "a.wfm")) == 1


def test_infiniium_segments_are_bursts_in_the_order_of_their_numbers(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        group = file.create_group("Waveforms/Channel 2")
        group.attrs.update(XInc=1e-9, YInc=0.5, YOrg=1.0, YUnits="Volt", SavedInterpFactor=4)
        for number in range(1, 12):
            group[f"Channel 2 Seg{number}Data"] = np.full(3, number, "i2")
    _, info, blocks = read(tmp_path / "a.h5")
    assert [(b.volts[0, 0], b.new_burst) for b in blocks] == [
        (1 + n / 2, n > 1) for n in range(1, 12)
    ]
    assert "interpolated 4 points" in info.notes[0]


def siglent(version):
    """One channel at 200 mV and 30 codes a division, and 1 MS/s."""
    data, shift = bytearray(4096), 4 if version == 4 else 0
    struct.pack_into("<II", data, 0, version, 4096)
    struct.pack_into("<I", data, 4 + shift, 1)
    for offset, value, prefix in ((0x14, 200, 7), (0x198, 10, 6), (0x1EC, 1, 10)):
        struct.pack_into("<dI7i", data, offset + shift, value, prefix, 0, 1, 1, 0, 1, 0, 1)
    struct.pack_into("<I", data, 0x1E8 + shift, 3)
    struct.pack_into("<d", data, 0x240 + shift, 1)
    struct.pack_into("<II", data, 0x268 + shift, 10, 30)
    return bytes(data) + bytes([128, 158, 98])


def test_siglent_version_4_is_read(tmp_path):
    (tmp_path / "a.bin").write_bytes(siglent(4))
    _, info, (block,) = read(tmp_path / "a.bin")
    assert info.sample_rate == 1e6
    np.testing.assert_allclose(block.volts, [[0, 0.2, -0.2]], atol=1e-7)


OLD_SIGLENT = struct.pack("<188x4f52x4I", 500, 1000, 0, 0, 1, 1, 0, 0).ljust(6000, b"\0")


@pytest.mark.parametrize(
    ("name", "data", "kind"),
    [
        ("a.bin", siglent(2), "Siglent"),
        ("a.bin", siglent(4)[:-1], "Siglent"),
        ("a.bin", OLD_SIGLENT, "Siglent"),
        ("a.bin", b"<SALEAE>" + bytes(40), "Saleae"),
        ("a.WDF", b"%WDF" + bytes(40), "Yokogawa"),
        ("a.sr", b"PK\x03\x04" + bytes(40), "archive"),
        ("a.wfm", bytes(range(40)), "unknown layout"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_known_file_that_cannot_be_read_is_never_bare_codes(tmp_path, name, data, kind):
    (tmp_path / name).write_bytes(data)
    for options in ({}, {"dtype": "int8", "columns": ["A"]}):
        with pytest.raises(InputError, match=kind) as refusal:
            read(tmp_path / name, **options)
        assert "--dtype" not in str(refusal.value)


@pytest.mark.parametrize("dtype", ["int8", "uint8", "int16", "int32", "float32", "float64"])
@pytest.mark.parametrize("start", [b"", b"\x01\xff\xff\xff" * 2, b"\xa5\xa5\0\0" * 2])
def test_bare_codes_are_not_taken_for_a_format(tmp_path, dtype, start):
    for top in (2, 14, 100):
        codes = np.random.default_rng(top).integers(0, top, 10_000).astype(dtype)
        (tmp_path / "a.bin").write_bytes(start + codes.tobytes())
        assert np.array_equal(
            volts(tmp_path / "a.bin", dtype=dtype, columns=["A"])[0, -9:], codes[-9:]
        )


def tdms(path, channels, parts=1):
    with TdmsWriter(path) as writer:
        for part in range(parts):
            writer.write_segment(
                [
                    ChannelObject("Run", name, np.array_split(data, parts)[part], properties)
                    for name, (data, properties) in channels.items()
                ]
            )
    return path


def test_tdms_channels_have_their_scaling_units_and_timing(tmp_path, monkeypatch):
    codes = np.arange(70_000, dtype="i4")
    linear = {
        "NI_Number_Of_Scales": 1,
        "NI_Scale[0]_Scale_Type": "Linear",
        "NI_Scale[0]_Linear_Slope": 2.0,
        "NI_Scale[0]_Linear_Y_Intercept": 1.0,
    }
    channels = {
        "Dev1/ai0": (codes, {"wf_increment": 1e-4, "unit_string": "Volts", **linear}),
        "Dev1/ai1": (codes, {"wf_increment": 1e-4, "unit_string": "mV"}),
        "Heat": (codes[:7], {}),
    }
    path = tdms(tmp_path / "a.tdms", channels, parts=7)
    _, info, blocks = read(path, ["Dev1/ai0", "Dev1/ai1"])
    np.testing.assert_allclose(RawBlock.join(blocks).volts, [2 * codes + 1, codes / 1000])
    assert info.sample_rate == 1e4
    assert "Run.Heat is left out" in info.notes[0]

    path.write_bytes(path.read_bytes()[:-50_000])
    assert any("cut short" in note for note in read(path)[1].notes)
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(InputError, match=r"\.\[formats\]"):
        read(path)


@pytest.mark.parametrize(
    "clock",
    [
        {"Time (ms)": (np.arange(9.0), {})},
        {"Stamp": (np.datetime64("2024-01-01", "us") + np.arange(9) * np.timedelta64(1, "ms"), {})},
    ],
)
def test_a_tdms_channel_of_times_gives_the_rate(tmp_path, clock):
    device, info, _ = read(tdms(tmp_path / "a.tdms", clock | {"A": (np.ones(9), {})}))
    assert [channel.name for channel in device.channels] == ["A"]
    assert info.sample_rate == pytest.approx(1000, rel=1e-3)


@pytest.mark.parametrize(
    ("properties", "message"),
    [
        ({"wf_increment": 2e-3}, "intervals differ"),
        ({"wf_increment": 1e-3, "wf_xunit_string": "Hz"}, "not a record in time"),
        ({"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Unheard"}, "cannot apply"),
    ],
)
def test_tdms_channels_that_would_be_misread_are_refused(tmp_path, properties, message):
    channels = {"A": (np.ones(9), {"wf_increment": 1e-3}), "B": (np.ones(9), properties)}
    with pytest.raises(InputError, match=message):
        read(tdms(tmp_path / "a.tdms", channels))
