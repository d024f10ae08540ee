import asyncio

from aiokafka import AIOKafkaProducer, ConsumerRecord, TopicPartition

from eitestd.config.kafka import Kafka
from eitestd.kafka.consumer import make_consumer
from eitestd.kafka.lean_records import LeanRecord, LeanRecords


def test_the_consumer_gives_lean_records_with_every_field(kafka):
    topic = kafka.create_topic(2)

    async def round_trip():
        async with AIOKafkaProducer(bootstrap_servers=kafka.bootstrap) as producer:
            await producer.send_and_wait(topic, b"value", b"key", 1, 1_234, [("name", b"header")])
        async with make_consumer(Kafka(bootstrap_servers=kafka.bootstrap), 1) as consumer:
            consumer.assign([TopicPartition(topic, 1)])
            consumer.seek(TopicPartition(topic, 1), 0)
            return await consumer.getone()

    fetched = asyncio.run(round_trip())
    records = LeanRecords(TopicPartition(topic, 1), [fetched])

    assert not isinstance(fetched, ConsumerRecord), "aiokafka no longer lets its records be replaced"
    assert records.column("value") == [b"value"]
    assert (
        list(records)
        == records[-1:]
        == [LeanRecord(topic, 1, 0, 1_234, b"key", b"value", [("name", b"header")])]
    )
    assert records[0] is records[-1]
