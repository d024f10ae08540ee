"""The consumer that readings and events are fetched with."""

from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition

from eitestd.config.kafka import Kafka
from eitestd.kafka.client import client_options
from eitestd.kafka.lean_records import lean

PREFETCH_BYTES = 64 << 20
# While a fetch of idle partitions waits for data, the broker's busy partitions cannot be fetched.
FETCH_WAIT_MS = 100


def make_consumer(kafka: Kafka, partition_count: int) -> Any:
    """A consumer that moves only when told to: it commits nothing and resets no offset by itself.

    Read what it fetches through `LeanRecords`.
    """
    return AIOKafkaConsumer(
        **client_options(kafka),
        value_deserializer=lean,
        enable_auto_commit=False,
        auto_offset_reset="none",
        isolation_level="read_committed",
        fetch_max_wait_ms=FETCH_WAIT_MS,
        fetch_max_bytes=PREFETCH_BYTES // 4,
        max_partition_fetch_bytes=min(1 << 20, max(1 << 16, PREFETCH_BYTES // max(1, partition_count))),
    )


def partition_name(partition: TopicPartition) -> str:
    """What the engine and checkpoints call a partition."""
    return f"{partition.topic}-{partition.partition}"
