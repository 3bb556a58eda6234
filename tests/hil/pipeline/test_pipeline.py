import numpy as np
import pytest

from benchmarks.benches import make_bench
from core import Flag
from firmware_interface import Cause, Gap, RawBlock
from hil.bench.devices import make_device
from hil.pipeline import Pipeline
from hil.pipeline.monitor import Monitor
from hil.stream.buffer import BlockBuffer
from hil.stream.events import EventLog


def through(bench, blocks):
    events = EventLog()
    monitor, steps = Monitor(bench, events), list(Pipeline(bench, bench.sample_rate).run(blocks))
    for step in steps:
        monitor.observe(step)
    return [step.result for step in steps], monitor.summary(), events


def test_doubtful_samples_are_flagged_in_their_place():
    bench = make_bench(track=False)
    volts, flags = make_device(bench).take(1000).volts, np.zeros(1000, np.uint8)
    volts[2, 100] = np.nan
    volts[4, 200] += 0.03
    flags[300] = Flag.CLIPPED
    results, report, _ = through(bench, [RawBlock(volts, flags)])
    flags = np.concatenate([result.flags for result in results])
    assert {int(i): Flag(int(flags[i])) for i in np.flatnonzero(flags)} == {
        100: Flag.SUSPECT | Flag.MISSING,
        200: Flag.SUSPECT | Flag.MISFIT,
        300: Flag.SUSPECT | Flag.CLIPPED,
    }
    p_wrong = np.concatenate([result.p_wrong for result in results])
    assert (p_wrong[100], 0.5 < p_wrong[200] < 1, p_wrong[300]) == (1, True, 0.5)
    assert (report.suspect, report.missing, report.misfit, report.clipped) == (3, 1, 1, 1)


def test_gaps_move_the_index_and_bursts_are_numbered():
    bench = make_bench()
    volts = make_device(bench).take(10).volts
    results, report, _ = through(
        bench,
        [
            RawBlock(volts, new_burst=True),
            RawBlock(volts, gaps=(Gap(Cause.LINK, 5),)),
            RawBlock(volts, gaps=(Gap(Cause.DEVICE, None),)),
            RawBlock(volts, new_burst=True),
        ],
    )
    assert [(r.first_sample, r.burst, r.flags[0]) for r in results] == [
        (0, 0, 0),
        (15, 0, Flag.RESUMED),
        (25, 0, Flag.RESUMED),
        (35, 1, Flag.RESUMED),
    ]
    assert (report.lost_by_cause(), report.gaps, report.gaps_unknown) == ({"link": 5}, 2, 1)


def test_telemetry_measures_peak_headroom_noise_and_true_error():
    noise = [0.002, 0.002, 0.005]
    bench = make_bench(source={"kind": "sim", "peak": 14.0, "noise": noise})
    device = make_device(bench)
    _, report, events = through(bench, [device.take(1024) for _ in range(8)])
    assert report.peak_v == pytest.approx(14, abs=0.02)
    assert report.headroom_db == pytest.approx(20 * np.log10(14.35 / 14), abs=0.02)
    assert [report.noise_v(pair) for pair in range(3)] == pytest.approx(noise, rel=0.15)
    assert report.true_error_v == pytest.approx(np.sqrt(2 * np.sum(np.square(noise))) / 3, rel=0.05)
    messages = {event.kind: event.message for event in events.recent}
    assert "wraps" in messages["headroom"]
    assert "pair 3" in messages["noise"]
    assert "pair 1" not in messages["noise"]


def test_a_full_buffer_turns_blocks_into_one_counted_gap():
    buffer, volts = BlockBuffer(1, Cause.OVERRUN), np.zeros((2, 10))
    lossy = RawBlock(volts, gaps=(Gap(Cause.LINK, 3),), new_burst=True)
    assert [buffer.put(block) for block in (RawBlock(volts), lossy, lossy)] == [True, False, False]
    buffer.get()
    assert [buffer.put(RawBlock(volts)) for _ in range(2)] == [True, False]
    buffer.close()
    after, last = buffer
    assert (after.gaps, after.new_burst) == ((Gap(Cause.LINK, 6), Gap(Cause.OVERRUN, 20)), True)
    assert (last.count, last.gaps) == (0, (Gap(Cause.OVERRUN, 10),))


def test_results_that_follow_a_dropped_block_are_flagged_resumed():
    bench = make_bench()
    (block,), *_ = through(bench, [make_device(bench).take(64)])
    buffer = BlockBuffer(1, Cause.BROKER)
    assert [buffer.put(block) for _ in range(2)] == [True, False]
    buffer.get()
    buffer.put(block)
    after = buffer.get()
    assert (after.gaps, after.flags[0], block.flags[0]) == (
        (Gap(Cause.BROKER, 64),),
        Flag.RESUMED,
        0,
    )
