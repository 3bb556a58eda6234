"""Absurd and damaged settings get a quick refusal, and never a traceback or a hang."""

import json
import os
import subprocess
import sys
import unicodedata
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import sradc
from benchmarks.benches import bench_text, make_bench, write_bench
from benchmarks.processes import ROOT
from hil import ResultBlock, unpack_samples
from hil.bench import parse_bench
from hil.bench.calibration_file import CalibrationFile
from hil.mqtt.samples import pack_samples
from hil.mqtt.topics import check_name
from hil.pipeline import Pipeline
from hil.storage.state_file import pack_state, read_state
from tests.support import sradc as command

EXTREMES = st.sampled_from([0, -1, 1e-300, 1e-12, 1e12, 1e300, 2**63, "", "x", [], [1e300], True])
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 9), st.binary(max_size=4)), min_size=1, max_size=3
)
IN_ONE_FOLDER = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
BENCH = make_bench(moduli=[3, 4], real=True)
CAPTURE = sradc.simulate(BENCH, 300)


def damaged(data, edits):
    for place, removed, inserted in edits:
        at = int(place * len(data))
        data = data[:at] + inserted + data[at + removed :]
    return data


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a = " + "[" * 2000 + "]" * 2000, "too deeply"),
        ("a = " + "{b = " * 2000 + "1" + "}" * 2000, "too deeply"),
        ("a." * 2000 + "a = 1", "too deeply"),
        ("a." * 300_000 + "a = 1", "too deeply"),
        ("threads = " + "9" * 5000, "too many digits"),
        ("threads = 0x" + "f" * 5000, "too many digits"),
        ("sample_rate = 1e-300", "sample_rate: a sample rate must be from 1e-06"),
    ],
    ids=lambda text: text[:20],
)
def test_an_absurd_bench_file_is_refused(line, message):
    with pytest.raises(sradc.InputError, match=message):
        parse_bench(f"{line}\n{bench_text(sample_rate=None)}")


def test_an_absurd_duration_is_refused(tmp_path):
    result = command(
        "simulate", write_bench(tmp_path), "-o", tmp_path / "a.npy", "--duration", 1e308
    )
    assert (result.returncode, "at most 1e+09" in result.stderr) == (2, True)
    with pytest.raises(sradc.InputError, match="duration"):
        sradc.simulate(BENCH, duration=1e308)


TOP_KEYS = ["sample_rate", "scale", "bandwidth", "max_input", "suspect_above", "sigma"]
SOURCE_KEYS = [
    "peak",
    "frequency",
    "bandwidth",
    "noise",
    "bits",
    "mismatch",
    "seed",
    "flaws.offset",
    "flaws.tails",
]


@pytest.mark.parametrize("key", [*TOP_KEYS, *(f"source.{key}" for key in SOURCE_KEYS)])
def test_no_extreme_value_of_a_key_ends_in_a_traceback(key):
    outcomes = set()
    for value in (0, 0.25, 2, 1e-300, 1e-12, 1e12, 1e300, "x"):
        source = {"kind": "sim", "stimulus": "sincs" if "bandwidth" in key else "tone"}
        keys = (
            {"source": source | {key[7:]: value}} if "." in key else {"source": source, key: value}
        )
        try:
            bench = make_bench(moduli=[3, 4], real=True, **keys)
            outcomes.add(len(sradc.decode(sradc.simulate(bench, 300), bench)))
        except sradc.InputError:
            outcomes.add("refused")
    assert outcomes == {300, "refused"}


@given(EDITS)
def test_a_damaged_bench_file_is_read_or_refused(edits):
    with suppress(sradc.InputError):
        text = damaged(bench_text().encode(), edits).decode(errors="replace")
        assert parse_bench(text).moduli.range > 0


@IN_ONE_FOLDER
@given(
    EDITS | st.none(),
    st.sampled_from(["fold_step_v", "gain", "offset_v", "sigma_v", "outliers", "linearity"]),
    EXTREMES,
)
def test_a_damaged_calibration_is_used_or_refused(tmp_path, edits, key, value):
    text = CalibrationFile.of(
        sradc.Calibration.nominal(BENCH.moduli, 0.002, real=True), BENCH
    ).text()
    document = json.loads(text)
    document["adcs"][0][key] = value
    (tmp_path / "c.json").write_bytes(
        damaged(text.encode(), edits) if edits else json.dumps(document).encode()
    )
    with suppress(sradc.InputError):
        assert len(sradc.decode(CAPTURE, BENCH, calibration=tmp_path / "c.json")) == 300


@given(EDITS)
def test_a_damaged_samples_payload_is_read_or_refused(edits):
    block = ResultBlock(np.zeros(9, complex), np.zeros(9, "f4"), np.zeros(9, "u1"), 0, 1.0, 0.0)
    with suppress(sradc.InputError):
        header, read = unpack_samples(damaged(pack_samples(block, "s", 0, "complex64"), edits))
        assert read.count == header.count


def test_a_name_with_accents_is_one_topic_however_it_is_typed():
    assert make_bench(name=unicodedata.normalize("NFD", "Prüfstand é")).name == "Prüfstand é"
    assert check_name("प्रयोग") == "प्रयोग"
    with pytest.raises(sradc.InputError, match="not a bench name"):
        check_name("\u0301a")


@pytest.mark.skipif(os.name != "posix", reason="Windows allows no control character in a name")
def test_a_control_character_in_a_files_name_does_not_reach_a_plot(tmp_path):
    np.save(path := tmp_path / "a\x1b[2J波.npy", CAPTURE.volts.T)
    figure = sradc.decode(path, BENCH).plot()
    figure.savefig(tmp_path / "a.png")  # any warning would fail the test
    assert figure.get_suptitle() == "bench1: a?[2J波.npy"


@pytest.mark.parametrize("state", ["unwritable", "damaged"])
def test_kernels_run_without_a_usable_cache(tmp_path, state):
    (tmp_path / "kernel.py").write_text(
        "from core.compiling import compiled\n@compiled()\ndef twice(x):\n    return 2 * x\n"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    environment.pop("NUMBA_CACHE_DIR", None)

    def run():
        # An embedded Python does not search the working folder by itself.
        code = "import site; site.addsitedir('.'); import kernel; print(kernel.twice(21))"
        script = [sys.executable, "-c", code]
        return subprocess.run(
            script, cwd=tmp_path, env=environment, capture_output=True, text=True
        ).stdout

    if state == "unwritable":  # a file where each folder should be stops even the administrator
        (tmp_path / "__pycache__").touch()
        environment |= dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "kernel.py"))
    else:
        run()
        (index,) = tmp_path.glob("__pycache__/*.nbi")
        index.write_bytes(b"")
    assert run() == "42\n"


def test_a_cached_kernel_is_compiled_again_when_what_it_imports_changes(tmp_path):
    (package := tmp_path / "package").mkdir()
    (package / "middle.py").write_text("from package.base import FACTOR\n")
    (package / "kernel.py").write_text(
        "from core.compiling import compiled\nfrom package.middle import FACTOR\n"
        "@compiled()\ndef scaled(x):\n    return FACTOR * x\n"
    )
    code = (
        "import site; site.addsitedir('.'); from package.kernel import scaled; "
        "print(scaled(21), len(scaled.stats.cache_hits))"
    )

    def run(factor):
        (package / "base.py").write_text(f"FACTOR = {factor}\n")
        script, environment = [sys.executable, "-Bc", code], os.environ | {"PYTHONPATH": str(ROOT)}
        return subprocess.check_output(script, cwd=tmp_path, env=environment, text=True).split()

    assert [run(2), run(2), run(3)] == [["42", "0"], ["42", "1"], ["63", "0"]]


@IN_ONE_FOLDER
@given(EDITS)
def test_a_damaged_state_file_is_read_or_refused(tmp_path, edits):
    (tmp_path / "a.start").write_bytes(
        damaged(pack_state(Pipeline(BENCH, 1e5).checkpoint()), edits)
    )
    with suppress(sradc.InputError):
        assert read_state(tmp_path / "a.start").next_sample == 0


def test_nothing_compiles_after_the_start_and_each_kernel_has_one_signature():
    script = (
        "import gc, sradc\n"
        "from hil.cli.demo import demo_bench\n"
        "from hil.pipeline.compiling import compile_kernels\n"
        "def signatures():\n"
        "    every = (x for x in gc.get_objects() if type(x).__name__ == 'CPUDispatcher')\n"
        "    return {x.__name__: len(x.signatures) for x in every if x.__module__[:5] == 'core.'}\n"
        "bench = demo_bench('real'); compile_kernels(bench); ahead = signatures()\n"
        "with sradc.stream(bench, duration=0.6) as blocks: list(blocks)\n"
        "assert ahead == signatures(), (ahead, signatures())\n"
        "assert max(ahead.values()) == 1 and ahead['_advance'], ahead\n"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
