"""design, sweep and reproduce."""

import csv
import json
import re
import subprocess
import sys
from contextlib import ExitStack
from itertools import product

import numpy as np
import pytest
from distributed import Client

from benchmarks.benches import make_bench, uniform_square, write_bench
from benchmarks.processes import ROOT, free_port
from core import Decoder
from hil import load_bench
from hil.lab import sweep
from hil.lab.executors import run_in_order
from sim_backend import AdcModel, Flaws
from tests.support import sradc


def rows_of(path):
    return list(csv.DictReader(path.read_text("utf-8-sig").splitlines()))


def test_design_prints_the_best_set():
    found = json.loads(sradc("design", "--max-modulus", 9, "--pairs", 3, "--json").stdout)
    assert found == {"moduli": ["9", "8+3i", "8-3i"], "range": 657}


def test_a_designed_bench_runs_and_does_what_was_predicted(tmp_path):
    demands = ["--full-scale", 1, "--bits", 8, "--noise", 0.017, "--peak", 18, "--wrong-rate", 0.01]
    found = json.loads(sradc("design", *demands, "-o", "b.toml", "--json", cwd=tmp_path).stdout)
    assert (
        sradc("run", "b.toml", "--duration", 0.01, "--broker-port", 0, cwd=tmp_path).returncode == 0
    )
    bench = load_bench(tmp_path / "b.toml")
    tally = sweep.run_batch(sweep.Batch(bench, 0, 500_000))
    assert tally.wrong > 500
    assert tally.wrong_rate.allows(found["wrong_rate"], 1.7)
    assert tally.rmse.value == pytest.approx(found["rmse_v"], rel=0.01)
    one_adc = np.hypot(0.017, 1 / 256 / np.sqrt(12)) * 2 * 18
    assert 20 * np.log10(one_adc * np.sqrt(2) / tally.rmse.value) == pytest.approx(
        found["gain_db"], abs=0.1
    )


def test_the_tolerated_mismatch_is_tolerated_in_every_combination(tmp_path):
    demands = ["--full-scale", 1, "--bits", 12, "--noise", 0.002, "--peak", 3, "--wrong-rate", 1e-5]
    found = json.loads(sradc("design", *demands, "-o", "b.toml", "--json", cwd=tmp_path).stdout)
    moduli = load_bench(tmp_path / "b.toml").moduli
    decoder, signal = (
        Decoder(moduli, found["sigma_v"]),
        uniform_square(np.random.default_rng(0), 500, 3),
    )

    def wrong(size):
        count = 0
        for steps, phases in product(product([-size, size], repeat=2 * len(moduli)), repeat=2):
            adcs = AdcModel(moduli, 0.002, flaws=Flaws(fold_step_error=steps, phase_error=phases))
            count += np.sum(
                np.abs(decoder.decode_adcs(adcs.convert(signal)).values - signal) > moduli.scale
            )
        return count

    assert (len(moduli), wrong(found["mismatch"]), wrong(4 * found["mismatch"]) > 0) == (2, 0, True)


def test_a_sweep_matches_the_theory_and_not_the_number_of_workers(tmp_path):
    arguments = ["sweep", write_bench(tmp_path), "--values", "0.012,0.015", "--trials", 100_000]
    for workers in (1, 2):
        methods = ["--method", "mle", "--method", "two-stage"]
        sradc(*arguments, *methods, "--workers", workers, "-o", tmp_path / f"{workers}.csv")
    rows = rows_of(tmp_path / "1.csv")
    assert rows == rows_of(tmp_path / "2.csv")
    assert (tmp_path / "1.png").exists()
    for mle, two_stage in zip(rows[:2], rows[2:], strict=True):
        assert float(mle["wrong_rate"]) == pytest.approx(float(mle["theory_wrong_rate"]), rel=0.15)
        assert float(mle["wrong_rate_high"]) < float(two_stage["wrong_rate_low"])


@pytest.mark.parametrize("quantity", ["noise", "amplitude", "bits", "mismatch"])
def test_the_default_values_reach_from_working_to_failing(quantity):
    bench = make_bench()
    ends = np.array(sweep.default_values(bench, quantity))[[0, -1]]
    points = [sweep.bench_at(bench, quantity, value, "mle", 0) for value in ends]
    fine, failing = sorted(sweep.run_batch(sweep.Batch(point, 0, 5000)).wrong for point in points)
    assert (fine, failing > 250) == (0, True)


def test_a_dask_cluster_gives_the_same_result_though_a_worker_is_killed(tmp_path):
    point = sweep.bench_at(make_bench(), "noise", 0.013, "mle", 3)
    jobs, address = list(sweep.batches([point], 60 << 15)), f"tcp://127.0.0.1:{free_port()}"
    with ExitStack() as stack:

        def dask(*arguments):
            command = [
                sys.executable,
                "-m",
                "dask",
                *arguments,
                "--host=127.0.0.1",
                "--no-dashboard",
            ]
            command.append("--dashboard-address=127.0.0.1:0")
            process = subprocess.Popen(command, stderr=subprocess.DEVNULL, cwd=ROOT)
            stack.enter_context(process)
            stack.callback(process.kill)
            return process

        dask("scheduler", f"--port={address.rpartition(':')[2]}", "--no-jupyter")
        options = ["--nthreads=1", "--no-nanny", f"--local-directory={tmp_path}"]
        victim, _ = (dask("worker", address, *options) for _ in range(2))
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        remote = []
        for _, tally in run_in_order(sweep.run_batch, jobs, scheduler=address):
            remote.append(tally)
            if len(remote) == 20:
                assert victim.poll() is None
                victim.kill()
    assert remote == [sweep.run_batch(batch) for _, batch in jobs]


def test_reproduce_writes_every_figure_and_names_the_known_disagreements(tmp_path):
    assert sradc("reproduce", "-o", tmp_path / "paper", "--trials", 20_000).returncode == 0
    page = (tmp_path / "paper/index.html").read_text("utf-8")
    linked = set(re.findall(r'(?:src|href)="([^"]+)"', page))
    assert linked | {"index.html"} == {path.name for path in (tmp_path / "paper").iterdir()}
    assert len(linked) == 15
    against = page.split("<h2>")[1]
    assert "gives 657" in against
    assert "as the paper last defined it" in against
    assert "Simulation and theory agree" not in against
    theory = [row for row in rows_of(tmp_path / "paper/preserving.csv") if row["curve"] == "theory"]
    assert float(theory[0]["value"]) == pytest.approx(0.7241, abs=1e-4)
    assert "--force" in sradc("reproduce", "-o", tmp_path / "paper").stderr


def test_a_design_with_a_spare_pair_outlives_any_one_and_says_what_it_buys(tmp_path):
    demands = ["--full-scale", 1, "--bits", 12, "--noise", 0.004, "--peak", 10, "--spare-pair"]
    found = json.loads(sradc("design", *demands, "-o", "b.toml", "--json", cwd=tmp_path).stdout)
    bench, pairs = load_bench(tmp_path / "b.toml"), range(len(found["moduli"]))
    for missing in pairs:
        rest = [pair for pair in pairs if pair != missing]
        assert 10 < bench.max_input <= bench.moduli.input_limit(True, rest)
    assert found["pairs_without_spare"] < len(pairs)
    assert 10 * found["wrong_with_glitches"] < found["wrong_without_spare"]
