"""The serial readers, and the C encoder, on bytes."""

import subprocess
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.benches import THREE
from benchmarks.processes import ROOT
from core import InputError, Moduli
from firmware_interface import Cause, Gap, RawBlock
from firmware_interface.columns import Columns, default_columns
from firmware_interface.device import missing_samples
from firmware_interface.serial import FramedReader, RawReader, TextReader
from firmware_interface.serial.frames import Hello, Kind, encode_command, encode_data, encode_frame
from sim_backend import AdcModel, make_stimulus
from tests.support import require_program

HELLO = Hello("board", 16, True, 1e6, (1.0, 1.0), (0.0, 0.0))
UNKNOWN = (Gap(Cause.DEVICE, None),)


def frame(first, count=10, run=1, counter_start=0):
    """Each sample holds its own index and its negative."""
    codes = np.arange(first, first + count)[:, None] * [1, -1]
    return encode_data(run, counter_start + first, codes.astype("<i2").tobytes())


def read(*chunks, **options):
    reader = FramedReader(["CH1", "CH2"], **options)
    return [block for chunk in chunks for block in reader.feed(chunk)]


@given(
    damage=st.lists(
        st.tuples(st.integers(0, 2000), st.integers(0, 120), st.binary(max_size=20)), max_size=6
    ),
    cuts=st.lists(st.integers(0, 2400), max_size=20),
    counter_start=st.sampled_from([0, 2**32 - 200, 2**31 - 200]),
)
def test_after_any_damage_each_sample_is_in_its_place_or_in_a_gap(damage, cuts, counter_start):
    first, *middle, last = (frame(i, counter_start=counter_start) for i in range(0, 400, 10))
    body = bytearray(b"".join(middle))
    for place, length, noise in damage:
        body[place : place + length] = noise
    data = HELLO.encode() + first + bytes(body) + b"\0" + last
    edges = [0, *sorted(cuts), None]
    position = received = 0
    for block in read(*(data[a:b] for a, b in pairwise(edges))):
        position += missing_samples(block.gaps)
        assert np.array_equal(block.volts, np.outer([1, -1], position + np.arange(block.count)))
        position, received = position + block.count, received + block.count
    assert position == 400
    assert received >= 400 - 50 * len(damage)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (frame(500), frame(0)),
        (frame(0), frame(500, run=2)),
        (frame(0, counter_start=3 * 2**30), frame(0)),
    ],
    ids=["counter went back", "new run", "jump too long for the time"],
)
def test_a_reset_is_a_gap_of_unknown_length(before, after):
    assert [block.gaps for block in read(HELLO.encode() + before + after)] == [(), UNKNOWN]


def test_repeated_hellos_and_unknown_frames_make_no_gap():
    other = encode_frame(b"\1\x63later")
    blocks = read(frame(0) + HELLO.encode() + frame(10) + other + HELLO.encode() + frame(20))
    assert RawBlock.join(blocks).volts[0].tolist() == list(range(10, 30))
    assert not any(block.gaps for block in blocks)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (Hello("b", 16, True, 1, (1,) * 4, (0,) * 4).encode(), {}, "4 ADCs and the bench file 2"),
        (HELLO.encode(), {"bits": 12}, "16 bits and the bench file 12"),
        (HELLO.encode(), {"volts_per_code": 0.5}, "are 1, 1 and the bench file's 0.5"),
        (Hello("b", 16, True, 0, (1, 1), (0, 0)).encode(), {}, "0 Hz"),
        (encode_frame(b"\2\1abc"), {}, "version 2"),
        (encode_frame(b"\1\1\2"), {}, "too short"),
        (HELLO.encode() + encode_data(1, 0, b"abc"), {}, "whole samples"),
    ],
)
def test_a_board_that_does_not_match_is_told_how(data, options, message):
    with pytest.raises(InputError, match=message):
        read(data, **options)


@pytest.mark.parametrize("reader", [FramedReader(["a", "b"]), TextReader(Columns(["a", "b"]))])
def test_memory_is_bounded_on_endless_garbage(reader):
    noise = np.random.default_rng(0).bytes(1 << 15)
    tracemalloc.start()
    blocks = [b for chunk in [noise] * 20 + [b"7" * (1 << 15)] * 300 for b in reader.feed(chunk)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (blocks, peak < 1e6) == ([], True)


def test_columns_follow_the_inputs_numbers_so_that_renaming_rewires():
    assert default_columns(["CH10", "ch2", "CH1"]) == ["CH1", "ch2", "CH10"]
    assert default_columns(["Q1", "I1"]) == ["Q1", "I1"]
    columns = Columns(["q", "I"], ["I", "spare", "Q"], [1, 2, 3], 0.5)
    assert columns.volts(np.array([[1, 1, 1]])).tolist() == [[3.5], [1.5]]


def test_text_lines_as_an_arduino_prints_them():
    reader = TextReader(Columns(["A0", "A1"], volts_per_code=2))
    data = b"3,4\r\nBooting v1.0\r\n1,2\r\n 3\t-4.5 \r\n\r\nI:5, Q:6\n7\n8;ovf\n9 1e1\n11,1"
    blocks = [block for byte in data for block in reader.feed(bytes([byte]))]
    expected = [[1, 3, 5, 8, 9], [2, -4.5, 6, np.nan, 10]]
    np.testing.assert_array_equal(RawBlock.join(blocks).volts / 2, expected)
    assert [block.gaps for block in blocks] == [(), (), (), (Gap(Cause.LINK, None),), ()]
    assert "lost without a warning" in reader.info("COM3").notes[0]


def test_raw_codes_are_aligned_at_the_start_and_after_a_lost_byte():
    moduli = Moduli(THREE, 0.1)
    volts = AdcModel(moduli, 0.002).convert(12 * make_stimulus("tone").render(0, 1000))
    codes = np.rint(volts.T / 1e-4).astype(">i2")
    data = codes.tobytes()[5:6000] + codes.tobytes()[6001:]
    reader = RawReader(Columns(list("abcdef"), volts_per_code=1e-4), codes.dtype, moduli)
    blocks = [b for at in range(0, len(data), 1200) for b in reader.feed(data[at : at + 1200])]
    assert [bool(block.gaps) for block in blocks].count(True) == 1
    np.testing.assert_allclose(blocks[0].volts[:, :50], volts[:, 1:51], atol=1e-4)
    np.testing.assert_allclose(blocks[-1].volts[:, -50:], volts[:, -51:-1], atol=1e-4)


FIRMWARE = r"""
#include <stdio.h>
#include "sradc.h"

int main(void) {
    static const float scale[2] = {0.5f, 0.25f}, offset[2] = {1.0f, -1.0f};
    static CODE codes[2 * 300];
    sradc_board board = {"C board", 2, BITS, (CODE)-1 < 1, 48000.0f, scale, offset, 7};
    sradc_receiver receiver = {{0}};
    uint8_t hello[SRADC_HELLO_SIZE(2, 7)], out[SRADC_DATA_SIZE(300, 2, sizeof(CODE))];
    uint32_t counter = 0xFFFFFF00u;
    for (int c; (c = getchar()) != EOF;) {
        sradc_command command = sradc_receive(&receiver, (uint8_t)c);
        if (command != SRADC_NOTHING) fprintf(stderr, "%d", (int)command);
    }
    if (sradc_encode_data(out, 20, &board, 0, codes, 300)) return 1;
    fputs("boot message", stdout);
    fwrite(hello, 1, sradc_encode_hello(hello, sizeof hello, &board), stdout);
    for (unsigned samples = 1; samples <= 300; counter += samples++) {
        for (unsigned i = 0; i < 2 * samples; i++) codes[i] = (CODE)(samples % 2 ? ~0u : i * 37u);
        fwrite(out, 1, sradc_encode_data(out, sizeof out, &board, counter, codes, samples), stdout);
    }
    return 0;
}
"""


@pytest.mark.parametrize(("code", "bits"), [("uint8", 8), ("int16", 12), ("int32", 24)])
def test_the_c_encoder_is_read_by_the_python_reader(tmp_path, code, bits):
    (tmp_path / "main.c").write_text(FIRMWARE)
    folder = ROOT / "firmware_interface/c"
    strict = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"]
    sources = [tmp_path / "main.c", folder / "sradc.c", f"-I{folder}", "-o", tmp_path / "board"]
    compiler = [require_program("gcc"), f"-DCODE={code}_t", f"-DBITS={bits}"]
    subprocess.run([*compiler, *strict, *sources], check=True)
    commands = b"noise" + encode_command(Kind.START) + b"\3" + encode_command(Kind.STOP)
    board = subprocess.run(tmp_path / "board", input=commands, capture_output=True, check=True)
    assert board.stderr == b"34"

    reader = FramedReader(["CH1", "CH2"], bits=bits)
    (block,) = reader.feed(board.stdout)
    sent = [np.full(2 * n, -1) if n % 2 else np.arange(2 * n) * 37 for n in range(1, 301)]
    codes = np.concatenate(sent).astype(code).reshape(-1, 2)
    assert np.array_equal(block.volts.T, codes * [0.5, 0.25] + [1, -1])
    assert (reader.info("x").identity, reader.info("x").sample_rate) == ("C board on x", 48000)
