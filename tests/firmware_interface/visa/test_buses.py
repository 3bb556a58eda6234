"""Links over sockets, VXI-11 and HiSLIP, and the search for instruments."""

import sys
import time
from contextlib import closing, contextmanager
from functools import partial
from threading import Event, Timer

import numpy as np
import pytest
import usb.core

from firmware_interface import DeviceError
from firmware_interface.reconnecting import Reconnecting
from firmware_interface.visa import VisaScopes
from firmware_interface.visa.discovery import manager_for
from firmware_interface.visa.link import StoppedError
from hil.cli.devices import devices
from sim_backend.emulators.scopes import ScopeBank
from sim_backend.emulators.tcp import TcpPort
from tests.firmware_interface.visa.buses import Hislip, Vxi11
from tests.firmware_interface.visa.test_visa import INPUTS, bursts, link_to, simulator

pytestmark = pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")


class Socket:
    def __init__(self, execute):
        self.execute = execute

    @contextmanager
    def serving(self):
        with TcpPort(self.serve) as port:
            yield f"TCPIP::127.0.0.1::{port.port}::SOCKET"

    def serve(self, connection):
        with connection.makefile("rb") as lines:
            for line in lines:
                self.execute(line, connection.sendall)


def answering(**replies):
    def execute(line, write):
        if reply := {"IDN": b"me\n", **replies}.get(line.decode().strip("*?\n")):
            reply(write) if callable(reply) else write(reply)

    return execute


@pytest.mark.parametrize("bus", [Vxi11, Hislip])
@pytest.mark.parametrize("family", ["keysight", "siglent"])
def test_records_come_whole_over_a_bus_with_messages(bus, family):
    bank = ScopeBank(family, simulator(), INPUTS, record_length=25_000)
    server = bus(partial(bank.execute, bank.scopes[0]))
    with server.serving() as address:
        (block,) = bursts([address])[1]
    np.testing.assert_allclose(block.volts, simulator().take(25_000).volts, atol=2e-4)
    assert server.clears == 1


@pytest.mark.parametrize("bus", [Vxi11, Hislip])
def test_a_block_may_end_in_any_number_of_line_feeds(bus):
    instrument = answering(A=b"#14\n\r\n ", B=b"#14\n\r\n \n", C=b"#14\n\r\n \n\n", D=b"#10")
    with bus(instrument).serving() as address, link_to(address) as link:
        assert [link.block(query, 4) for query in "ABCD"] == [*[b"\n\r\n "] * 3, b""]
        assert link.identify() == "me"


def test_a_late_reply_on_vxi11_does_not_answer_the_next_connection():
    server = Vxi11(answering())
    with server.serving() as address:
        with link_to(address, 0.1) as link, pytest.raises(DeviceError, match="no whole reply"):
            link.query("SLOW?")
        server.output.append(b"late\n")
        with link_to(address) as link:
            assert link.identify() == "me"


@pytest.mark.parametrize("bus", [Socket, Vxi11, Hislip])
def test_an_unknown_query_is_tried_once_and_leaves_the_replies_in_step(bus):
    heard, instrument = [], answering(KNOWN=b"7\n")
    server = bus(lambda line, write: heard.append(line) or instrument(line, write))
    with server.serving() as address, link_to(address) as link:
        link.identify()
        assert [link.optional(query) for query in ("NEW?", "NEW?", "KNOWN?")] == [None, None, "7"]
    assert heard.count(b"NEW?\n") == 1


def test_a_slow_reply_is_not_taken_for_an_unknown_query():
    instrument = answering(SLOW=lambda write: time.sleep(0.6) or write(b"7\n"), NEXT=b"8\n")
    with Socket(instrument).serving() as address, link_to(address) as link:
        link.identify()
        assert [link.optional("SLOW?"), link.query("NEXT?")] == ["7", "8"]


@pytest.mark.parametrize(
    ("bus", "message"),
    [
        (Socket, r"stalled at 3 of 8,000,000 bytes for 0.4 s"),
        (Vxi11, r"stalled at 3 of 8,000,000 bytes for 0.4 s"),
        (Hislip, "ended at 3 of 8,000,000 bytes"),
    ],
)
def test_a_cut_download_fails_by_its_silence_whatever_its_size(bus, message):
    with (
        bus(answering(DATA=b"#78000000abc")).serving() as address,
        link_to(address, 0.4) as link,
        pytest.raises(DeviceError, match=message),
    ):
        link.block("DATA?", 8_000_000)


def test_a_slow_download_goes_on_while_it_makes_progress():
    def trickle(write):
        for piece in (b"#18", *[b"x"] * 8):
            write(piece)
            time.sleep(0.15)

    with Socket(answering(DATA=trickle)).serving() as address, link_to(address, 0.8) as link:
        assert link.block("DATA?", 8) == b"x" * 8


@pytest.mark.parametrize("bus", [Socket, Vxi11])
def test_stop_ends_a_stalled_download(bus):
    with bus(answering(DATA=b"#18abc")).serving() as address, link_to(address, 1) as link:
        Timer(0.1, link.stop.set).start()
        with pytest.raises(StoppedError):
            link.block("DATA?", 8)


def test_stop_ends_the_wait_for_a_first_reply():
    stop = Event()
    with (
        Socket(lambda *_: stop.set()).serving() as address,
        closing(Reconnecting(VisaScopes([address], INPUTS), print)) as device,
        pytest.raises(DeviceError, match="stopped while"),
    ):
        device.open(stop)


class ForbiddenScope:
    idVendor, idProduct = 0x1AB1, 0x04CE
    bInterfaceClass, bInterfaceSubClass = 0xFE, 3

    def __iter__(self):
        return iter([[self]])  # one configuration, of one interface

    @property
    def serial_number(self):
        raise ValueError("The device has no langid")


def no_libusb(**_):
    raise usb.core.NoBackendError


@pytest.mark.parametrize(
    ("find", "message"),
    [
        (no_libusb, "USB was not searched: libusb"),
        (lambda **_: [ForbiddenScope()], "1ab1:04ce cannot be opened"),
    ],
)
def test_devices_says_what_it_could_not_search(monkeypatch, capsys, find, message):
    from pyvisa_py.sessions import Session

    manager_for("@py")
    for _, session in Session.iter_valid_session_classes():
        monkeypatch.setattr(session, "list_resources", list)
    monkeypatch.setattr(usb.core, "find", find)
    monkeypatch.setitem(sys.modules, "libusb_package", None)
    devices()
    assert message in capsys.readouterr().out
