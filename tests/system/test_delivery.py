"""Alerts through real Alertmanager and Kafka."""

import asyncio
import json
import signal
from datetime import UTC, datetime, timedelta

import pytest
from aiokafka import AIOKafkaConsumer

from eitestd.alerts.messages import APPEARED, LOST, STALE
from tests.alerts.harness import Instance
from tests.support import wait_for
from tests.support.homes import Home, config_for, replayed_transitions
from tests.support.webhook import Webhook


@pytest.fixture
def phone(running):
    """Where Alertmanager sends its pages."""
    return running(Webhook())


@pytest.fixture
def manager(alertmanager, phone):
    route = {"receiver": "phone", "group_by": ["..."], "group_wait": "0s", "group_interval": "200ms"}
    receiver = {"name": "phone", "webhook_configs": [{"url": phone.url, "send_resolved": True}]}
    return alertmanager({"route": route, "receivers": [receiver]})


def rung(phone):
    return [(page["commonLabels"]["alertname"], page["status"]) for page in phone.messages]


def names(manager):
    return sorted(alert["labels"]["alertname"] for alert in manager.alerts())


def wait_for_reminders(manager, count=3):
    seen = set()
    wait_for(
        lambda: seen.add(manager.alerts(alertname=LOST)[0]["updatedAt"]) or len(seen) > count, "reminders"
    )


def read_topic(kafka, topic):
    async def read(count):
        options = {"bootstrap_servers": kafka.bootstrap, "auto_offset_reset": "earliest"}
        async with asyncio.timeout(60), AIOKafkaConsumer(topic, **options) as consumer:
            return [await consumer.getone() for _ in range(count)]

    return asyncio.run(read(sum(kafka.end_offsets(topic).values())))


def test_alerts_fire_and_resolve(running, manager, phone):
    receiver = {"alertmanager": f"{manager.url}/"}
    instance = running(Instance(receiver, external_url="https://home.example", repeat_every="100ms"))
    [appeared] = instance.go("uncoupled", "coupled", stream='küche "1"\n', p_value=1.234e-7)
    [alert] = wait_for(manager.alerts)
    assert alert["labels"] == {
        "alertname": APPEARED,
        "severity": "info",
        "job": "eitestd",
        "monitor": "laundry",
        "site": "home-1",
        "stream": 'küche "1"\n',
    }
    assert alert["generatorURL"].startswith("https://home.example/pair?monitor=laundry&site=home-1&stream=k")
    assert (alert["annotations"]["transition_id"], alert["annotations"]["p_value"]) == (
        appeared.id,
        "1.2e-07",
    )
    assert datetime.fromisoformat(alert["endsAt"]) <= datetime.now(UTC) + timedelta(hours=1)
    story = [("coupled", "lost", [LOST]), ("lost", "stale", [LOST, STALE]), ("stale", "lost", [LOST])]
    for before, after, expected in story:
        wait_for(lambda: all((name, "firing") in rung(phone) for name in names(manager)))
        instance.go(before, after, stream='küche "1"\n')
        wait_for(lambda expected=expected: names(manager) == expected, after)
    wait_for(lambda: len(rung(phone)) == 5)
    assert {name for name, status in rung(phone) if status == "resolved"} == {APPEARED, STALE}


def test_an_alertmanager_that_restarts_hears_of_the_present_only(running, manager):
    instance = running(Instance({"alertmanager": manager.url}, repeat_every="200ms"))
    instance.go("coupled", "lost", site="still lost")
    wait_for(manager.alerts)
    manager.kill()
    instance.go("coupled", "stale", "uncoupled", "stale", "uncoupled", site="over by then")
    wait_for(instance.problem)
    manager.start()
    wait_for(lambda: instance.metric("alerts_queued") == 0 and manager.alerts())
    assert [alert["labels"]["site"] for alert in manager.alerts()] == ["still lost"]


def test_a_shard_that_moves_is_neither_resolved_nor_paged_again(running, manager, phone):
    receiver = {"alertmanager": manager.url}
    former = running(Instance(receiver, repeat_every="100ms"))
    former.go("coupled", "lost")
    saved = former.hand_over()
    former.go("lost", "uncoupled", first_day=1)
    successor = running(Instance(receiver, saved=saved, repeat_every="100ms"))
    successor.go("coupled", "lost")
    wait_for_reminders(manager, 6)
    assert wait_for(lambda: rung(phone)) == [(LOST, "firing")]
    successor.go("lost", "uncoupled", first_day=1)
    wait_for(lambda: rung(phone) == [(LOST, "firing"), (LOST, "resolved")])


def test_an_old_checkpoint_does_not_raise_what_has_been_resolved_since(running, manager, phone):
    receiver = {"alertmanager": manager.url}
    with Instance(receiver) as before:
        before.go("coupled", "lost")
        saved = wait_for(
            lambda: before.metric("alerts_queued") == 0 and before.call(before.alerts.changes, True)
        )
        wait_for(lambda: rung(phone))
        before.go("lost", "uncoupled", first_day=1)
        wait_for(lambda: len(rung(phone)) == 2)
    after = running(Instance(receiver, saved=saved))
    with pytest.raises(TimeoutError):
        wait_for(manager.alerts, timeout_s=0.5)
    assert after.call(after.alerts.firing)


def test_the_topic_keeps_each_pairs_transitions_in_order(running, kafka):
    topic = kafka.create_topic(3)
    instance = running(Instance({"topic": topic}, kafka={"bootstrap_servers": kafka.bootstrap}))
    made = {site: instance.go("warming", "uncoupled", "coupled", "lost", site=site) for site in "abcde"}
    wait_for(lambda: instance.metric("alerts_sent_total") == 15)
    records = read_topic(kafka, topic)
    for site, transitions in made.items():
        own = [record for record in records if json.loads(record.key) == ["laundry", site, "power"]]
        assert [record.headers for record in own] == [(("id", t.id.encode()),) for t in transitions]
        assert [json.loads(record.value)["to"] for record in own] == ["uncoupled", "coupled", "lost"]


def test_the_daemon_pages_once_for_a_backlog_and_not_again_after_restarts(
    running, kafka, daemon, manager, phone, tmp_path
):
    home, down = Home.simulate("home", steps=3_000, coupled_until=1_000), running(Webhook(503))
    readings, topic = kafka.create_topic(), kafka.create_topic()
    kafka.produce(readings, home.messages(), key=b"home")
    receivers = [{"alertmanager": manager.url}, {"webhook": down.url}, {"topic": topic}]
    config = config_for(
        kafka,
        readings,
        monitor={"streams": ["meter"], "window": {"events": 24}},
        alerts={"receivers": receivers, "repeat_every": "200ms"},
        state={"path": str(tmp_path / "state")},
    )
    eitestd = daemon(config)
    [alert] = eitestd.wait_for(manager.alerts)
    assert alert["annotations"]["summary"] == "meter at home no longer responds to started"
    assert eitestd.get(alert["generatorURL"].removeprefix(eitestd.url)).status == 200
    eitestd.wait_for(lambda: eitestd.metrics().value("eitest_receiver_up", receiver="webhook") == 0)

    for number in (signal.SIGTERM, signal.SIGKILL):
        eitestd.stop(number)
        eitestd.start()
        eitestd.wait_for(lambda: eitestd.metrics().value("eitest_caught_up") == 1)
        down.status = 200 if number == signal.SIGKILL else 503
        wait_for_reminders(manager)
    eitestd.wait_for(lambda: down.messages)

    assert rung(phone) == [(LOST, "firing")]
    assert [(m["alert"], m["id"]) for m in down.messages] == [(LOST, alert["annotations"]["transition_id"])]
    ids = [json.loads(record.value)["id"] for record in read_topic(kafka, topic)]
    assert len(ids) >= 2 and set(ids) == replayed_transitions([home], config)
