"""Logs, logic analysers, envelopes, and headers that are easy to mistake."""

import json

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_allclose

from core import InputError
from tests.firmware_interface.files.reading import read

CODES = np.random.default_rng(1).integers(0, 1000, (2, 3000))
# A short table is read cell by cell, and a long one by the library.
both_parsers = pytest.mark.parametrize("count", [12, 3000])
ILA = "Sample in Buffer,Sample in Window,TRIGGER,i[11:0],q[11:0]\n"


@pytest.fixture
def load(tmp_path):
    def load(text, inputs=None, **options):
        (tmp_path / "log.txt").write_text(text, "utf-8")
        return read(tmp_path / "log.txt", inputs, **options)

    return load


def rows(form, count=12):
    return "".join(form.format(n=n, a=a, b=b) + "\n" for n, (a, b) in enumerate(CODES.T[:count]))


def test_awkward_exports(shared):
    folder = shared / "exports/awkward"
    files = json.loads((folder / "expected.json").read_text())["files"]
    assert files
    for name, entry in files.items():
        if not (expected := entry["expected"]):
            with pytest.raises(InputError, match="peak detect"):
                read(folder / name)
            continue
        found = read(folder / name)
        assert (found.names, found.volts.shape[1]) == (expected["channels"], expected["rows"]), name
        interval = expected["sample_interval_s"]
        assert found.interval == (interval and pytest.approx(interval, 1e-4, 0)), name
        assert_allclose(found.volts.T[[0, -1]], [expected["first"], expected["last"]], err_msg=name)
        assert bool(found.gaps) == ("restarting" in name), name


LOGS = {
    "09:10:11.{n:03} -> {a},{b}": "CH1,CH2",
    "09:10:11.{n:03} -> {a} {b}": "CH1,CH2",
    "[2026-01-02 09:10:11.{n:03}] {a}, {b}": "CH1,CH2",
    "09:10:11:{n:03} > {a};{b}": "CH1,CH2",
    "09:10:11 {a},{b}": "CH1,CH2",
    "2026-01-02T09:10:11,{a},{b}": "CH1,CH2",
    "A0:{a},A1:{b}": "A0,A1",
    "09:10:11.{n:03} -> left = {a}\tright = {b}": "left,right",
    "ADC 1: {a} V | ADC 2: {b} V": "ADC 1,ADC 2",
    "I={a}000mV Q={b}000mV": "I,Q",
    "sample: {n} x1: {a} x2: {b}": "x1,x2",
    "codes: {a} {b}": "CH1,CH2",
    "0x{a:03X},0x{b:03x}": "CH1,CH2",
}


@both_parsers
@pytest.mark.parametrize("form", LOGS)
def test_logs(load, form, count):
    found = load(rows(form, count))
    assert (",".join(found.names), found.interval, found.gaps) == (LOGS[form], None, [])
    assert_allclose(found.volts, CODES[:, :count])


def test_labels_are_matched_and_a_damaged_row_keeps_its_place(load):
    found = load("0,A1:3\n" + rows("A0:{a},A1:{b}", 4) + "A1:5,A0:7\nReady\nA0:9,A\nA0:1,A1:2\n")
    assert_allclose(found.volts, np.c_[CODES[:, :4], [7, 5], [nan, nan], [1, 2]])
    assert "before line 2" in found.notes
    assert "line 7" in found.notes


@pytest.mark.parametrize("start", ["25,-0.125\n", "1.100 -> 5,0.5\n"])
def test_a_first_line_that_is_cut_is_left_out(load, start):
    stamp = "09:10:11.100 -> " * ("->" in start)
    found = load(start + rows(stamp + "{a}.0,{b}.0,0.5"))
    assert_allclose(found.volts[:2], CODES[:, :12])
    assert "Line 1 is only part of a row" in found.notes


@both_parsers
def test_messages_among_the_rows(load, count):
    part, twice = rows("{a}.0,{b}.0", count), np.tile(CODES[:, :count], 2)
    found = load(f"{part}Board is ready\n{part}")
    assert_allclose(found.volts, twice)
    assert f"line {count + 1} ('Board is ready')" in found.notes
    # Under a row of names, the text may be the top of another table.
    with pytest.raises(InputError, match=f"line {count + 2}.*--skip-text"):
        load(f"A,B\n{part}C,D\n{part}")
    assert_allclose(load(f"A,B\n{part}READY\n{part}", skip_text=True).volts, twice)
    found = load(f"A,B\n{part}oops,5\n{part}", skip_text=True)
    assert_allclose(found.volts, np.insert(twice * 1.0, count, [nan, 5], axis=1))


@both_parsers
@pytest.mark.parametrize(
    ("radix", "form"), [("HEX", "03x"), ("BINARY", "012b"), ("OCTAL", "o"), ("UNSIGNED", "d")]
)
def test_each_column_has_its_radix(load, radix, form, count):
    # The second column has no letters, so only the header shows that it is hexadecimal.
    header = f"{ILA}Radix - UNSIGNED,UNSIGNED,UNSIGNED,{radix},HEX\n"
    found = load(header + rows(f"{{n}},{{n}},0,{{a:{form}}},{{b:03}}", count))
    assert (found.names, found.units) == (["i[11:0]", "q[11:0]"], ["counts"] * 2)
    assert_allclose(found.volts, [CODES[0, :count], [int(str(b), 16) for b in CODES[1, :count]]])


def test_a_radix_that_is_not_stated_is_proved_or_asked_for(load):
    assert_allclose(load(ILA + rows("{n},{n},0,{a:03x},{b}")).volts, CODES[:, :12])
    unclear = ILA + "0,0,0,800,200\n1,1,0,810,477\n"
    with pytest.raises(InputError, match=r"radix of 'i\[11:0\]'"):
        load(unclear)
    assert load(unclear, radix="hex").volts[:, 0].tolist() == [0x800, 0x200]
    assert load(unclear, radix="decimal").volts[:, 0].tolist() == [800, 200]
    bare = "I,Q\n" + rows("{a:03x},{b:03x}")
    with pytest.raises(InputError, match="--radix hex"):
        load(bare)
    assert_allclose(load(bare, radix="hex").volts, CODES[:, :12])
    counted = load("Index,I\n" + rows("{n},{a:03x}"), radix="hex")
    assert (counted.names, counted.gaps) == (["I"], [])
    assert "If it is names" in load("ADC1,ADC2\n" + rows("{a:03x},{b:03x}"), radix="hex").notes


def test_an_analysers_columns_may_have_been_moved_or_removed(load):
    found = load("i[11:0];SAMPLE IN WINDOW\nHEX;Radix - UNSIGNED\n800;0\n810;1\n")
    assert (found.names, found.volts.tolist()) == (["i[11:0]"], [[0x800, 0x810]])


def test_each_window_of_an_analyser_follows_a_gap(load):
    text = "".join(f"{n},{n % 4},0,1a,XX\n" for n in range(12))
    found = load(f"{ILA}Radix - UNSIGNED,UNSIGNED,UNSIGNED,HEX,HEX\n{text}")
    assert (found.gaps, found.volts[0].tolist()) == ([None, None], [26] * 12)


def test_signed_codes(load):
    text = ILA + "0,0,0,7ff,800\n1,1,0,fff,00a\n"
    found = load(text, ["i[11:0]", "q[11:0]"], signed_bits=12, volts_per_code=0.5)
    assert found.volts.tolist() == [[1023.5, -0.5], [-1024, 5]]
    with pytest.raises(InputError, match="2047, which does not fit in 8 bits"):
        load(text, ["i[11:0]"], signed_bits=8, volts_per_code=1)
    with pytest.raises(InputError, match="--volts-per-code"):
        load(text, ["i[11:0]"])


@pytest.mark.parametrize(
    "above", ["Time,09:10:11.5,09:10:11.5", "Date,2026/01/02,2026/01/02", "#a=2(ps),#b=2(uV),#c=1"]
)
def test_dates_and_settings_are_not_names(load, above):
    found = load(f"{above}\n" + rows("{n}e-6,{a},{b}"))
    assert (found.names, found.interval) == (["CH1", "CH2"], 1e-6)


@pytest.mark.parametrize(
    ("label", "cell"), [("uV", "{a}.0"), ("mv/100", "{a}.0"), ("mv/100", "0.{a:03}")]
)
def test_hantek_values_in_millivolts_or_volts(load, label, cell):
    header = f"#timebase=200000000(ps)\n,#voltbase=200000({label})\n#size=12\n"
    found = load(header + rows("{n}e-6," + cell))
    assert (found.names, found.interval) == (["CH1"], 1e-6)
    assert_allclose(found.volts, CODES[:1, :12] / 1000)
    assert "--unit" in found.notes


@pytest.mark.parametrize("last", ["HUnit,s,s", "DisplayPointNo.,1,1"])
def test_a_header_that_is_all_settings(load, last):
    found = load(f"TraceName,I,Q\nVUnit,V,V\nHResolution,1e-6,1e-6\n{last}\n" + rows(",{a},{b}"))
    assert (found.names, found.units, found.interval) == (["I", "Q"], ["V", "V"], 1e-6)


def test_an_ac_analysis_is_refused(load):
    with pytest.raises(InputError, match="Export a transient analysis"):
        load("Freq.\tV(out)\n" + rows("{n}\t({a}dB,{b}°)"))


def test_envelopes_are_refused_but_times_that_are_only_coarse_are_not(load):
    def paired(values):
        return "t,A\n" + "".join(f"{n // 2}e-3,{value}\n" for n, value in enumerate(values))

    low_high = np.sort(CODES[:, :50], axis=0)
    for text in (paired(low_high.T.ravel()), paired(low_high[::-1].T.ravel())):
        with pytest.raises(InputError, match="peak detect"):
            load(text)
    with pytest.raises(InputError, match="peak detect"):
        load("Point Format,ENV\nTIME,CH1\n" + rows("{n}e-6,{a}"))
    with pytest.raises(InputError, match="peak detect"):
        load("in s,C1 Min in V,C1 Max in V\n" + rows("{n}e-6,{a},{b}"))
    assert load(paired(CODES[0, :100])).interval == pytest.approx(5e-4, 0.01)


def test_passing_over_most_of_a_file_is_said_or_refused(load):
    assert "Most of the file" in load(rows("read {a} and {b}!") + "0.5,0.25\n0.1,0.2\n").notes
    assert "Most lines after" in load("A,B\n0.5,0.25\n" + "Done\n" * 5).notes
    with pytest.raises(InputError, match="the 200 above them are not understood"):
        load(rows("read {a} and {b}!", 200) + "0.5,0.25\n0.1,0.2\n")
    with pytest.raises(InputError, match=r"different kinds: \(A0\) and \(A1\)"):
        load(rows("A0: {a}\nA1: {b}"))


@both_parsers
def test_a_stamp_that_was_quoted_with_the_first_value(load, count):
    found = load(rows('"09:10:11.100 -> {a}.0","{b}.0"', count))
    assert_allclose(found.volts, CODES[:, :count])


@pytest.mark.parametrize("mode", ["Average", "Hi Res", "Sample"])
def test_a_mode_that_mixes_readings_gets_a_note(load, mode):
    found = load(f"Acquisition Mode,{mode}\nTIME,CH1\n" + rows("{n}e-6,0.{a}"))
    assert ("across a fold" in found.notes) == (mode != "Sample")
