"""Between the broker and the engine: each message is journalled, acknowledged and queued, once."""

import asyncio
from collections import deque
from collections.abc import Iterable

from eitestd.formats.base import Reject
from eitestd.model.runtime import now_us
from eitestd.model.source import Sink
from eitestd.model.times import MILLISECOND
from eitestd.mqtt.client import Connection
from eitestd.mqtt.internals import MOST_PAYLOAD_BYTES, Packet
from eitestd.mqtt.journal import Journal
from eitestd.mqtt.message import Message
from eitestd.mqtt.repeats import FEWEST, Repeats
from eitestd.mqtt.topics import Routes

FULL_BYTES = 32 << 20
"""From here, QoS 0 messages are dropped, and others are left unacknowledged so that the broker holds back.
At twice as much, reading stops, for a broker that does not."""

_OVERHEAD_BYTES = 250
_FLOOD = "messages come faster than they can be tested, and QoS 0 lets them be dropped"


class Inbox:
    def __init__(self, sink: Sink, journal: Journal | None, offset: int) -> None:
        self.routes = Routes(sink.config)
        self.offset = offset
        """Of the newest message."""
        self.needless_until = 0
        """The offset up to which no message can come again."""
        self.has_messages = asyncio.Event()
        self._sink = sink
        self._journal = journal
        self._queue: deque[Message] = deque()
        self._bytes = 0
        self._repeats = Repeats()
        self._connection: Connection | None = None
        self._unacknowledged: list[int] = []

    def __len__(self) -> int:
        return len(self._queue)

    @property
    def is_full(self) -> bool:
        return self._bytes >= FULL_BYTES

    def remember(self, messages: Iterable[Message]) -> None:
        """Those of the journal, whose acknowledgements may never have reached the broker."""
        for message in messages:
            self.offset = max(self.offset, message.offset)
            self._repeats.add(message.packet_id, message.key, message.value)

    def receive(self, connection: Connection, packets: list[Packet]) -> None:
        if connection is not self._connection:
            self._connection, self._unacknowledged = connection, []
        most_bytes = min(self._sink.config.limits.message_bytes, MOST_PAYLOAD_BYTES)
        arrived_ms, taken, rejects = now_us() // MILLISECOND, [], []
        for topic, payload, packet_id, is_retained, is_duplicate in packets:
            if packet_id:
                self._unacknowledged.append(packet_id)
                if is_duplicate and self._repeats.has(packet_id, topic, payload):
                    continue
            if (route := self.routes[topic]) is None:
                continue
            message = Message(self.offset + 1, arrived_ms, topic, payload, is_retained, packet_id)
            if len(payload) > most_bytes:
                cause = "too_large", f"the message is over limits.message_bytes ({most_bytes})"
            elif self._bytes >= FULL_BYTES and not packet_id:
                cause = "overflow", _FLOOD
            else:
                self.offset += 1
                self._bytes += _OVERHEAD_BYTES + len(topic) + len(payload)
                self._repeats.add(packet_id, topic, payload)
                taken.append(message)
                continue
            rejects.append(Reject(message.as_sent(), *cause))
            self._sink.status.records[route.label] += 1
        if taken:
            if self._journal is not None:
                self._journal.append(taken)
            self._queue += taken
            self.has_messages.set()
        self._sink.decoder.reject(rejects)
        self._set_pace()

    def take(self, most: int) -> list[Message]:
        messages = [self._queue.popleft() for _ in range(min(most, len(self._queue)))]
        self._bytes -= sum(_OVERHEAD_BYTES + len(m.key or b"") + len(m.value or b"") for m in messages)
        if not self._queue:
            self.has_messages.clear()
        self._set_pace()
        return messages

    async def round_trip(self, connection: Connection) -> int | None:
        """How many QoS 1 messages come before the answer to a ping; None if the broker is held back."""
        offset, duplicates, is_full = self.offset, self._repeats.count, self.is_full
        count = await connection.round_trip()
        if is_full:
            return None
        if self._repeats.count == duplicates:  # the broker has read every acknowledgement up to `offset`
            self.needless_until = offset - FEWEST
            self._repeats.keep(self.offset - self.needless_until)
        return count

    def _set_pace(self) -> None:
        if self._connection is not None:
            self._connection.set_reading(self._bytes < 2 * FULL_BYTES)
            if not self.is_full:
                self._connection.acknowledge(self._unacknowledged)
                self._unacknowledged = []
