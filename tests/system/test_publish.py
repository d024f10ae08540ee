import asyncio
import json
import time

import pytest
import yaml
from aiokafka import AIOKafkaConsumer

from eitestd.config.inputs import Input
from eitestd.kafka.publisher import choose_topics
from tests.support import free_port
from tests.support.daemon import run_eitestd

T = 1_173_864_600  # 2007-03-14T09:30:00Z


def publish(folder, servers, topics, table):
    config = {
        "kafka": {"bootstrap_servers": servers},
        "inputs": [{"topic": topic} for topic in topics],
        "monitors": [{"name": "m", "event": {"name": "bell"}}],
    }
    (folder / "c.yaml").write_text(yaml.safe_dump(config))
    (folder / "data.csv").write_text(table)
    return run_eitestd("publish", "--config", "c.yaml", "data.csv", cwd=folder)


def consume(kafka, topic, count):
    async def read():
        consumer = AIOKafkaConsumer(topic, bootstrap_servers=kafka.bootstrap, auto_offset_reset="earliest")
        async with asyncio.timeout(60), consumer:
            return [await consumer.getone() for _ in range(count)]

    return asyncio.run(read())


def test_each_site_reaches_one_partition_in_time_order(kafka, tmp_path):
    topics = kafka.create_topic(3), kafka.create_topic(3)
    lines = [f"{T + i},home-{i % 6},{i},{'bell' if i % 1_000 == 0 else ''}\n" for i in range(12_000)]
    outcome = publish(tmp_path, kafka.bootstrap, topics, "time,site,power,event\n" + "".join(reversed(lines)))
    assert outcome.stdout == f"Published 12,000 readings to {topics[0]} and 12 events to {topics[1]}\n"

    readings, events = consume(kafka, topics[0], 12_000), consume(kafka, topics[1], 12)
    for site in range(6):
        own = [record for record in readings if record.key == b"home-%d" % site]
        assert [json.loads(record.value)["value"] for record in own] == list(range(site, 12_000, 6))
    assert len({(record.key, record.partition) for record in readings + events}) == 6
    assert len({record.partition for record in readings}) > 1
    assert all(abs(record.timestamp / 1_000 - time.time()) < 600 for record in readings)


def test_one_topic_takes_events_texts_gaps_and_fractions_of_a_second(kafka, tmp_path):
    topic = kafka.create_topic(1)
    table = f'time,"a""b",event\n{T}.5,heat,\n{T + 1},unavailable,\n{T + 2},,bell\n'
    assert publish(tmp_path, kafka.bootstrap, [topic], table).returncode == 0
    assert [json.loads(record.value) for record in consume(kafka, topic, 3)] == [
        {"site": "default", "stream": 'a"b', "time": "2007-03-14T09:30:00.500000Z", "value": "heat"},
        {"site": "default", "stream": 'a"b', "time": "2007-03-14T09:30:01.000000Z", "value": None},
        {"site": "default", "event": "bell", "time": "2007-03-14T09:30:02.000000Z"},
    ]


def test_a_broker_that_is_not_there_is_one_line_and_status_1(tmp_path):
    servers = f"127.0.0.1:{free_port()}"
    outcome = publish(tmp_path, servers, ["metrics"], f"time,a\n{T},1\n")
    assert outcome.returncode == 1
    [line] = outcome.stderr.splitlines()
    assert line.startswith(f"cannot reach Kafka at {servers}")


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ([], None),
        (["a"], ("a", "a")),
        (["events"], ("events", "events")),
        (["a", "b", "c"], ("a", "b")),
        (["Events", "a", "b"], ("a", "Events")),
    ],
)
def test_which_topics_are_written(names, expected):
    assert choose_topics([Input(topic=name) for name in names]) == expected
