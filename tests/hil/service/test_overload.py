"""The service behind a pipeline that is too slow, and when it is told to stop."""

import json
import signal
import threading
import time
from dataclasses import replace

import numpy as np
import pytest

import sradc
from benchmarks.benches import make_bench, write_bench
from benchmarks.processes import sradc_process, wait_for
from firmware_interface import Cause, Gap, RawBlock
from hil import Client
from hil.pipeline.monitor import Monitor
from hil.pipeline.stages.set_flags import SetFlags
from hil.service import service as service_module
from hil.service.stopping import Part, Stopping
from hil.stream import reader
from hil.stream.buffer import BlockBuffer
from hil.stream.events import EventLog
from tests.support import Subscriber, posix_only, running_service


@pytest.fixture
def gate(monkeypatch):
    """A stage of the pipeline waits while this is clear."""
    gate, process = threading.Event(), SetFlags.process
    monkeypatch.setattr(SetFlags, "process", lambda *given: gate.wait(60) and process(*given))
    gate.set()
    yield gate
    gate.set()


def kinds(service):
    return [event.kind for event in service.events.recent]


def test_a_lag_is_reported_and_the_raw_recording_does_not_wait(embedded, gate, tmp_path):
    data = tmp_path / "run-raw.sigmf-data"
    with (
        Subscriber(embedded.port, "sradc/+/telemetry") as subscriber,
        running_service(make_bench(), embedded.url, record=tmp_path / "run") as service,
    ):
        wait_for(lambda: service.telemetry)
        gate.clear()
        wait_for(lambda: "lag" in kinds(service))
        assert data.stat().st_size / 48 > service.telemetry.samples + 80_000
        wait_for(lambda: subscriber.json("telemetry")[-1]["lag_s"] > 1)
        gate.set()
        wait_for(lambda: "caught_up" in kinds(service))
    assert service.telemetry.lost == 0


def test_a_pipeline_too_slow_for_single_blocks_keeps_up_by_joining_them(embedded, monkeypatch):
    process = SetFlags.process
    monkeypatch.setattr(SetFlags, "process", lambda *given: time.sleep(0.05) or process(*given))
    bench = make_bench(sample_rate=2e4, track=False, source={"kind": "sim", "block_size": 64})
    with (
        Client("bench1", embedded.url, timeout=30) as client,
        running_service(bench, embedded.url, duration=2) as service,
    ):
        blocks = list(client)
    assert (sum(block.count for block in blocks), service.telemetry.lost) == (40_000, 0)
    assert len(blocks) < 100  # of 625


def test_blocks_are_not_joined_across_a_gap_or_beyond_the_limit():
    buffer, block = BlockBuffer(1e6, None), RawBlock(np.zeros((1, 10)))
    later, last = replace(block, gaps=(Gap(Cause.LINK, 1),)), replace(block, ends_burst=True)
    for each in (block, block, later, block, block, last, block):
        buffer.put(each)
    assert [len(buffer.get_consecutive(0, 3 * block.nbytes)) for _ in range(5)] == [2, 3, 1, 1, 0]


def test_a_second_stop_counts_the_rest_as_a_gap_and_keeps_every_reading(
    embedded, gate, tmp_path, monkeypatch
):
    monkeypatch.setattr(reader, "LIVE_BUFFER_BYTES", 1e6)  # so that some overflow, too
    with (
        Client("bench1", embedded.url, timeout=30) as client,
        running_service(make_bench(), embedded.url, record=tmp_path / "run") as service,
    ):
        wait_for(lambda: service.telemetry)
        gate.clear()
        wait_for(lambda: (service.telemetry.lag_s or 0) > 0.5)
        service.stop()
        wait_for(lambda: "stopping" in kinds(service))
        service.stop()
        blocks = list(client)  # it ends while the stage still waits
    gate.set()
    arrived = len(sradc.decode(tmp_path / "run").values)
    assert blocks[-1].gaps == (Gap(Cause.OVERRUN, service.telemetry.lost),)
    assert service.telemetry.samples + service.telemetry.lost == arrived == blocks[-1].next_sample
    meta = json.loads((tmp_path / "run-results.sigmf-meta").read_text("utf-8"))
    assert meta["global"]["sradc:complete"]


def test_a_slow_pipeline_is_not_taken_for_a_silent_broker(embedded, gate, monkeypatch):
    monkeypatch.setattr(service_module, "DRAIN_S", 0.3)
    with running_service(make_bench(), embedded.url, duration=0.7) as service:
        wait_for(lambda: service.telemetry)
        gate.clear()
        time.sleep(1.5)
        gate.set()
        service.thread.join()
    assert (service.telemetry.published, service.telemetry.lost) == (70_000, 0)


def test_every_part_is_overdue_within_ten_seconds_or_two(monkeypatch):
    def overdue_at(seconds):
        monkeypatch.setattr("hil.service.stopping.time.monotonic", lambda: seconds)
        return [stopping.is_overdue(part) for part in Part]

    stopping = Stopping()
    assert not any(overdue_at(0))
    stopping.request()
    assert (any(overdue_at(3)), all(overdue_at(9))) == (False, True)
    overdue_at(1)
    stopping.request()
    assert all(overdue_at(2))


@posix_only
def test_a_stop_while_compiling_does_not_wait_and_blames_nothing(tmp_path):
    bench, cache = write_bench(tmp_path, broker={"port": 0}), tmp_path / "cache"
    env = {"NUMBA_CACHE_DIR": str(cache), "PYTHONUNBUFFERED": "1"}
    with sradc_process("run", bench, env=env) as process:
        assert "Publishing" in process.stdout.readline()
        process.send_signal(signal.SIGTERM)
        output, errors = process.communicate(timeout=30)
    assert (process.returncode, errors) == (0, "")
    assert "stopped before the source had started" in output
    assert len(list(cache.rglob("*.nbi"))) < 5


def test_gaps_that_are_held_back_are_summed():
    events = EventLog()
    monitor = Monitor(make_bench(), events)
    for _ in range(19):
        monitor.lose(Gap(Cause.LINK, 100))
    monitor.lose(Gap(Cause.BROKER, 5))
    monitor.lose(Gap(Cause.BROKER, 7), continued=True)
    monitor.summary()
    assert [event.message for event in events.recent] == [
        "100 samples lost (link)",
        "5 samples lost (broker)",
        "1,800 samples lost in 18 gaps (link)",
        "7 more samples lost (broker)",
    ]


def test_a_recording_that_is_stopped_under_a_lag_keeps_what_has_arrived(embedded, gate, tmp_path):
    bench = make_bench(control={"enabled": True, "record_folder": str(tmp_path)})
    with running_service(bench, embedded.url) as service, Subscriber(embedded.port) as subscriber:
        wait_for(lambda: service.telemetry)
        assert subscriber.ask({"command": "start_recording"})["ok"]
        gate.clear()
        wait_for(lambda: "lag" in kinds(service))
        threading.Timer(0.3, gate.set).start()
        assert subscriber.ask({"command": "stop_recording"})["ok"]
    (results,) = tmp_path.glob("*-results.sigmf-data")
    live = np.fromfile(results, "<c16")
    again = sradc.decode(next(tmp_path.glob("*-raw.sigmf-meta"))).values
    assert len(again) > len(live) + 80_000
    np.testing.assert_array_equal(again[: len(live)], live)
