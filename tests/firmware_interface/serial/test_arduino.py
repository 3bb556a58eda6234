"""The example sketch, run against a stand-in for the Arduino API."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from benchmarks.processes import ROOT
from firmware_interface import Cause, Gap
from firmware_interface.device import missing_samples
from firmware_interface.serial import FramedReader
from hil.bench import load_bench
from tests.support import require_program

EXAMPLE, ENCODER = ROOT / "examples/arduino", ROOT / "firmware_interface/c"
STAND_IN = Path(__file__).with_name("arduino")
STRICT = ["-pedantic", "-Wall", "-Wextra", "-Werror"]
COMMON_MACROS = ['-DVERSION="1.2.3"', "-DHELLO=7", "-DDATA=PORTB", "-DSTART=1", "-DSTOP=0"]


@pytest.mark.parametrize("language", ["c", "c++"])
def test_the_sketch_is_read_and_counts_the_samples_that_it_misses(tmp_path, language):
    compiler = require_program("gcc") if language == "c" else shutil.which("g++")
    if compiler is None:
        pytest.skip("g++ is not installed; the sketch is still tested as C")
    sketch = ["-x", language, EXAMPLE / "sradc_board/sradc_board.ino", STAND_IN / "main.c"]
    sources = [*sketch, "-x", "c", ENCODER / "sradc.c", f"-I{ENCODER}", f"-I{STAND_IN}"]
    program = tmp_path / "board"
    subprocess.run([compiler, *STRICT, *COMMON_MACROS, *sources, "-o", program], check=True)

    def output(commands):
        return subprocess.run(program, input=commands, capture_output=True, check=True).stdout

    reader = FramedReader(load_bench(EXAMPLE / "bench.toml").inputs)
    blocks = reader.feed(output(reader.start))
    assert reader.info("x").sample_rate == 500
    assert [block.gaps for block in blocks] == [(), (Gap(Cause.LINK, 10),)]
    position = 0
    for block in blocks:
        position += missing_samples(block.gaps)
        steps = position + np.arange(block.count)
        np.testing.assert_array_equal(block.volts * 1024 / 5, [steps, 1023 - steps])
        position += block.count
    assert position > 490
    assert output(b"") == b""
    assert FramedReader(["A0", "A1"]).feed(output(reader.start + reader.stop)) == []
