"""Kafka records for decoders, without a broker."""

import asyncio

import yaml
from aiokafka import ConsumerRecord

from eitestd.config.inputs import Input
from eitestd.config.limits import Limits
from eitestd.formats.decoding import InputDecoder
from eitestd.model.times import DAY
from tests.support import REPOSITORY

RECORD_TIME_MS = 1_773_480_600_000
TIME_US = RECORD_TIME_MS * 1_000  # 2026-03-14T09:30:00Z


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


def decode(given, *, limits=None, **settings):
    """Decode records as the daemon does, with an input of these settings."""
    return prepare_and_decode(InputDecoder(Input(topic="topic", **settings), Limits(**limits or {})), given)


def prepare_and_decode(decoder, given):
    asyncio.run(decoder.prepare(given))
    return decoder.decode(given, TIME_US + 365 * DAY)


def readings(decoded):
    """Each stream's last text or, where it has none, its number."""
    return {row[1]: row[4] if row[5] is None else row[5] for row in rows(decoded.batch) if not row[2]}


def reasons(decoded):
    return [(reject.record.offset, reject.reason) for reject in decoded.rejects]


def example_config(name):
    return yaml.safe_load((REPOSITORY / "config" / f"{name}.yaml").read_text(encoding="utf-8"))


def example_input(name):
    """The settings of an example config's input, without its topic."""
    return {key: v for key, v in example_config(name)["inputs"][0].items() if not key.startswith("topic")}
