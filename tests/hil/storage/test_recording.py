import json
import queue
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import sigmf

import sradc as library
from benchmarks.benches import make_bench, write_bench
from benchmarks.processes import sradc_process, wait_for
from core import Flag
from firmware_interface import Cause, DeviceInfo, FileDevice, Gap, RawBlock
from hil import Client, ResultBlock, unpack_samples
from hil.bench.devices import make_device
from hil.bench.run_settings import RunSettings
from hil.pipeline import Pipeline
from hil.service.workers import Workers
from hil.storage.recorder import Recorder
from hil.stream.events import EventLog
from tests.support import Subscriber, posix_only, running_service, sradc


class Troubled:
    """A device with gaps, bursts, clipping and missing readings, in blocks of odd sizes."""

    def __init__(self, bench):
        self._take = make_device(bench).take

    def open(self):
        return DeviceInfo("troubled device", 1e5, live=False)

    def blocks(self, stop):
        for number in range(60):
            volts, flags = self._take(997).volts, np.zeros(997, np.uint8)
            volts[1, 5], flags[9] = np.nan, Flag.CLIPPED
            gaps = {7: (Gap(Cause.LINK, 33),), 8: (Gap(Cause.DEVICE, None),)}.get(number, ())
            yield RawBlock(volts, flags, gaps, new_burst=number == 20)
        yield RawBlock(volts[:, :0], gaps=(Gap(Cause.OVERRUN, 4),))

    def close(self):
        pass


def top_of(base):
    return json.loads(base.with_suffix(".sigmf-meta").read_text())["global"]


def rows_in(path):
    device = FileDevice(path)
    device.open()
    return sum(block.count for block in device.blocks())


@pytest.mark.parametrize(
    "keys", [{"sigma": 0.013}, {"sigma": None, "bandwidth": 12.5e3, "sample_rate": 1e5}]
)
def test_a_recording_is_valid_sigmf_and_decodes_again_bit_for_bit(embedded, tmp_path, keys):
    source = {"kind": "sim", "stimulus": "noise", "noise": 0.013}
    bench = make_bench(source=source, mqtt={"password": "hunter2"}, **keys)
    with running_service(bench, embedded.url, Troubled(bench), record=tmp_path / "run") as service:
        service.thread.join()
    for half in ("raw", "results"):
        recording = sigmf.fromfile(str(tmp_path / f"run-{half}.sigmf-meta"))
        recording.validate()
        places = [
            (c["core:sample_start"], c["core:global_index"]) for c in recording.get_captures()
        ]
        assert places == [(0, 0), (6979, 7012), (7976, 8009), (19940, 19973), (59820, 59857)]
        assert recording.get_global_field("core:hw") == "troubled device"
        assert "hunter2" not in (tmp_path / f"run-{half}.sigmf-meta").read_text()

    assert sradc("decode", "run", "-o", "again.sigmf-meta", cwd=tmp_path).returncode == 0
    for ending in ("sigmf-data", "p_wrong", "flags"):
        again = (tmp_path / f"again.{ending}").read_bytes()
        assert again == (tmp_path / f"run-results.{ending}").read_bytes()
    assert len(again) == 59820


def test_a_killed_recording_opens_with_all_but_its_last_second(embedded, tmp_path):
    bench = write_bench(tmp_path, mqtt={"url": embedded.url})
    with (
        Client("bench1", embedded.url, timeout=30) as client,
        sradc_process("run", bench, "--record", tmp_path / "run"),
    ):
        received = next(block.next_sample for block in client if block.next_sample > 150_000)
    with (tmp_path / "run-raw.sigmf-data").open("ab") as file:
        file.write(b"half a sample")
    assert rows_in(tmp_path / "run") >= received - 100_000
    assert rows_in(tmp_path / "run-results") >= received - 100_000
    assert "is not complete" in sradc("decode", tmp_path / "run").stdout


@posix_only
def test_a_full_disk_stops_the_recording_and_not_the_service(embedded, tmp_path):
    import resource

    bench = write_bench(tmp_path, mqtt={"url": embedded.url})
    with Subscriber(embedded.port) as subscriber:
        result = sradc(
            *("run", bench, "--record", tmp_path / "run", "--duration", 1),
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, 2_000_000)),
        )
        subscriber.wait_for_state("stopped")
    assert result.returncode == 1
    assert "recording_failed" in [event["kind"] for event in subscriber.json("events")]
    assert subscriber.json("telemetry")[-1]["samples"] == 100_000
    assert 39_000 < rows_in(tmp_path / "run") < 42_000
    assert 0 < rows_in(tmp_path / "run-results") <= rows_in(tmp_path / "run")  # they may lag
    for half in ("raw", "results"):
        assert not top_of(tmp_path / f"run-{half}")["sradc:complete"]


def test_record_stores_the_results_from_mqtt(embedded, tmp_path):
    bench, start = make_bench(), threading.Event()
    with (
        running_service(bench, embedded.url, duration=0.2, start=start),
        sradc_process("record", "--url", embedded.url, "-o", tmp_path / "got") as process,
    ):
        assert "Recording from" in process.stdout.readline()
        start.set()
        assert process.wait(30) == 0
    values = np.fromfile(tmp_path / "got.sigmf-data", complex)
    np.testing.assert_allclose(values, make_device(bench).take(20_000).truth, rtol=0, atol=0.01)
    top = json.loads((tmp_path / "got.sigmf-meta").read_text())["global"]
    assert (top["sradc:meta"]["name"], top["sradc:complete"]) == ("bench1", True)


class Handed:
    """A device that gives the blocks that the test hands it."""

    def __init__(self, sample_rate):
        self._sample_rate, self.queue = sample_rate, queue.SimpleQueue()

    def open(self):
        return DeviceInfo("handed", self._sample_rate, live=False)

    def blocks(self, stop):
        yield from iter(self.queue.get, None)

    def close(self):
        pass


@pytest.mark.parametrize("bursts", [False, True])
def test_a_recording_from_mid_stream_changes_nothing_and_decodes_as_it_did_live(
    embedded, tmp_path, bursts
):
    source = {"kind": "sim", "stimulus": "noise", "noise": 0.004, "flaws.glitch_rate": 0.01}
    control = {"enabled": True, "record_folder": str(tmp_path)}
    bench = make_bench(
        sample_rate=1e6 / 7, sigma=None, bandwidth=2e4, source=source, control=control
    )
    raw, device = make_device(bench).take(30_000), Handed(1e6 / 7)
    raw.volts[5, 14_000:18_000] = 0.1
    blocks = [
        replace(raw[at : at + 3000], new_burst=bursts, ends_burst=bursts)
        for at in range(0, 30_000, 3000)
    ]

    def hand(part):
        for block in blocks[part]:
            device.queue.put(block)
        wait_for(lambda: service.telemetry and service.telemetry.samples > 3000 * part.stop - 700)

    with (
        Subscriber(embedded.port) as subscriber,
        running_service(bench, embedded.url, device) as service,
    ):
        try:
            hand(slice(0, 5))
            name = subscriber.ask({"command": "start_recording"})["message"].split()[-1]
            hand(slice(5, 8))
            assert subscriber.ask({"command": "stop_recording"})["ok"]
            hand(slice(8, 10))
        finally:
            device.queue.put(None)
        subscriber.wait_for_state("stopped")
    undisturbed = ResultBlock.join([b.result for b in Pipeline(bench, 1e6 / 7).run(blocks)])
    live = ResultBlock.join(
        [unpack_samples(payload)[1] for payload in subscriber.payloads("samples")]
    )
    assert np.array_equal(live.p_wrong, undisturbed.p_wrong)
    assert np.array_equal(live.flags, undisturbed.flags)

    again = library.decode(tmp_path / name)
    for ending, array in (
        ("sigmf-data", again.values),
        ("p_wrong", again.p_wrong),
        ("flags", again.flags),
    ):
        assert array.tobytes() == (tmp_path / f"{name}-results.{ending}").read_bytes()
    assert (len(again) > 8000, again.times[0], again.sample_rate) == (True, 0, 1e6 / 7)

    with (tmp_path / f"{name}-raw.start").open("wb") as file:
        np.savez(file, json=np.frombuffer(b'{"version": 1, "state": {"Tracker": {}}}', np.uint8))
    without_state = library.decode(tmp_path / name)
    assert ("it has version 1" in str(without_state), len(without_state)) == (True, len(again))

    (tmp_path / f"{name}-raw.start").write_bytes(b"damaged")
    assert "may differ from those of the live run" in str(library.decode(tmp_path / name))


def test_readings_are_on_disk_while_their_results_wait_and_the_wait_is_explained(tmp_path):
    bench = make_bench(sample_rate=100.0, bandwidth=10.0)
    device, events = Handed(100.0), EventLog()
    settings = RunSettings(bench, device.open(), 100.0)
    workers = Workers(settings, device, events, "s")
    workers.recorder = Recorder(tmp_path / "run", settings, events)
    with ThreadPoolExecutor(2) as pool:
        pool.submit(workers.read, threading.Event(), None)
        pool.submit(workers.decode, lambda _: None, lambda *_: None)
        try:
            device.queue.put(make_device(bench).take(5))
            wait_for(lambda: rows_in(tmp_path / "run") == 5)
            assert (tmp_path / "run-results.sigmf-data").stat().st_size == 0
        finally:
            device.queue.put(None)
    assert rows_in(tmp_path / "run-results") == 5
    wait = f"up to {workers.pipeline.delay / 100:.1f} s after"
    assert any(wait in event.message for event in events.recent)


@posix_only
def test_a_run_outlives_its_stdout_and_a_hang_up_closes_its_recording(embedded, tmp_path):
    bench = write_bench(tmp_path, mqtt={"url": embedded.url})
    data = tmp_path / "run-results.sigmf-data"
    # Under nohup the tests ignore SIGHUP, and the child would inherit that.
    heeding = {"preexec_fn": lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)}
    with sradc_process("run", bench, "--record", tmp_path / "run", **heeding) as process:
        process.stdout.close()
        wait_for(lambda: process.poll() is not None or (data.exists() and data.stat().st_size))
        process.send_signal(signal.SIGHUP)
        assert (process.wait(30), process.stderr.read()) == (0, "")
    assert top_of(tmp_path / "run-raw")["sradc:complete"]
    assert top_of(tmp_path / "run-results")["sradc:complete"]
