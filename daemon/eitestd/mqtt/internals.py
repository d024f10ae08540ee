"""Every use of paho's private parts. They let it keep the session while asyncio does the I/O.

Left to itself, paho makes three system calls for each message, waits for the GIL after each, and builds a
lock for it. That costs more than decoding and testing the message. So the two packets that come by the
thousand are handled here: the broker's PUBLISH, and our PUBACK (MQTT 3.1.1, sections 3.3 and 3.4).
"""

import struct
from collections.abc import Callable, Iterable
from io import BytesIO
from typing import NamedTuple

from paho.mqtt.client import PUBACK, PUBLISH, Client
from paho.mqtt.enums import MQTTErrorCode

MOST_PAYLOAD_BYTES = 16 << 20
"""A longer payload is cut somewhere past this. MQTT allows 256 MiB, and a message that exhausts a small
machine's memory would be sent again after every crash."""

_MOST_BODY_BYTES = MOST_PAYLOAD_BYTES + (128 << 10)  # room for the longest topic
_DUPLICATE, _QOS_2, _QOS_1, _RETAINED = 8, 4, 2, 1
_ACKNOWLEDGEMENT = struct.Struct("!BBH")


class Packet(NamedTuple):
    topic: bytes
    payload: bytes
    packet_id: int
    """0 at QoS 0."""
    is_retained: bool
    is_duplicate: bool


class _Buffers:
    """Stands in for a socket that does not block."""

    def __init__(self) -> None:
        self.incoming = BytesIO()
        self.outgoing = bytearray()

    def recv(self, buffer_size: int) -> bytes:
        if data := self.incoming.read(buffer_size):
            return data
        raise BlockingIOError

    def send(self, buffer: bytes | bytearray) -> int:
        self.outgoing += buffer
        return len(buffer)

    def fileno(self) -> int:
        return -1

    def setblocking(self, flag: bool) -> None: ...

    def close(self) -> None: ...


class BufferedClient(Client):
    _unread: bytearray
    _needed: int
    """The length of the packet that `_unread` begins, where it is known."""
    _cut_off: int
    """How much is yet to come of a packet that was cut."""
    on_packet: Callable[[Packet], None]
    on_pong: Callable[[], None]

    def feed(self, data: memoryview) -> None:
        """Handle what the broker sent. A packet may end in a later call. Raises if it is not MQTT."""
        self._unread += data[self._cut_off :]
        self._cut_off = max(self._cut_off - len(data), 0)
        if self._cut_off or len(self._unread) < self._needed:
            return
        content, at, self._needed = bytes(self._unread), 0, 0
        while (body := _body_of(content, at)) is not None:
            (start, end), flags = body, content[at]
            cut = min(end, start + _MOST_BODY_BYTES)
            if cut > len(content):
                self._needed = cut - at
                break
            if flags & (0xF0 | _QOS_2) == PUBLISH:
                self.on_packet(_packet_of(flags, content, start, cut))
            else:
                self._buffers.incoming = BytesIO(content[at:end])
                if code := self.loop_read():
                    raise ValueError(code)
            at = end
        del self._unread[:at]
        self._cut_off = max(at - len(content), 0)

    def acknowledge(self, packet_ids: Iterable[int]) -> None:
        self._buffers.outgoing += b"".join([_ACKNOWLEDGEMENT.pack(PUBACK, 2, each) for each in packet_ids])

    def drain(self) -> bytearray:
        """What is to be sent to the broker."""
        outgoing, self._buffers.outgoing = self._buffers.outgoing, bytearray()
        return outgoing

    def ping(self) -> None:
        self._send_pingreq()

    def _create_socket(self) -> _Buffers:
        self._buffers, self._unread, self._needed, self._cut_off = _Buffers(), bytearray(), 0, 0
        return self._buffers

    def _handle_pingresp(self) -> MQTTErrorCode:
        self.on_pong()
        return super()._handle_pingresp()


def _body_of(content: bytes, at: int) -> tuple[int, int] | None:
    """Where the body of the packet at `at` starts and ends, or None while its header is incomplete."""
    length = 0
    for shift in (0, 7, 14, 21):
        at += 1
        if at >= len(content):
            return None
        length |= (content[at] & 0x7F) << shift
        if content[at] < 0x80:
            return at + 1, at + 1 + length
    raise ValueError("the packet's length has over four bytes")


def _packet_of(flags: int, content: bytes, start: int, end: int) -> Packet:
    topic_end = payload_start = start + 2 + (content[start] << 8 | content[start + 1])
    packet_id = 0
    if flags & _QOS_1:
        packet_id, payload_start = content[topic_end] << 8 | content[topic_end + 1], topic_end + 2
    if payload_start > end:
        raise ValueError("the topic is longer than its packet")
    topic, payload = content[start + 2 : topic_end], content[payload_start:end]
    return Packet(topic, payload, packet_id, flags & _RETAINED > 0, flags & _DUPLICATE > 0)
