"""The exported files under gcc, Icarus Verilog, Verilator and Yosys."""

import re
import runpy
import subprocess
from itertools import product

import numpy as np
import pytest

from benchmarks.synthesis import BENCHES, synthesised
from core.integer.decoder import integer_decoder
from core.integer.vectors import any_codes, sound_codes
from hil.export.files import texts
from tests.export.boards import random_board
from tests.export.test_model import nominal
from tests.support import require_program

_STRICT = "-std=c99 -pedantic -Wall -Wextra -Wconversion -Werror"
_SANITISED = "-fsanitize=undefined -fno-sanitize-recover=all"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(folder, board, bits, volts_per_code, codes):
    decoder = integer_decoder(board, bits, volts_per_code)
    for name, text in texts(decoder, ["A test."], volts_per_code, codes).items():
        (folder / name).write_text(text, "ascii")
    return decoder


def run(line):
    program, *arguments = line.split()
    program = program if "/" in program else require_program(program)
    done = subprocess.run([program, *arguments], capture_output=True, text=True, timeout=100)
    return done.returncode, (done.stdout + done.stderr).strip()


def c_test():
    assert run(f"gcc {_STRICT} {_SANITISED} sradc_decoder.c sradc_decoder_test.c -o c") == (0, "")
    return run("./c")


def verilog_test():
    assert run("iverilog -g2005 -o tb sradc_decoder_tb.v sradc_decoder.v") == (0, "")
    return run("vvp -n tb")


def all_agree(folder, *board, codes):
    decoder = write(folder, *board, codes)
    passed = f"PASS: {codes.shape[1]} vectors"
    assert c_test() == (0, passed)
    status, printed = verilog_test()
    assert (status, printed.splitlines()[0]) == (0, passed)
    assert run("verilator --lint-only -Wall sradc_decoder.v")[0] == 0
    decode = runpy.run_path("sradc_decoder.py")["decode"]
    values, flags = decoder.decode(codes)
    assert list(map(decode, codes.T)) == list(zip(values.T.tolist(), flags, strict=True))


@pytest.mark.parametrize("seed", range(100, 112))
def test_c_verilog_and_python_agree_with_the_model_bit_for_bit(tmp_path, seed):
    board = random_board(seed)
    sound, wild = sound_codes(*board, 150)[0], any_codes(len(board[0].adcs.gain), board[1], 150)
    all_agree(tmp_path, *board, codes=np.hstack([sound, wild]))


def test_they_agree_on_every_code_of_a_small_board(tmp_path):
    codes = np.array(list(product(range(-32, 32), repeat=2))).T
    all_agree(tmp_path, nominal([3, 4], scale=0.015), 6, 1e-3, codes=codes)


def test_they_agree_at_24_bits(tmp_path):
    all_agree(tmp_path, nominal([2 + 1j, 3]), 24, 2e-8, codes=any_codes(4, 24, 200))


@pytest.mark.parametrize("damage", ["value", "flag", "cut short", "absent"])
def test_both_test_benches_fail_on_vectors_that_do_not_match(tmp_path, damage):
    write(tmp_path, nominal([3, 4]), 12, 1e-4, any_codes(2, 12, 50))
    file = tmp_path / "sradc_vectors.txt"
    rows = np.loadtxt(file, int)
    rows[-1, 2:] ^= [damage == "value", damage == "flag"]
    np.savetxt(file, rows[: -1 if damage == "cut short" else None], "%d")
    if damage == "absent":
        file.unlink()
    for status, printed in (c_test(), verilog_test()):
        assert (status, "FAIL" in printed) == (1, True)


def test_the_c_has_no_floating_point_division_or_library_and_takes_any_int32(tmp_path):
    write(tmp_path, nominal([4 + 5j, 4 - 5j, 7]), 12, 2e-4, any_codes(6, 12, 1))
    source = re.sub(r"(?s)/\*.*?\*/|#include.*?\n", "", (tmp_path / "sradc_decoder.c").read_text())
    assert not re.search(r"[/%.]|float|double", source)
    assert run(f"gcc {_STRICT} -O0 -ffreestanding -c sradc_decoder.c") == (0, "")
    assert run("nm --undefined-only sradc_decoder.o") == (0, "")
    (tmp_path / "sradc_decoder_test.c").write_text(
        '#include "sradc_decoder.h"\nint main(void) {\n'
        "int32_t codes[6] = {INT32_MIN, 4096, -4096, 8192, 0, 0}, value[2];\n"
        "return sradc_decode(codes, value) != 1; }\n"
    )
    assert c_test() == (0, "")


def test_two_channels_take_fewer_luts_and_cycles_than_the_published_decoder(tmp_path):
    size = synthesised(require_program("yosys"), *BENCHES["two channels"], tmp_path)
    assert 50 < size["LUTs"] + size["shift registers"] < 400
    assert size["DSP slices"] <= 3
    assert size["cycles"] < 20
