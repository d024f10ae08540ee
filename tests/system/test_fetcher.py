import asyncio

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition

from eitestd.config.kafka import Kafka
from eitestd.kafka import fetcher
from eitestd.kafka.metadata import connect
from eitestd.model.runtime import race


class Reader:
    def __init__(self, offset=0, stop=None):
        self.offset, self.stop, self.taken = offset, stop, []
        self.is_done = asyncio.Event()

    def next_offset(self):
        return self.offset

    async def take(self, records, next_offset):
        self.taken.append(records)
        self.offset = next_offset
        if next_offset == self.stop:
            self.is_done.set()


def fetch(broker, readers, until):
    async def run():
        kafka = Kafka(bootstrap_servers=broker.bootstrap)
        async with connect(kafka) as metadata, asyncio.timeout(60):
            await race(fetcher.Fetcher(kafka, metadata, readers, print).run(), until())

    asyncio.run(run())


def test_records_have_every_field(kafka):
    topic, reader = kafka.create_topic(2), Reader(stop=1)

    async def write():
        async with AIOKafkaProducer(bootstrap_servers=kafka.bootstrap) as producer:
            await producer.send_and_wait(topic, b"value", b"key", 1, 1_234, [("name", b"header")])

    asyncio.run(write())
    fetch(kafka, {TopicPartition(topic, 1): reader}, reader.is_done.wait)

    [records] = reader.taken
    expected = fetcher.LeanRecord(topic, 1, 0, 1_234, b"key", b"value", [("name", b"header")])
    assert records.column("value") == [b"value"]
    assert list(records) == records[-1:] == [expected]
    assert records[0] is records[-1]


def test_it_reads_from_inside_a_compressed_batch_and_leaves_an_unwanted_partition_for_later(
    kafka, monkeypatch
):
    monkeypatch.setattr(fetcher, "BATCH_RECORDS", 30)
    topic, values = kafka.create_topic(2), [b"%d" % n for n in range(100)]
    for number in (0, 1):
        kafka.produce(topic, values, partition=number, compression_type="zstd", linger_ms=50)
    first, second = Reader(10, stop=100), Reader(None, stop=100)

    async def one_after_the_other():
        await first.is_done.wait()
        assert second.taken == []
        second.offset = 95
        await second.is_done.wait()

    fetch(kafka, {TopicPartition(topic, 0): first, TopicPartition(topic, 1): second}, one_after_the_other)

    assert [each.column("value") for each in first.taken] == [values[10:40], values[40:70], values[70:]]
    assert [each.column("value") for each in second.taken] == [values[95:]]


def test_aborted_records_are_passed_over_and_their_producers_later_ones_are_not(kafka):
    topic, reader = kafka.create_topic(), Reader(stop=8)

    async def write():
        async with AIOKafkaProducer(bootstrap_servers=kafka.bootstrap, transactional_id=topic) as producer:
            for value in (b"aborted", b"first", b"aborted", b"second"):
                await producer.begin_transaction()
                await producer.send_and_wait(topic, value)
                await (producer.abort_transaction if value == b"aborted" else producer.commit_transaction)()

    asyncio.run(write())
    fetch(kafka, {TopicPartition(topic, 0): reader}, reader.is_done.wait)

    assert [record.value for records in reader.taken for record in records] == [b"first", b"second"]


def test_a_consumer_that_stalls_in_silence_is_noticed(kafka, monkeypatch):
    topic = kafka.create_topic()
    kafka.produce(topic, [b"waiting"])

    class StalledConsumer(fetcher.BatchConsumer):
        def seek(self, partition, offset):
            super().seek(partition, offset)
            # As in aiokafka's known stalls: the task that fetches has ended, and nothing is raised.
            self._fetcher._fetch_task.cancel()

    monkeypatch.setattr(fetcher, "STALLED_AFTER_S", 0.3)
    monkeypatch.setattr(fetcher, "BatchConsumer", StalledConsumer)

    with pytest.raises(fetcher.Stalled, match=f"{topic}-0 has records"):
        fetch(kafka, {TopicPartition(topic, 0): Reader()}, asyncio.Event().wait)
