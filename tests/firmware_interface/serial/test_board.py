"""What a user is told when a port does not open, or its board is not understood."""

import errno
import os
import time
from contextlib import closing

import pytest
import serial

from firmware_interface import DeviceError
from firmware_interface.columns import Columns
from firmware_interface.serial import FramedReader, SerialBoard, TextReader
from firmware_interface.serial.advice import about_port_error
from sim_backend.emulators.tcp import TcpPort
from tests.support import posix_only

INPUTS = ["A0", "A1"]


def failure(port, reader):
    board = SerialBoard(port, reader, timeout=0.5)
    with closing(board), pytest.raises(DeviceError) as raised:
        board.open()
    return str(raised.value)


@pytest.mark.parametrize(
    ("reader", "data", "message"),
    [
        (TextReader(Columns(INPUTS)), b"1,2,3\r\n", "the line '1,2,3' has 3 numbers"),
        (TextReader(Columns(INPUTS)), b"1,2;", ";1,2;"),
        (FramedReader(INPUTS), b"1,2\r\n", "like '1,2': for such lines set protocol = \"text\""),
    ],
)
# pyserial leaves a socket that its peer has reset to the garbage collector.
@pytest.mark.filterwarnings("ignore:unclosed <socket:ResourceWarning")
def test_what_came_instead_of_samples_is_quoted(reader, data, message):
    def repeat(connection):
        while True:
            connection.sendall(data * 10)
            time.sleep(0.01)

    with TcpPort(repeat) as port:
        assert message in failure(f"socket://127.0.0.1:{port.port}", reader)


@posix_only
def test_an_absent_port_gets_advice(tmp_path):
    assert "`sradc devices` lists" in failure(str(tmp_path / "ttyACM0"), FramedReader(INPUTS))


@posix_only
@pytest.mark.parametrize(
    ("number", "advice"),
    [(errno.EACCES, "you have no permission to use"), (errno.EBUSY, "another program")],
)
def test_a_forbidden_or_busy_port_gets_advice(tmp_path, monkeypatch, number, advice):
    def refuse(*_):  # root is never refused
        raise OSError(number, os.strerror(number))

    (tmp_path / "ttyACM0").touch()
    with monkeypatch.context() as patch:
        patch.setattr(os, "open", refuse)
        message = failure(str(tmp_path / "ttyACM0"), FramedReader(INPUTS))
    assert advice in message


def test_on_windows_denied_means_busy():
    cause = PermissionError(13, "Zugriff verweigert", None, 5)
    error = serial.SerialException(f"could not open port 'COM3': {cause!r}")
    assert "another program" in about_port_error(error, "COM3")
