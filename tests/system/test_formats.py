"""Every producer's messages through a real broker into `eitestd run`."""

import asyncio
import json
import re
from dataclasses import replace

import pytest
import yaml
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition

from tests.support import REPOSITORY, unique_name
from tests.support.homes import MONITOR, STREAMS, Home, config_for, exported_p_values, wait_for_p_values
from tests.support.producers import PRODUCERS, Sent, home_assistant_state, input_of
from tests.support.registry import Registry

# Five hours before Berlin's clocks go back, which Tasmota's times do not show.
START_S = 1_698_541_200 - 5 * 3_600


def messages_of(producer, home):
    for step, has_event in enumerate(home.events):
        time_s = START_S + 60 * step
        if has_event:
            yield PRODUCERS[producer].send(home.site, "started", time_s, None)
        for stream, values in home.series.items():
            yield PRODUCERS[producer].send(home.site, stream, time_s, float(values[step]))


def send(kafka, by_topic):
    async def send_all():
        async with AIOKafkaProducer(bootstrap_servers=kafka.bootstrap, linger_ms=20) as producer:
            for topic, messages in by_topic.items():
                sent = [await producer.send(topic, m.value, m.key, headers=list(m.headers)) for m in messages]
                await asyncio.gather(*sent)

    asyncio.run(send_all())


def read_all(kafka, topic):
    async def read():
        async with AIOKafkaConsumer(bootstrap_servers=kafka.bootstrap) as consumer:
            consumer.assign([TopicPartition(topic, 0)])
            await consumer.seek_to_beginning()
            return [await consumer.getone() for _ in range(count)]

    count = kafka.end_offsets(topic)[0]
    return asyncio.run(read())


def test_one_recording_gives_the_same_p_values_in_every_format(kafka, daemon, running):
    registry, recording = running(Registry()), Home.simulate("home", steps=600)
    topics = {name: kafka.create_topic() for name in PRODUCERS}
    send(kafka, {topic: messages_of(name, replace(recording, site=name)) for name, topic in topics.items()})
    config = config_for(kafka, topics["native"])
    config["inputs"] = [{"topic": topic, **input_of(name, name, registry)} for name, topic in topics.items()]
    config["monitors"], expected = [], []
    for name, producer in PRODUCERS.items():
        streams, event = (
            [producer.stream.format(s) for s in STREAMS],
            {"name": producer.event.format("started")},
        )
        config["monitors"].append(MONITOR | {"name": name, "sites": name, "event": event, "streams": streams})
        for stream, label in zip(STREAMS, streams, strict=True):
            expected.append((name, label, pytest.approx(recording.p_value(stream), rel=1e-9, abs=0)))

    eitestd = daemon(config)

    def the_p_values_of_the_paper():
        assert exported_p_values(eitestd) == sorted(expected, key=lambda pair: pair[:2])
        return True

    eitestd.wait_for(the_p_values_of_the_paper, interval_s=0.25)
    assert recording.p_value("meter") < 1e-4 < recording.p_value("noise")
    assert eitestd.metrics().total("eitest_rejected_total") == 0


def test_a_home_assistant_user_gets_a_coupled_pair_from_the_config_in_the_docs(kafka, daemon):
    page = (REPOSITORY / "docs" / "home-assistant.md").read_text(encoding="utf-8")
    text = next(block for block in re.findall(r"```yaml\n(.*?)```", page, re.DOTALL) if "monitors:" in block)
    assert text == (REPOSITORY / "config" / "home-assistant.yaml").read_text(encoding="utf-8")
    assert len(text.splitlines()) <= 15
    door, hall, cellar = "binary_sensor.front_door", "sensor.hall_temperature", "sensor.cellar_temperature"
    states = [(0, door, "off"), (0, hall, "21.0"), (0, cellar, "12.0")]
    openings = [3_600 + 9_000 * n + 540 * (n * n % 7) for n in range(40)]
    for at in openings:
        # The second `on` is a change of attribute. Nothing is sent while a value stays as it is.
        states += [(at, door, "on"), (at + 130, door, "on"), (at + 200, door, "off")]
        states += [(at + 190, hall, "19.5"), (at + 610, hall, "20.4"), (at + 1_250, hall, "21.0")]
    states += [(at, cellar, f"12.{at // 4_001 % 5}") for at in range(4_001, openings[-1] + 20_000, 4_001)]
    states += [(openings[5] + 2_500, hall, "unavailable"), (openings[5] + 2_600, hall, "21.0")]
    topic, config = kafka.create_topic(3), yaml.safe_load(text)
    config["inputs"][0]["topic"] = topic
    sent = [
        Sent(json.dumps(home_assistant_state(entity, state, START_S + at)).encode(), entity.encode())
        for at, entity, state in sorted(states)
    ]
    send(kafka, {topic: sent})

    eitestd = daemon(config, env={"KAFKA_BOOTSTRAP_SERVERS": kafka.bootstrap})

    eitestd.wait_for(lambda: eitestd.metrics().value("eitest_window_events", stream=hall) == len(openings))
    eitestd.wait_for(lambda: eitestd.metrics().value("eitest_adjusted_p_value", stream=hall) is not None)
    metrics = eitestd.metrics()
    assert metrics.value("eitest_adjusted_p_value", stream=hall) < 1e-6
    assert (metrics.state(stream=hall), metrics.state(stream=cellar)) == ("coupled", "uncoupled")
    assert metrics.total("eitest_rejected_total") == 0


def test_nothing_is_lost_while_the_schema_registry_is_down(kafka, daemon, running):
    registry, home, topic = running(Registry()), Home.simulate("home", steps=300), kafka.create_topic()
    send(kafka, {topic: messages_of("confluent_avro", home)})
    inputs = [{"topic": topic, **input_of("confluent_avro", "home", registry)}]
    registry.failure = 500, {"error_code": 50001, "message": "Error in the backend data store"}

    eitestd = daemon(config_for(kafka, topic, inputs=inputs))
    eitestd.wait_for(lambda: f"the schema registry at {registry.url} answered" in eitestd.output)
    assert eitestd.get("/-/healthy").status == 200
    registry.failure = None

    wait_for_p_values([home], eitestd)
    assert eitestd.metrics().total("eitest_rejected_total") == 0


def test_rejected_messages_are_explained_and_go_to_the_dead_letter_topic(kafka, daemon):
    prefix, odd = unique_name("home"), 'a"\\\n\r\0\x1b[2J<b>é'
    wrong, good, letters = (kafka.create_topic(name=f"{prefix}.{end}") for end in ("wrong", "good", "dead"))
    line = Sent(b"climate,room=hall temperature=21.4\n", b"gw1", (("trace", b"7"),))
    named = [PRODUCERS["native"].send(odd, odd, START_S + 600 * n, 1.0) for n in range(3)]
    send(kafka, {wrong: [line, Sent(None, b"gone"), Sent(b"x" * 950_000)], good: named})
    inputs = [{"topic_pattern": rf"{prefix}\..*"}]

    eitestd = daemon(config_for(kafka, good, inputs=inputs, kafka={"dead_letter_topic": letters}))

    eitestd.wait_for(lambda: f"every message on {wrong} is rejected" in eitestd.output)
    eitestd.wait_for(lambda: "monitor washer has had no event" in eitestd.output)
    eitestd.wait_for(lambda: eitestd.metrics().state(site=odd, stream=odd))
    eitestd.wait_for(lambda: kafka.end_offsets(letters) == {0: 3})
    first, second, third = read_all(kafka, letters)
    assert (first.key, first.value, second.key, second.value) == (b"gw1", line.value, b"gone", None)
    about = {
        "trace": b"7",
        "eitestd_reason": b"malformed",
        "eitestd_topic": wrong.encode(),
        "eitestd_offset": b"0",
    }
    assert about.items() <= dict(first.headers).items()
    assert dict(second.headers)["eitestd_reason"] == b"null"
    assert (len(third.value), dict(third.headers)["eitestd_truncated"]) == (900_000, b"true")
    assert eitestd.metrics().total("eitest_rejected_total") == 3
    assert "\x1b" not in eitestd.output
