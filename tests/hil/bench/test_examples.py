"""Every example runs: on the simulator, or against an emulator of its instrument."""

import tomllib

import numpy as np
import pytest

import sradc
from benchmarks.processes import ROOT
from hil.bench.devices import simulator_for
from hil.bench.loading import check_bench
from sim_backend.emulators.board import BoardEmulator
from sim_backend.emulators.scopes import ScopeBank

# pyserial leaves a socket that its peer has reset to the garbage collector.
pytestmark = pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")
EXAMPLES = [*sorted(ROOT.glob("examples/*.toml")), ROOT / "examples/arduino/bench.toml"]


def last_block(document, count, **source):
    bench = check_bench(document | {"source": document["source"] | source}, "the example")
    with sradc.stream(bench) as blocks:
        for block in blocks:
            if block.next_sample >= count:
                return block, blocks.summary
    raise AssertionError("the stream ended early")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_the_example_recovers_a_signal_beyond_its_fold_steps(path, tmp_path):
    document, bench = tomllib.loads(path.read_text("utf-8")), sradc.load_bench(path)
    source = document["source"]
    if source["kind"] == "serial":
        mode = source.get("protocol", "framed")
        with BoardEmulator(simulator_for(bench), bench.all_inputs, mode=mode) as board:
            scaling = (
                {} if mode == "framed" else {"volts_per_code": board.columns.volts_per_code[0]}
            )
            block, summary = last_block(document, 128, port=board.address, **scaling)
    elif source["kind"] == "visa":
        scopes = len(source["resource"]) if isinstance(source["resource"], list) else 1
        with ScopeBank("rigol", simulator_for(bench), bench.all_inputs, scopes=scopes) as bank:
            block, summary = last_block(document, 10_000, resource=bank.resources)
    elif "." in source["stimulus"]:
        np.exp(1j * np.arange(4000) / 9).astype("<c8").tofile(stimulus := tmp_path / "iq.cf32")
        block, summary = last_block(document | {"sample_rate": 1e6}, 1000, stimulus=str(stimulus))
    else:
        block, summary = last_block(document, 1000)
    assert not block.suspect[-1]
    assert not summary.true_wrong
    assert summary.peak_v > bench.moduli.fold_steps.max()
