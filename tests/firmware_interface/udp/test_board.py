"""A UDP board over loopback. Each sample's first code is its own number."""

import random
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from threading import Event

import numpy as np
import pytest

from benchmarks.udp import free_udp_port
from core import InputError
from firmware_interface.device import Cause, DeviceError, Gap
from firmware_interface.serial import FramedReader
from firmware_interface.serial.frames import Hello, encode_data, encode_frame
from firmware_interface.udp import UdpBoard
from firmware_interface.udp import board as board_module
from firmware_interface.udp import port as port_module

HELLO = Hello("test", 32, False, 1000.0, (1.0, 1.0), (0.0, 0.0))
LAST = 77  # the second code of the frame that ends a test
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's loopback")


def frame(first, run=1, mark=0, count=10):
    numbers = (first + np.arange(count)) % 2**32
    codes = np.column_stack([numbers, np.full(count, mark)])
    return encode_data(run, first, codes.astype("<u4").tobytes())


class Link:
    def __init__(self, stack, **options):
        self.stack, self.port, self.warnings = stack, free_udp_port(), []
        reader = FramedReader(["A", "B"])
        self.board = UdpBoard("127.0.0.1", self.port, reader, **{"timeout": 5} | options)
        self.board.on_warning = self.warnings.append
        stack.enter_context(closing(self.board))
        self.send = self.sender()

    def sender(self, host="127.0.0.1"):
        source = self.stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        source.bind((host, 0))
        return lambda *all: [source.sendto(data, ("127.0.0.1", self.port)) for data in all]

    def open(self, greet=None):
        with ThreadPoolExecutor() as pool:
            opening = pool.submit(self.board.open)
            while not opening.done():
                greet() if greet else self.send(HELLO.encode())
                time.sleep(0.01)
        return opening.result()

    def read(self, stop=None):
        """The gaps, and the first and last number between them, up to the frame marked `LAST`."""
        found = []
        for block in self.board.blocks(stop or Event()):
            numbers = block.volts[0].astype(int)
            assert np.all(np.diff(numbers) % 2**32 == 1)
            found += block.gaps
            if block.gaps or not found:
                found.append([numbers[0], numbers[-1]])
            else:
                assert numbers[0] == (found[-1][1] + 1) % 2**32
                found[-1][1] = numbers[-1]
            if block.volts[1, -1] == LAST:
                break
        return found


@pytest.fixture
def make_link():
    with ExitStack() as stack:
        yield lambda **options: Link(stack, **options)


@pytest.fixture
def link(make_link):
    link = make_link()
    assert link.open().sample_rate == 1000
    return link


def lost(count):
    return Gap(Cause.LINK, count)


RESTART = Gap(Cause.DEVICE, None)


@pytest.mark.parametrize("seed", range(8))
def test_after_loss_repeats_and_delays_each_sample_is_in_its_place_or_in_a_gap(link, seed):
    rng, start = random.Random(seed), (2**32 - 300) * (seed % 2)
    kept = [n for n in range(1, 60) for _ in range(rng.choice([0, 1, 1, 1, 2]))]
    order = [0, *sorted(kept, key=lambda n: n + rng.choice([0, 0, 0, 1.5, 20]))]
    link.send(*(frame(start + 10 * n) for n in order), frame(start + 600, mark=LAST))
    found, place = link.read(), start
    for part in found:
        if isinstance(part, Gap):
            place += part.count
        else:
            assert part[0] == place % 2**32
            place += (part[1] - part[0]) % 2**32 + 1
    assert place == start + 610
    in_order = len(set(np.maximum.accumulate(order)))
    assert link.board.ignored["late or repeated"] == len(order) - in_order
    assert sum(part.count for part in found if isinstance(part, Gap)) == 10 * (60 - in_order)


@pytest.mark.parametrize(
    ("before", "run"),
    [(0, 2), (0, 1), (50_000, 1)],
    ids=["in a new run", "with other samples", "from far ahead"],
)
def test_a_restart_is_one_gap_of_unknown_length(link, before, run):
    link.send(frame(before), frame(before + 10), frame(before + 20), HELLO.encode())
    link.send(frame(0, run, mark=1), frame(10, run, mark=LAST))
    assert link.read() == [[before, before + 29], RESTART, [0, 19]]


def test_a_late_frame_from_before_a_restart_is_not_another_restart(link):
    link.send(frame(500), frame(0, run=2), frame(510), frame(10, run=2, mark=LAST))
    assert link.read() == [[500, 509], RESTART, [0, 19]]


def test_one_frame_from_far_ahead_does_not_make_the_rest_late(link):
    link.send(frame(0), frame(10**9), frame(10, mark=LAST))
    assert link.read()[-2:] == [RESTART, [10, 19]]


def test_an_overflow_of_the_buffer_is_an_exact_gap(make_link, monkeypatch):
    monkeypatch.setattr(port_module, "_BUFFER_BYTES", [4096])
    link = make_link()
    link.open()
    link.send(*map(frame, range(0, 5000, 10)))
    kept = next(link.board.blocks(Event())).count
    link.send(frame(5000, mark=LAST))
    assert 0 < kept < 5000
    assert link.read() == [lost(5000 - kept), [5000, 5009]]
    link.board.close()
    if sys.platform == "linux":
        assert f"no room for {500 - kept // 10} datagrams" in link.warnings[-1]
        assert "rmem_max" in link.board.gap_advice()


def test_no_malformed_datagram_stops_it_or_makes_a_gap(link):
    spoilt = [
        b"\xff" * 9000,
        frame(10)[:-9],
        encode_frame(b"\x09\x02 a later version"),
        encode_frame(b"\x01\x01 short"),
        encode_frame(b"\x01\x02"),
        encode_data(1, 10, b"not whole"),
        encode_data(7, 10, b""),
        replace(HELLO, sample_rate=0.0).encode(),
    ]
    link.send(frame(0), *spoilt, b"", encode_frame(b"\x01\x63 a kind to come"))
    link.send(frame(10)[:-1], frame(20) + frame(30, mark=LAST))
    assert link.read() == [[0, 39]]
    link.board.close()
    assert link.warnings[-1].endswith("datagrams ignored so far: 8 malformed")


def test_other_senders_are_counted_and_ignored(link):
    other = link.sender()
    link.send(frame(0))
    other(HELLO.encode(), frame(10, mark=LAST), b"junk")
    link.send(frame(20, mark=LAST))
    assert link.read() == [[0, 9], lost(10), [20, 29]]
    assert +link.board.ignored == {"from other senders": 3}


@linux_only
def test_after_a_silence_the_same_host_may_send_from_another_port(link, monkeypatch):
    link.send(frame(100, mark=LAST))
    link.read()
    monkeypatch.setattr(board_module, "_GONE_S", 0.0)
    link.sender("127.0.0.2")(HELLO.encode(), frame(0, run=3, mark=LAST))
    link.sender()(frame(0, run=2), HELLO.encode(), frame(10, run=2, mark=LAST))
    assert link.read() == [RESTART, [10, 19]]


@linux_only
def test_a_stated_sender_is_the_only_one(make_link):
    link = make_link(sender="127.0.0.2", timeout=0.3)
    with pytest.raises(DeviceError, match=r"other datagrams came.*from 127\.0\.0\.2"):
        link.open()
    link.board.close()
    board = link.sender("127.0.0.2")
    assert link.open(lambda: board(HELLO.encode())).identity.startswith("test on udp://")


@linux_only
def test_it_binds_only_to_the_address_that_is_named(link):
    with socket.socket(type=socket.SOCK_DGRAM) as beside:
        beside.bind(("127.0.0.2", link.port))  # this fails if the board took every address
    second = UdpBoard("127.0.0.1", link.port, FramedReader(["A", "B"]))
    with pytest.raises(DeviceError, match=r"binding failed.*the port free"):
        second.open()


def test_codes_are_not_read_while_the_hello_does_not_fit(link):
    link.send(frame(0), replace(HELLO, sample_rate=5.0).encode(), frame(10))
    link.send(HELLO.encode(), frame(20, mark=LAST))
    assert link.read() == [[0, 9], Gap(Cause.DEVICE, 10), [20, 29]]


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        ([], DeviceError, "nothing came.*set host"),
        ([frame(0)], DeviceError, "no hello frame.*must repeat its hello"),
        ([Hello("x", 8, True, 1, (1,), (0,)).encode()], InputError, "it has 1 ADCs"),
    ],
)
def test_when_no_samples_come_it_says_why(make_link, data, error, message):
    link = make_link(timeout=0.2)
    with pytest.raises(error, match=message):
        link.open(lambda: link.send(*data))


def test_a_flood_of_junk_does_not_hide_that_the_board_is_silent(make_link):
    link, done = make_link(timeout=0.3), Event()
    link.open()

    def flood():
        while not done.is_set():
            with suppress(OSError):
                link.send(b"junk")

    with ThreadPoolExecutor() as pool, pytest.raises(DeviceError, match="no data frame"):  # noqa: PT012
        pool.submit(flood)
        try:
            link.read()
        finally:
            done.set()
