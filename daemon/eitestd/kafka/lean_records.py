"""Lighter records from aiokafka. Building its ConsumerRecord takes longer than decoding the message does.

aiokafka has no hook for this, so the class that unpacks a fetch is replaced. It differs only for a consumer
whose `value_deserializer` is `lean`. Were it passed over, that consumer would merely get ordinary records.
"""

from collections.abc import Iterator, Sequence
from operator import attrgetter
from typing import Any

import msgspec
from aiokafka import TopicPartition
from aiokafka.consumer import fetcher


class LeanRecord(msgspec.Struct, gc=False):
    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes]]


class LeanRecords(Sequence[LeanRecord]):
    """What a `lean` consumer fetched of one partition. A record is built only if it is asked for."""

    def __init__(self, partition: TopicPartition, fetched: Sequence[Any]) -> None:
        self._partition = partition
        self._fetched = fetched
        self._built: dict[int, LeanRecord] = {}

    def column(self, field: str) -> list[Any]:
        return list(map(attrgetter(field), self._fetched))

    def __len__(self) -> int:
        return len(self._fetched)

    def __getitem__(self, index: Any) -> Any:
        place = range(len(self._fetched))[index]
        if isinstance(place, range):
            return [self[each] for each in place]
        if place not in self._built:
            r = self._fetched[place]
            topic, partition = self._partition
            self._built[place] = LeanRecord(
                topic, partition, r.offset, r.timestamp, r.key, r.value, r.headers
            )
        return self._built[place]


def lean(value: bytes | None) -> bytes | None:
    return value


class _PartitionRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self._value_deserializer is lean:
            self._consumer_record = lambda _, record: record

    def __iter__(self) -> Iterator[Any]:
        return self._records_iterator if self._value_deserializer is lean else self


fetcher.PartitionRecords = _PartitionRecords
