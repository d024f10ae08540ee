"""Lighter records from aiokafka. Building its ConsumerRecord takes longer than decoding the message does.

aiokafka has no hook for this, so the class that unpacks a fetch is replaced. It differs only for a consumer
whose `value_deserializer` is `lean`. Were it passed over, that consumer would merely get ordinary records.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
from aiokafka.consumer import fetcher


class LeanRecord(msgspec.Struct, gc=False):
    topic: str
    partition: int
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes]]


def lean(value: bytes | None) -> bytes | None:
    return value


class _PartitionRecords(fetcher.PartitionRecords):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        if self._value_deserializer is lean:
            topic, partition = self._tp
            self._consumer_record = lambda _, r: LeanRecord(
                topic, partition, r.offset, r.timestamp, r.key, r.value, r.headers
            )

    def __iter__(self) -> Iterator[Any]:
        return self._records_iterator if self._value_deserializer is lean else self


fetcher.PartitionRecords = _PartitionRecords
