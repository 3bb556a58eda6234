"""Text exports: layouts, dialects, time bases and refusals."""

import json
import tracemalloc

import numpy as np
import pytest
from numpy import inf, nan
from numpy.testing import assert_allclose

from core import InputError
from firmware_interface.files.text import TextCapture
from firmware_interface.files.text.source import MAX_COLUMNS, MAX_HEADER_LINES, MAX_LINE, Source

SIGNAL = np.random.default_rng(4).normal(size=(2, 100_000)).round(3)
# A short table is read cell by cell, and a long one by the library.
both_parsers = pytest.mark.parametrize("count", [30, 2000])


@pytest.fixture
def load(tmp_path):
    def load(text, saved_as="utf-8", **options):
        (tmp_path / "export.csv").write_bytes(text.encode(saved_as))
        return TextCapture(tmp_path / "export.csv", **options)

    return load


def read(capture):
    """The volts, and the size of each gap by the row that follows it."""
    blocks = list(capture.blocks())
    starts = np.cumsum([0, *(block.count for block in blocks)])
    gaps = {int(s): b.gaps[0].count for s, b in zip(starts, blocks, strict=False) if b.gaps}
    return np.hstack([block.volts for block in blocks]), gaps


def rows(form, count):
    """Rows 2 µs apart. `t` is in seconds, and `ma` is `a` in millivolts."""
    return "".join(
        form.format(n=n, t=(n - 10) * 2e-6, us=(n - 10) * 2, a=a, b=b, ma=a * 1e3) + "\n"
        for n, (a, b) in enumerate(SIGNAL[:, :count].T)
    )


def timed(times, form, header="Time,CH1\n"):
    return header + "".join(f"{t:{form}},{n % 7}.5\n" for n, t in enumerate(times))


def test_real_exports(shared):
    files = json.loads((shared / "exports/expected.json").read_text())["files"]
    assert files
    for name, expected in files.items():
        capture = TextCapture(shared / "exports" / name)
        volts, gaps = read(capture)
        assert [channel.name for channel in capture.channels] == expected["channels"], name
        assert [channel.unit for channel in capture.channels] == expected["units"], name
        assert (volts.shape[1], gaps, capture.progress) == (expected["rows"], {}, 1), name
        assert capture.sample_interval == pytest.approx(expected["sample_interval_s"], 1e-4, 0)
        assert_allclose(volts[:, [0, -1]].T, [expected["first"], expected["last"]], err_msg=name)


PLAIN = "{t:.6e},{a},{b}"
LAYOUTS = {
    "tektronix": (
        "Model,MSO2024\n\n,,,\nSample Interval,2e-06,,\nRecord Length,125000,,\n"
        "Vertical Units,V,V,V\nLabel,,,\nTIME,CH1,CH1 Peak Detect,CH2\n",
        "{t:.3e},{a},9,{b}",
        "CH1,CH2",
    ),
    "siglent long": (
        "Record Length,Analog:7000,\nSample Interval,CH1:0.000002,\nVertical Units,CH1:V,,\n"
        "Vertical Scale,CH1:1.00,,\nHorizontal Units,us,\nSource,CH1\nSecond,Volt\n",
        "{t: .11f},{a: }",
        "CH1",
    ),
    "siglent short": ("Source,CH1,CH2\nSecond,Volt,Volt\n", PLAIN, "CH1,CH2"),
    "keysight": ("x-axis,1,3\nsecond,Volt,Volt\n", "{t:+.5E},{a:+E},{b:+E}", "1,3"),
    "rigol pods": (
        "X,CH1,D7-D0,D15-D8,Start,Increment,\nSequence,Volt,,,-1e-3,2e-6\n",
        "{n},{a},0x00,0x1F,",
        "CH1",
    ),
    "rigol no times": ("CH1V,CH2V,t0 = -1e-3s, tInc = 2e-06,\n", "{a},{b},,", "CH1,CH2"),
    "picoscope": ("Zeit;Kanal A;Kanal B\n(us);(mV);(V)\n\n", "{us};{ma};{b}", "Kanal A,Kanal B"),
    "waveforms": (
        "#Digilent WaveForms\n#Sample rate: 500100Hz\n#Channel 1: Range: 1 V/div\n\n"
        "Time (s),Channel 1 (V),Channel 2 (V)\n",
        "{t!r},{a},{b}",
        "Channel 1,Channel 2",
    ),
    "saleae": ("Time [s],I out,Q out\n", "{t:.9f},{a},{b}", "I out,Q out"),
    "lecroy": (
        "LECROYWR\t1234\tWaveform\nSegments\t1\tSegmentSize\t30\n"
        "Segment\tTrigTime\tTimeSinceSegment1\n#1\t01-Jan-2020 10:00:00\t0\nTime\tAmpl\n",
        "{t:e}\t{a}e+000",
        "Ampl",
    ),
    "moku": (
        "% Moku:Go\n% Time (s), Channel A (V), Channel B (V)\n",
        "{t:e}, {a}, {b}",
        "Channel A,Channel B",
    ),
    "ltspice": ("time\tV(n001)\tV(out)\n", "{t:.15e}\t{a}\t{b}", "V(n001),V(out)"),
    "ngspice": ("Index   time   v(a)   v(b)\n-----\n", "{n}\t{t:e}\t{a}\t{b}\t", "v(a),v(b)"),
    "rohde": ("in s,C1 in V,C2 in V\n", PLAIN, "C1,C2"),
    "red pitaya": ("TIME us, IN1, IN2\n", "{us}, {a}, {b}", "IN1,IN2"),
    "savetxt": ("# t i q\n", "{t:.18e} {a:.18e} {b:.18e}", "i,q"),
    "aligned": ("  Time (s)   I (V)   Q (V)\n", "{t:14.6e}{a:9}{b:9}", "I,Q"),
    "pandas": (",time_s,i,q\n", "{n},{t!r},{a},{b}", "i,q"),
    "pandas unnamed": ("0,1,2\n", PLAIN, "1,2"),
    "quoted": ('"Time","A, left","B"\n', '"{t:e}","{a}","{b}"', "A, left,B"),
    "excel": ("sep=;\nRun 3;;\n2024;;\n;;\nt/µs;A;B\n;;\n", "{us};{a};{b}", "A,B"),
    "index": ("Time interval:,2.0uS\nindex,CH1_Voltage(mV)\n", "{n},{ma}", "CH1_Voltage"),
    "rate only": ("# Sample rate = 500 kSa/s\nA,B\n", "{a},{b}", "A,B"),
    "two time columns": ("Time,A,Time,B\n", "{t:e},{a},{t:e},{b}", "A,B"),
    "one column": ("Sampling Period,2e-6\nA\n", "{a}", "A"),
    "unit as a name": ("My run\nTime,Volts\n", "{t:e},{a}", "Volts"),
    "unit as a time's name": ("My run\nseconds,left,right\n", PLAIN, "left,right"),
    "title only": ("My first capture\n", PLAIN, "CH1,CH2"),
    "no header": ("", PLAIN, "CH1,CH2"),
}


@both_parsers
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(load, layout, count):
    header, form, names = LAYOUTS[layout]
    capture = load(header + rows(form, count))
    volts, gaps = read(capture)
    assert ",".join(channel.name for channel in capture.channels) == names
    assert {channel.unit for channel in capture.channels} <= {"V", None}
    assert capture.named == (layout not in ("title only", "no header"))
    assert_allclose(volts, SIGNAL[: len(volts), :count])
    assert not gaps
    assert capture.sample_interval == pytest.approx(2e-6, 1e-6, 0)


@pytest.mark.parametrize("count", [6, 30, 2000])
def test_settings_beside_the_table(load, count):
    keys = ["Record Length,2.5e3", "Sample Interval,2e-6", ",", "Source,CH2", "Vertical Units,V"]
    keys += ["Pt Fmt,Y"] + [","] * count
    lines = rows(",,{t:.9f},{a},", count).splitlines(keepends=True)
    capture = load("".join(key + line for key, line in zip(keys, lines, strict=False)))
    assert [(c.name, c.unit) for c in capture.channels] == [("CH2", "V")]
    assert capture.sample_interval == 2e-6
    assert_allclose(read(capture)[0], SIGNAL[:1, :count])


@both_parsers
@pytest.mark.parametrize(
    ("separator", "decimal", "saved_as", "ending"),
    [
        (";", ",", "cp1252", "\r\n"),
        ("\t", ",", "utf-16", "\r\n"),
        (" ", ",", "utf-16-be", "\n"),
        ("|", ".", "utf-8-sig", "\r"),
        (",", ".", "mac-roman", "\r\r\n"),
        (",", ".", "shift-jis", "\n"),
    ],
)
def test_dialects(load, count, separator, decimal, saved_as, ending):
    micro = "\u03bc" if saved_as == "shift-jis" else "µ"
    text = f"Time({micro}s),A(mV),B(V)\n" + rows("{us:.1f},{ma},{b}", count)
    marks = str.maketrans({",": separator, ".": decimal, "\n": ending})
    options = {"encoding": saved_as} if saved_as == "shift-jis" else {}
    capture = load(text.translate(marks), saved_as, **options)
    assert capture.sample_interval == 2e-6
    assert_allclose(read(capture)[0], SIGNAL[:, :count])


@both_parsers
@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (",", [nan, nan]),
        ("∞,-∞", [inf, -inf]),
        ("9.9E+37,9.91E+37", [inf, nan]),
        ("OL", [inf, nan]),
    ],
)
def test_empty_and_over_range_cells_keep_their_place(load, count, cells, values):
    lines = rows(PLAIN, count).splitlines()
    expected = SIGNAL[:, :count].copy()
    for row in (0, 9, count - 1):
        lines[row] = f"{lines[row].split(',')[0]},{cells}"
        expected[:, row] = values
    volts, gaps = read(load("t,A,B\n" + "\n".join(lines)))
    assert_allclose(volts, expected)
    assert not gaps


def test_empty_rows_are_samples_only_between_samples_with_no_times(load):
    assert_allclose(read(load("A,B\n.5,1\n,\n\n.2,2\n,\n"))[0], [[0.5, nan, 0.2], [1, nan, 2]])
    assert_allclose(read(load("t,B\n.1,1\n,\n\n.2,2\n,\n"))[0], [[1, 2]])


def test_a_channel_that_starts_late_is_found(load):
    capture = load("t,A,B\n" + rows("{t:e},{a},", 40_000) + "7.998e-2,1,2\n")
    assert_allclose(read(capture)[0][:, -2:], [[SIGNAL[0, 39_999], 1], [nan, 2]])


@both_parsers
def test_summary_rows_and_repeated_headers_are_not_samples(load, count):
    header = "Channels\t2\nSamples\t9\t9\nDelta_X\t2e-6\t2e-6\nX_Value\tA\tB\tComment\n"
    part = header + rows("\t{a}\t{b}", count)
    capture = load(part + "\t\t\n" + part + "Mean\t0.1\t0.2\n")
    assert_allclose(read(capture)[0], np.tile(SIGNAL[:, :count], 2))
    assert ["repeated" in capture.notes[0], "'Mean'" in capture.notes[1]] == [True, True]
    with pytest.raises(InputError, match="differs from the first header"):
        read(load(part + part.replace("2e-6", "4e-6")))


STEPS = np.arange(6000)
CLOCKS = {
    "exact to the last digit": (STEPS * 1e-3, ".3f", 1e-3, True),
    "shortest digits": (STEPS * 1e-3, "g", 1e-3, True),
    "rounded by a third": (STEPS * 3.2e-6, ".6f", 3.2e-6, True),
    "rounded by a digit": (STEPS * 1.3e-6, ".6f", 1.3e-6, False),
    "seldom rounded": (STEPS * 1.02e-6, ".6f", 1.02e-6, False),
    "shared by rows": (-5e-3 + STEPS * 8e-11, ".6e", 8e-11, False),
    "ever coarser": (STEPS * 4e-6, ".2e", 4e-6, False),
    "single precision": ((1 + STEPS * 1e-6).astype(np.float32), ".11f", 1e-6, True),
    "coarse single precision": ((1 + STEPS * 1e-7).astype(np.float32), ".11f", 1e-7, False),
    "jittery": (1e-3 * (STEPS + np.clip(SIGNAL[0, :6000], -2, 2) / 20), ".9f", 1e-3, True),
    "unix": (1.7e9 + STEPS * 1e-3, ".6f", 1e-3, True),
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_only_real_jumps_are_gaps(load, clock):
    times, form, interval, shows_one = CLOCKS[clock]
    capture = load(timed(times, form))
    assert capture.sample_interval == pytest.approx(interval, 1e-3, 0)
    assert read(capture)[1] == {}
    capture = load(timed(np.delete(times, [1] * shows_one + [*range(3000, 3500)]), form))
    assert capture.sample_interval == pytest.approx(interval, 1e-3, 0)
    gaps = read(capture)[1]
    assert gaps == {1: 1, 2999: 500} if shows_one else list(gaps) == [3000]


def test_jumps_of_unknown_size(load):
    times = np.r_[0:20, 22.5:40, 5:20] * 1e-3
    assert read(load(timed(times, ".6f")))[1] == {20: None, 38: None}


def test_a_jump_in_an_index(load):
    capture = load(timed(np.r_[0:20, 21:40], "d", "Index,CH1\n"))
    assert (capture.sample_interval, read(capture)[1]) == (None, {20: 1})


def test_gaps_are_found_where_chunks_meet(load, monkeypatch):
    capture = load(timed(np.r_[0:20, 21:40, 45:60] * 1e-3, ".4f"))
    monkeypatch.setattr(Source.chunks, "__defaults__", (0, 1))
    assert read(capture)[1] == {20: 1, 39: 5}


def test_very_coarse_times_are_measured_over_the_whole_file(load):
    capture = load(timed(1 + np.arange(200_000) * 1e-9, ".6e"))
    assert capture.sample_interval == pytest.approx(1e-9, 1e-4, 0)
    assert read(capture)[1] == {}


def test_a_signal_is_not_taken_for_times(load):
    for first in (SIGNAL[0, :50], np.arange(50) % 10 / 10, np.arange(50) // 25, np.zeros(50)):
        capture = load(timed(first, "g", ""))
        assert (len(capture.channels), capture.sample_interval) == (2, None)


def test_settings_between_the_channels(load):
    top = "Source,CH3,,-2.2e-5,1,,Source,CH4,,-2.2e-5,2,\n"
    capture = load(top + rows(",,,{t:e},{a},,,,,{t:e},{b},", 2000))
    assert [channel.name for channel in capture.channels] == ["CH3", "CH4"]
    assert_allclose(read(capture)[0], np.c_[[1, 2], SIGNAL[:, :2000]])


def test_one_unit_for_all_channels(load):
    capture = load("Unit:(mV),CH1,CH2\nPK-PK:,5V,5V\n\n" + rows("{n},{ma},{ma}", 30))
    assert [channel.name for channel in capture.channels] == ["CH1", "CH2"]
    assert_allclose(read(capture)[0], SIGNAL[[0, 0], :30])


def test_options(load):
    text = rows("{us}:{ma}", 30)
    capture = load(text, separator=":", time_unit="us", unit="mV")
    assert capture.sample_interval == 2e-6
    assert_allclose(read(capture)[0], SIGNAL[:1, :30])
    assert len(load(text, separator=":", time_column="none").channels) == 2
    for choice in ("2", "WHEN"):
        assert load("A,when\n" + rows("{a},{t:e}", 30), time_column=choice).sample_interval == 2e-6
    assert read(load("1,5\n7,2\n3,1\n", decimal=","))[0].tolist() == [[1.5, 7.2, 3.1]]
    assert read(load("1,5\n7,2\n3,1\n", decimal="."))[0].tolist() == [[1, 7, 3], [5, 2, 1]]


def test_screen_codes_are_not_taken_for_volts(load):
    capture = load("Source,CH1,\nVertical Units,V,\nVertical Scale,2,\nWaveform Data,\n5,\n-3,\n")
    assert [(c.name, c.unit) for c in capture.channels] == [("CH1", "counts")]


@pytest.mark.parametrize(
    "option", ["separator", "decimal", "encoding", "time_column", "time_unit", "unit"]
)
def test_a_bad_option_is_named(load, option):
    with pytest.raises(InputError, match=f"--{option.replace('_', '-')} 'wrong'"):
        load(rows(PLAIN, 5), **{option: "wrong"})


REFUSALS = {
    "is empty": " \n",
    "binary": "\x89PNG\0\x01\x02" * 9,
    "no rows of numbers": "Time,CH1\n",
    "line 1: '1,5' may be two columns": "1,5\n7,2\n3,1\n",
    "line 2: 'oops' is not a number": "t,A\n0.1,oops\n0.2,1\n0.3,2\n",
    "line 2: 'x' is not a number": "t,A\nx,0.5\n0.2,1\n0.3,2\n",
    "line 2001: 'oops' is not a number": rows(PLAIN, 2000) + "oops,1,2\n" + rows(PLAIN, 2),
    "line 2001: has '3' in column 4": rows(PLAIN, 2000) + "1,1,2,3\n",
    "2 names for 4 columns": "CH1,CH2\n" + "1,25,3,75\n" * 5,
    "even steps": timed(SIGNAL[0, :200], "e"),
    "--time-unit": timed(np.arange(9) / 4, "g", "Time (ticks),A\n"),
    f"line 2: is longer than the limit of {MAX_LINE}": "A\n" + "1" * (MAX_LINE + 1),
    f"limit is {MAX_COLUMNS}": "1.5," * (MAX_COLUMNS + 1),
    f"{MAX_HEADER_LINES} lines": "# note\n" * (MAX_HEADER_LINES + 1) + rows(PLAIN, 5),
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(load, message):
    with pytest.raises(InputError, match=f"export.csv.*{message}"):
        read(load(REFUSALS[message]))


def test_memory_does_not_grow_with_the_file(load):
    peaks = []
    part = rows("{a:.9f},{b:.9f}", 100_000)
    for repeats in (2, 10):
        capture = load(part * repeats)
        tracemalloc.start()
        count = sum(block.count for block in capture.blocks())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert count == repeats * 100_000
    assert peaks[1] < 1.2 * peaks[0]
