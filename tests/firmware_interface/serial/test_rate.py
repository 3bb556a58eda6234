"""The rate meter, on arrival times that are made up."""

import numpy as np
import pytest

from firmware_interface.serial.rate import RateMeter

READS = np.arange(0.02, 2, 0.02)
JITTER = np.random.default_rng(0).exponential(0.03, len(READS))
FEW = np.array([0.02, 0.3, 0.32, 0.9, 1.0, 1.6, 2.0])

# The times of the reads, and how many seconds of samples have arrived by then.
ARRIVALS = {
    "steady": (READS, READS),
    "backlog at once": (READS, READS + 30),
    "backlog that drains": (READS, np.minimum(READS * 6, READS + 3)),
    "busy computer": (np.maximum.accumulate(READS + JITTER), READS),
    "seldom scheduled": (FEW + np.array([0, 0.01, 0.2, 0, 0.3, 0, 0.4]), FEW),
    "stall in the middle": (np.r_[READS[:30], READS[80:]], np.r_[READS[:30], READS[80:]]),
    "stall at the end": (np.r_[READS[:40], 2.5], READS[:41]),
    "board sends in batches": (READS, (READS // 0.25) * 0.25),
}


def measure(times, signal_s, rate, bytes_each=10, baud=10**6):
    meter = RateMeter(baud)
    for time, count in zip(times, np.diff((signal_s * rate).astype(int), prepend=0), strict=True):
        meter.add(time, count, count * bytes_each)
    return meter.delivery()


@pytest.mark.parametrize("case", ARRIVALS)
def test_uneven_arrival_neither_raises_an_alarm_nor_hides_one(case):
    delivery = measure(*ARRIVALS[case], 1000)
    assert delivery.rate == pytest.approx(1000, rel=0.06)
    assert delivery.problem(1000) == ""
    assert "sample_rate" in delivery.problem(5000)
    assert "sample_rate" in delivery.problem(200)


def test_a_tenth_is_the_limit_for_a_steady_board():
    delivery = measure(READS, READS, 1000)
    assert [bool(delivery.problem(rate)) for rate in (880, 920, 1080, 1120)] == [1, 0, 0, 1]


@pytest.mark.parametrize("times", [READS[:40], READS[::30]])
def test_too_little_gives_no_verdict(times):
    assert measure(times, times, 1000) is None


def test_a_full_line_is_told_the_baud_rate_that_it_needs():
    assert "9600 baud: raise baud above 50,000" in measure(
        READS, READS, 100, bytes_each=10, baud=9600
    ).problem(500)
    over_usb = measure(READS, READS, 1000, bytes_each=10, baud=9600)
    assert "raise baud" not in over_usb.problem(5000)
