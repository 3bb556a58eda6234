"""A damaged text or SPICE file is read or refused, and never ends in another exception."""

import contextlib
import random
import tracemalloc

import pytest

from core import InputError
from tests.firmware_interface.files.reading import read
from tests.firmware_interface.files.test_awkward_text import ILA, rows
from tests.firmware_interface.files.test_spice import FORMS, TIMES, folded, simulation

pytestmark = pytest.mark.filterwarnings("error")

TEXTS = {
    "scope": "Sample Interval,1e-6\nTime,CH1,CH2\ns,V,mV\n" + rows("{n}e-6,0.{a},{b}"),
    "log": rows("09:10:11.{n:03} -> {a},{b}"),
    "labels": rows("A0:{a},A1:{b}"),
    "hantek": "#timebase=2(ps),#voltbase=2(uV)\n" + rows("{n}e-6,{a}"),
    "vivado": f"{ILA}Radix - UNSIGNED,UNSIGNED,UNSIGNED,HEX,SIGNED\n" + rows("{n},{n},0,{a:x},{b}"),
    "signal tap": "Groups:\nd[1..0] =, d[1], d[0], hex\n\nData:\ntime unit: s, d[1..0], d[1],\n"
    + rows("{n}, {a:X}, 1,"),
}
VALID = {name: text.encode() for name, text in TEXTS.items()} | {
    f"spice {form}": simulation(form, TIMES[:12], folded(TIMES[:12])) for form in FORMS
}
PIECES = [
    *(bytes([byte]) for byte in b'\0\n\r\t ,;:"-.e0X\xff'),
    *(b"nan", b"inf", b"1e308", b"-1e308", b"1e-320", b"9" * 400, "²".encode()),
]
TRIALS = 30


def damage(data, draw):
    for _ in range(draw.randint(1, 4)):
        start = draw.randrange(len(data) + 1)
        stop = start + draw.choice([0, 1, 1, 3, 20, len(data)])
        data = data[:start] + draw.choice([b"", data[start:stop] * 2, *PIECES]) + data[stop:]
    return data


@pytest.mark.parametrize("kind", VALID)
def test_damage_is_read_or_refused(tmp_path, kind):
    draw, path = random.Random(kind), tmp_path / "damaged"
    path.write_bytes(VALID[kind])
    assert read(path).volts.shape[1] == 12
    for trial in range(TRIALS):
        path.write_bytes(damage(VALID[kind], draw))
        with contextlib.suppress(InputError):
            assert read(path, rate=1e6, resample=trial % 3 == 0).names


def test_a_damaged_cell_never_moves_or_changes_another(tmp_path):
    draw, path = random.Random(0), tmp_path / "damaged"
    path.write_text(text := "A,B\n" + rows("0.{a},0.{b}"))
    whole, lines = read(path).volts, text.split("\n")
    for _ in range(TRIALS):
        row, column = draw.randrange(1, 12), draw.randrange(2)
        cells = lines[row + 1].split(",")
        cells[column] = draw.choice(["", "x", "1.2.3", "--", "0.5e", "\x7f", "1_0"])
        path.write_text("\n".join([*lines[: row + 1], ",".join(cells), *lines[row + 2 :]]))
        changed = read(path, skip_text=True).volts != whole
        assert (changed.sum(), changed[column, row]) == (1, True)


RAW = VALID["spice ngspice"]
EXCESSES = {
    "limit is 16,384": RAW.replace(b"Variables: 3", b"Variables: 999999999999"),
    "does not state its variables": RAW.replace(b"Points: 12", b"Points: -12"),
    "more than the 2 points": RAW.replace(b"Points: 12", b"Points: 2"),
    "longer than the limit of 65,536 bytes": RAW[: RAW.index(b"Flags")] + b"x" * 10**6,
    "longer than the limit of 65536": b"A0:1," * 10**6,
    "limit is 1024": ILA.encode()[:-1] + b",p" * 2000 + b"\n0,0,0,1\n",
}


@pytest.mark.parametrize("message", EXCESSES)
def test_excess_is_refused_in_little_memory(tmp_path, message):
    (path := tmp_path / "huge").write_bytes(EXCESSES[message])
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()
