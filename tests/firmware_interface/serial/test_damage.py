"""Valid streams of each protocol, damaged at random and fed in random pieces."""

import tracemalloc
from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
from cobs import cobs
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.benches import THREE
from core import InputError, Moduli
from firmware_interface.columns import Columns
from firmware_interface.serial import FramedReader, RawReader, TextReader
from firmware_interface.serial.frames import Hello, encode_data, encode_frame
from sim_backend import AdcModel, make_stimulus

MEMORY_BYTES = 2e6
MODULI = Moduli(THREE, 0.1)
INPUTS = [f"CH{n}" for n in range(1, 7)]
VOLTS = AdcModel(MODULI, 0.002).convert(12 * make_stimulus("tone").render(0, 600))
CODES = np.rint(VOLTS.T / 1e-4).astype("<i2")

AWKWARD = [b"\0", b"\n", b",", b":", b"#", b"-", b"e999", b"nan", b"9" * 5000, b"\xff\xff\xff\x7f"]
NOISE = st.binary(max_size=12) | st.sampled_from(AWKWARD)
DAMAGE = st.lists(st.tuples(st.integers(0, 999), st.integers(0, 30), NOISE), min_size=1, max_size=4)
CUTS = st.lists(st.integers(0, 999), max_size=8)


def damaged(data, damage):
    """Each harm is a place in thousandths, the bytes to remove there, and those to put in."""
    data = bytearray(data)
    for thousandths, length, noise in damage:
        place = len(data) * thousandths // 1000
        data[place : place + length] = noise
    return bytes(data)


def in_pieces(data, cuts):
    edges = [0, *(len(data) * cut // 1000 for cut in sorted(cuts)), None]
    return [data[a:b] for a, b in pairwise(edges)]


def read(reader, pieces):
    tracemalloc.start()
    try:
        blocks = [block for piece in pieces for block in reader.feed(piece)]
        assert tracemalloc.get_traced_memory()[1] < MEMORY_BYTES
    finally:
        tracemalloc.stop()
    assert all(block.volts.shape[0] == len(INPUTS) for block in blocks)
    return blocks


def samples(blocks):
    return [tuple(row) for block in blocks for row in block.volts.T.tolist()]


FRAMES = [Hello("board", 16, True, 1e3, (1.0,) * 6, (0.0,) * 6).encode()] + [
    encode_data(1, at, CODES[at : at + 10].tobytes()) for at in range(0, 100, 10)
]


@given(DAMAGE, CUTS)
def test_framed_damage_on_the_line_never_alters_a_sample(damage, cuts):
    data = damaged(b"".join(FRAMES), damage) + b"\0" + FRAMES[0] + FRAMES[-1]
    got = samples(read(FramedReader(INPUTS), in_pieces(data, cuts)))
    sent = list(map(tuple, CODES[:100].tolist()))
    assert set(got) <= set(sent)
    assert got[-10:] == sent[-10:]


@given(st.sampled_from([0, 0, 1, 5]), DAMAGE, CUTS)
def test_framed_nonsense_with_a_right_crc_is_read_or_refused(index, damage, cuts):
    frames = list(FRAMES)
    frames[index] = encode_frame(damaged(cobs.decode(frames[index][:-1])[:-4], damage))
    with suppress(InputError):
        blocks = read(FramedReader(INPUTS), in_pieces(b"".join(frames), cuts))
        assert np.isfinite(samples(blocks)).all()
        assert all(gap.count is None or gap.count > 0 for b in blocks for gap in b.gaps)


@pytest.mark.parametrize("field", ["{code}", "CH{n}:{code}", "in{n}={code}"])
@given(DAMAGE, CUTS)
def test_text_damage_spoils_only_the_lines_that_it_touches(field, damage, cuts):
    sent = list(map(tuple, CODES[:40].tolist()))
    lines = [
        ",".join(field.format(n=n, code=code) for n, code in enumerate(row, 1)).encode()
        for row in sent
    ]
    start, body = b"\n".join([b"", *lines[:10], b""]), damaged(b"\n".join(lines[10:]), damage)
    got = samples(read(TextReader(Columns(INPUTS)), in_pieces(start + body + b"\n", cuts)))
    whole = [*lines[:10], *body.splitlines()]
    untouched = [row for row, line in zip(sent, lines, strict=True) if line in whole]
    assert [row for row in got if row in untouched] == untouched
    assert len(got) - len(untouched) <= sum(line not in lines for line in whole)


@pytest.mark.parametrize(("codes", "step"), [(CODES, 1e-4), (VOLTS.T.astype("<f4"), 1.0)])
@settings(max_examples=20)
@given(DAMAGE, CUTS)
def test_raw_codes_are_aligned_again_after_any_damage(codes, step, damage, cuts):
    reader = RawReader(Columns(INPUTS, volts_per_code=step), codes.dtype, MODULI)
    pieces = in_pieces(damaged(codes[:300].tobytes(), damage), cuts)
    sound = [codes[at : at + 100].tobytes() for at in (300, 400, 500)]
    last = read(reader, pieces + sound)[-1].volts[:, -50:]
    assert any(np.allclose(last, VOLTS[:, end - 50 : end], atol=1e-4) for end in (598, 599))


def test_labels_that_never_repeat_take_no_more_memory():
    line = b"a%d:1,b:2,c:3,d:4,e:5,f:6\n"
    pieces = (b"".join(line % n for n in range(at, at + 50)) for at in range(0, 1500, 50))
    assert len(samples(read(TextReader(Columns(INPUTS)), pieces))) == 1
