"""Just enough of VXI-11 and HiSLIP to serve an instrument on loopback.

`execute(line, write)` is the instrument. Each call of `write` is one message.
"""

import struct
import time
from collections import deque
from contextlib import contextmanager
from functools import partial

from sim_backend.emulators.tcp import HOST, TcpPort

CREATE_LINK, WRITE, READ, CLEAR = 10, 11, 12, 15
IO_TIMEOUT, FULL, END = 15, 1, 4
CALL_HEADER_BYTES = 40  # with empty credentials
LAST_FRAGMENT = 1 << 31

INITIALIZE, DATA_END, CLEAR_COMPLETE = 0, 7, 8
MAX_MESSAGE_SIZE, ASYNC_INITIALIZE, ASYNC_CLEAR, ASYNC_CLEAR_DONE = 15, 17, 19, 23
HISLIP_HEADER = struct.Struct("!2sBBIQ")


class Vxi11:
    """The output queue is the instrument's, and outlives a connection until a device clear."""

    def __init__(self, execute):
        self.execute, self.output, self.clears = execute, deque(), 0

    @contextmanager
    def serving(self):
        with TcpPort(self.serve) as port:
            yield f"TCPIP::{HOST},{port.port}::INSTR"

    def serve(self, connection):
        with connection.makefile("rb") as stream:
            while mark := stream.read(4):
                call = stream.read(int.from_bytes(mark) & ~LAST_FRAGMENT)
                result = self.answer(int.from_bytes(call[20:24]), call[CALL_HEADER_BYTES:])
                reply = call[:4] + struct.pack("!5I", 1, 0, 0, 0, 0) + result
                connection.sendall((len(reply) | LAST_FRAGMENT).to_bytes(4) + reply)

    def answer(self, procedure, arguments):
        if procedure == CREATE_LINK:
            return struct.pack("!4I", 0, 1, 0, 1 << 20)
        if procedure == WRITE:
            size = int.from_bytes(arguments[16:20])
            self.execute(arguments[20 : 20 + size], self.output.append)
            return struct.pack("!2I", 0, size)
        if procedure == READ:
            return self.read(*struct.unpack_from("!2I", arguments, 4))
        if procedure == CLEAR:
            self.output.clear()
            self.clears += 1
        return bytes(4)

    def read(self, count, timeout_ms):
        if not self.output:
            time.sleep(timeout_ms / 1e3)
            return struct.pack("!3I", IO_TIMEOUT, 0, 0)
        message = self.output.popleft()
        data, rest = message[:count], message[count:]
        if rest:
            self.output.appendleft(rest)
        return (
            struct.pack("!3I", 0, FULL if rest else END, len(data)) + data + bytes(-len(data) % 4)
        )


class Hislip:
    """One handler serves both of a session's connections."""

    def __init__(self, execute):
        self.execute, self.clears = execute, 0

    @contextmanager
    def serving(self):
        with TcpPort(self.serve) as port:
            yield f"TCPIP::{HOST}::hislip0,{port.port}::INSTR"

    def serve(self, connection):
        def send(kind, parameter, payload=b""):
            connection.sendall(
                HISLIP_HEADER.pack(b"HS", kind, 0, parameter, len(payload)) + payload
            )

        with connection.makefile("rb") as stream:
            while header := stream.read(HISLIP_HEADER.size):
                _, kind, _, parameter, size = HISLIP_HEADER.unpack(header)
                payload = stream.read(size)
                if kind == DATA_END:
                    self.execute(payload, partial(send, DATA_END, parameter))
                elif kind == ASYNC_CLEAR:
                    self.clears += 1
                    send(ASYNC_CLEAR_DONE, 0)
                elif kind == MAX_MESSAGE_SIZE:
                    send(kind + 1, 0, payload)
                elif kind in (INITIALIZE, ASYNC_INITIALIZE, CLEAR_COMPLETE):
                    send(kind + 1, 0)
