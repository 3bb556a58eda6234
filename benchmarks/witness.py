"""A proxy that reads MQTT on the wire, to know which samples a broker has acknowledged.

It does not rely on the service's own counts, so it shows a block that the service dropped silently.
"""

from collections import defaultdict
from contextlib import suppress

from benchmarks.proxy import ThrottlingProxy
from firmware_interface.device import missing_samples
from hil.mqtt.samples import unpack_samples

_CONNECT, _PUBLISH, _PUBACK = 1, 3, 4
_FIRST_REFUSAL = 0x80  # of MQTT 5's reason codes


class Witness(ThrottlingProxy):
    """Stands between a service and its broker."""

    def __init__(self, target_port):
        super().__init__(target_port)
        self._acknowledged, self._connections = defaultdict(list), {}

    def unacknowledged(self, stream, start, stop):
        """Count the samples of a range that no acknowledged message held or stated as a gap."""
        missing, reached = 0, start
        for first, end in sorted(self._acknowledged[stream]):
            if end > reached and first < stop:
                missing, reached = missing + max(0, first - reached), end
        return missing + max(0, stop - reached)

    def _copy(self, source, sink, is_uplink):
        near = source if is_uplink else sink
        connection = self._connections.setdefault(near, _Connection(self._acknowledged))
        take = connection.sent if is_uplink else connection.answered
        super()._copy(_Overheard(source, take), sink, is_uplink)
        with suppress(KeyError):
            del self._connections[near]


class _Overheard:
    """A socket that also gives each whole packet to `take`, as its type and its body."""

    def __init__(self, source, take):
        self._source, self._take, self._data = source, take, bytearray()
        self.shutdown = source.shutdown

    def recv(self, size):
        received = self._source.recv(size)
        self._data += received
        while (found := _read_length(self._data, 1)) and len(self._data) >= sum(found):
            length, start = found
            self._take(self._data[0] >> 4, bytes(self._data[start : start + length]))
            del self._data[: start + length]
        return received


class _Connection:
    """Pairs the `samples` messages of one connection with their acknowledgements."""

    def __init__(self, acknowledged):
        self._acknowledged, self._waiting, self._version = acknowledged, {}, 4

    def sent(self, kind, body):
        if kind not in (_CONNECT, _PUBLISH):
            return
        after_name = 2 + int.from_bytes(body[:2])  # of the protocol, or of the topic
        if kind == _CONNECT:
            self._version = body[after_name]
        elif body[:after_name].endswith(b"/samples"):
            start = after_name + 2
            if self._version == 5:  # properties come before the payload
                start = sum(_read_length(body, start))
            header, block = unpack_samples(body[start:])
            span = block.first_sample - missing_samples(block.gaps), block.next_sample
            self._waiting[body[after_name : after_name + 2]] = header.stream, span

    def answered(self, kind, body):
        if kind == _PUBACK and body[:2] in self._waiting:
            stream, span = self._waiting.pop(body[:2])
            if int.from_bytes(body[2:3]) < _FIRST_REFUSAL:
                self._acknowledged[stream].append(span)


def _read_length(data, start):
    """Return MQTT's variable-length integer and the index after it, or None if it is cut."""
    value = 0
    for place, byte in enumerate(data[start : start + 4]):
        value |= (byte & 0x7F) << (7 * place)
        if byte < 0x80:
            return value, start + place + 1
    return None
