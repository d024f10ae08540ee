"""Kafka records for decoders, without a broker."""

from aiokafka import ConsumerRecord

RECORD_TIME_MS = 1_773_480_600_000


def records(*values, key=None, headers=(), timestamp=RECORD_TIME_MS):
    return [
        ConsumerRecord("topic", 0, offset, timestamp, 0, key, value, None, -1, -1, tuple(headers))
        for offset, value in enumerate(values)
    ]


def rows(batch):
    """(site, name, is_event, time_us, value, text) of each row, with None for NaN."""
    texts = [None] * len(batch) if batch.texts is None else batch.texts
    columns = zip(batch.source_ids, batch.times_us.tolist(), batch.values.tolist(), texts, strict=True)
    return [
        (*batch.sources[i], time, value if value == value else None, text) for i, time, value, text in columns
    ]
