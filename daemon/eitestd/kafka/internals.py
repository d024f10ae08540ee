"""Every use of aiokafka's private parts: its attributes, its wire protocol and the text of its log.

Check this module whenever aiokafka is upgraded.
"""

import contextlib
import logging
import ssl
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextvars import ContextVar
from itertools import chain, dropwhile
from typing import Any, NamedTuple

from aiokafka import AIOKafkaConsumer, TopicPartition, errors
from aiokafka.client import ConnectionGroup, CoordinationType
from aiokafka.consumer import fetcher
from aiokafka.protocol.commit import OffsetCommitRequest
from aiokafka.protocol.group import HeartbeatRequest
from aiokafka.protocol.metadata import MetadataRequest

_MOST_CAUSES = 8

_causes: ContextVar[list[BaseException] | None] = ContextVar("causes", default=None)


class Fetched(NamedTuple):
    """What one fetch gave of one partition. Its batches are still compressed."""

    offset: int
    next_offset: int
    batches: list[Any]

    def records(self) -> Iterator[Any]:
        """They have no topic and no partition. A batch can begin before the offset that was asked for."""
        return dropwhile(lambda record: record.offset < self.offset, chain.from_iterable(self.batches))


class BatchConsumer(AIOKafkaConsumer):  # type: ignore[misc]
    """Its getmany() gives a single `Fetched` for each partition, in place of the records.

    Building a ConsumerRecord takes longer than decoding the message does. Call getmany() for all partitions.
    """

    def __init__(self, **options: Any) -> None:
        super().__init__(**options, value_deserializer=Fetched, isolation_level="read_committed")

    async def start(self) -> None:
        await super().start()
        # Or while a slow reader has yet to take what was fetched, the broker is asked for the other
        # partitions alone, and the busy ones wait behind that request.
        self._fetcher._prefetch_backoff = 3_600.0


class _PartitionRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    """aiokafka has no hook for unpacking a fetch, so its class is replaced. Other consumers see no change."""

    def _unpack_records(self) -> Any:
        return self._unpack_batches() if self._value_deserializer is Fetched else super()._unpack_records()

    def _unpack_batches(self) -> Iterator[Fetched]:
        offset: int = self.next_fetch_offset
        next_offset, batches = offset, []
        while self._records.has_next():
            batch = self._records.next_batch()
            if not batch.validate_crc():
                raise errors.CorruptRecordException(f"Invalid CRC - {self._tp}")
            if not batch.is_control_batch and not (batch.is_transactional and self._is_aborted(batch)):
                batches.append(batch)
            elif batch.is_control_batch and self._is_aborted(batch) and self._contains_abort_marker(batch):
                self._aborted_producers.discard(batch.producer_id)
            next_offset = batch.next_offset
        self.next_fetch_offset: int = next_offset
        yield Fetched(offset, next_offset, batches)

    def _is_aborted(self, batch: Any) -> bool:
        self._consume_aborted_up_to(batch.base_offset)
        return batch.producer_id in self._aborted_producers


fetcher.PartitionRecords = _PartitionRecords


async def describe_topics(consumer: Any, topics: Collection[str] | None) -> list[tuple[int, str, bool, Any]]:
    """Each topic's error code, name, whether it is internal, and partitions. It creates no topic."""
    request = MetadataRequest(None if topics is None else list(topics), allow_auto_topic_creation=False)
    return list((await consumer._client.send(consumer._client.get_random_node(), request)).topics)


async def follow_topics(consumer: Any, topics: Collection[str]) -> None:
    """Learn the leaders of `topics` in one request. Left alone, aiokafka asks for one after the other."""
    await consumer._client.set_topics(topics)


class Member(NamedTuple):
    generation: int
    id: str


NO_MEMBER = Member(-1, "")
"""Who commits for an instance that runs alone. The broker accepts it while the group has no members."""


def member_of(consumer: Any) -> Member:
    return Member(consumer._coordinator.generation, consumer._coordinator.member_id)


class Coordinator:
    """Requests to a group's coordinator that aiokafka's consumer makes only for partitions of its own."""

    def __init__(self, consumer: Any, group_id: str) -> None:
        self._client = consumer._client
        self._group_id = group_id
        self._node: int | None = None

    async def commit(self, offsets: Mapping[TopicPartition, int], member: Member) -> None:
        by_topic = defaultdict(list)
        for partition, offset in offsets.items():
            by_topic[partition.topic].append((partition.partition, offset, ""))
        retention = OffsetCommitRequest.DEFAULT_RETENTION_TIME
        response = await self._send(
            OffsetCommitRequest(self._group_id, *member, retention, list(by_topic.items()))
        )
        for _, partitions in response.topics:
            for _, code in partitions:
                self._check(code)

    async def confirm(self, member: Member) -> None:
        """Raise unless the broker counts `member` in the group."""
        response = await self._send(HeartbeatRequest(self._group_id, *member))
        if response.error_code != errors.RebalanceInProgressError.errno:
            self._check(response.error_code)

    async def _send(self, request: Any) -> Any:
        if self._node is None:
            self._node = await self._client.coordinator_lookup(CoordinationType.GROUP, self._group_id)
        try:
            return await self._client.send(self._node, request, group=ConnectionGroup.COORDINATION)
        except errors.KafkaError:
            self._node = None
            raise

    def _check(self, code: int) -> None:
        if code:
            self._node = None
            raise errors.for_code(code)()


@contextlib.contextmanager
def naming_the_cause() -> Iterator[None]:
    """Goes around a client's `start()`.

    A broker that is down, a wrong password and a bad certificate raise the same error. Only the log differs.
    """
    causes: list[BaseException] = []
    token = _causes.set(causes)
    logging.getLogger("aiokafka").addFilter(_note_cause)
    try:
        yield
    except errors.KafkaConnectionError as error:
        if not causes:
            raise
        raise errors.KafkaConnectionError("; ".join(dict.fromkeys(map(_words, causes)))) from error
    finally:
        _causes.reset(token)


def silence_aiokafka() -> None:
    """For a command that reports its own errors. A higher log level would hide the causes from us too."""
    logger = logging.getLogger("aiokafka")
    logger.addHandler(logging.NullHandler())
    logger.propagate = False


def _note_cause(record: logging.LogRecord) -> bool:
    causes = _causes.get()
    if causes is not None and str(record.msg).startswith("Unable ") and isinstance(record.args, tuple):
        # Tasks that the client starts inherit the list, and must not fill it for ever.
        causes[_MOST_CAUSES - 1 :] = [each for each in record.args if isinstance(each, BaseException)]
    return True


def _words(cause: BaseException) -> str:
    if isinstance(cause, ssl.SSLCertVerificationError):
        return f"the broker's certificate is not trusted ({cause.verify_message}); check kafka.tls"
    if isinstance(cause, ssl.SSLError):
        return f"TLS failed ({getattr(cause, 'reason', None) or cause}); check kafka.tls"
    if isinstance(cause, errors.KafkaConnectionError | ConnectionResetError):
        return "the broker closed the connection; check that kafka.tls and kafka.sasl fit its listener"
    if isinstance(cause, TimeoutError):
        return "no answer in time"
    return str(cause) or type(cause).__name__
