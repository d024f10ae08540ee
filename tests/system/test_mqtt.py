"""`eitestd` and a real Mosquitto."""

import io
import lzma
import os
import sys
from importlib.resources import files

import pandas as pd
import pytest
import yaml

from tests.support import REPOSITORY, free_port
from tests.support.daemon import run_eitestd
from tests.support.homes import MONITOR, Home, config_for, logged, rejected, wait_for_p_values
from tests.support.messengers import Ntfy
from tests.support.mosquitto import Mosquitto
from tests.support.mqtt_story import run_story
from tests.support.process import Process
from tests.support.records import example_config
from tests.support.webhook import Webhook

METER, KITCHEN, HEATER = "Global_active_power", "Sub_metering_1", "Sub_metering_3"
DAYS = 24


@pytest.fixture
def broker(running, tmp_path):
    return running(Mosquitto(tmp_path / "broker"))


def config_file(folder, **config):
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return folder / "config.yaml"


def test_six_lines_give_what_replay_does_across_restarts_and_a_crash(broker, tmp_path):
    assert len((REPOSITORY / "config" / "mqtt.yaml").read_text().splitlines()) <= 6
    content = lzma.decompress(files("eitestd.demo").joinpath("household.csv.xz").read_bytes())
    table = pd.read_csv(io.BytesIO(content), usecols=["time", METER, HEATER], nrows=DAYS * 1_440)
    table.loc[(DAYS - 7) * 1_440 :, METER] *= -1

    outcome = run_story(table, broker, tmp_path)

    assert (HEATER, METER) in outcome.links
    assert outcome.p_values
    assert outcome.faults


def test_events_from_mqtt_meet_readings_from_kafka(broker, kafka, daemon):
    home, topic = Home.simulate("home", 600), kafka.create_topic()
    config = config_for(kafka, topic, mqtt={"url": broker.url})
    eitestd = daemon(config | {"inputs": [*config["inputs"], {"mqtt_topic": "home/#"}]})
    eitestd.wait_for(lambda: eitestd.get("/-/ready").status == 200, "both subscriptions")
    assert eitestd.stop() == 0
    broker.publish(*(("home/events", message) for message in home.event_messages()))
    kafka.produce(topic, home.readings())

    wait_for_p_values([home], eitestd.start())
    assert rejected(eitestd) == {}


def test_peek_shows_retained_messages_and_leaves_the_session_alone(broker, tmp_path):
    broker.publish(("home/attic/temperature", "21.5"), ("home/door", "{"), retain=True)
    path = config_file(tmp_path, mqtt={"url": broker.url}, inputs=[{"mqtt_topic": "home/#"}])
    result = run_eitestd("peek", "--config", path, "--messages", 2)
    assert "stream home/attic/temperature = 21.5" in result.stdout, result.stderr
    assert "1 malformed, such as home/door" in result.stdout
    assert " as eitestd " not in broker.output


def test_publish_names_the_broker_that_is_not_there(tmp_path):
    url = f"mqtt://127.0.0.1:{free_port()}"
    path = config_file(tmp_path, mqtt={"url": url}, inputs=[{"mqtt_topic": "home/#"}], discover=True)
    (tmp_path / "data.csv").write_text("time,meter\n2026-03-14T09:30:00Z,1\n")
    result = run_eitestd("publish", "--config", path, tmp_path / "data.csv")
    assert result.returncode == 1
    assert f"cannot use MQTT at {url} (" in result.stderr


def test_without_the_extra_kafka_runs_and_mqtt_names_the_command(daemon, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys\nsys.modules['paho'] = None\n")
    env = {"PYTHONPATH": os.pathsep.join([str(tmp_path), os.environ.get("PYTHONPATH", "")])}
    result = run_eitestd("run", "--config", REPOSITORY / "config" / "mqtt.yaml", env=env)
    assert result.returncode == 2
    assert (
        "mqtt.yaml:1: mqtt: MQTT needs a package that is missing; run pip install 'eitestd[mqtt]'"
        in result.stderr
    )

    kafka = {"bootstrap_servers": f"127.0.0.1:{free_port()}"}
    eitestd = daemon({"kafka": kafka, "inputs": [{"topic": "t"}], "monitors": [MONITOR]}, env=env)
    eitestd.wait_for(lambda: logged(eitestd, "waiting for Kafka"), "the Kafka source")


def test_make_mqtt_serves_until_it_is_stopped(running, tmp_path):
    command = [sys.executable, "-m", "tests.support.mosquitto", "--port", port := free_port()]
    server = running(Process(command, tmp_path / "log", cwd=REPOSITORY))
    try:
        server.wait_for(lambda: f"serving mqtt://127.0.0.1:{port}" in server.output, "its announcement")
        Mosquitto(tmp_path, port).publish(("home/door", "ON"))
    finally:
        assert server.stop() == 0


def test_a_phone_is_told_of_a_broker_that_stays_away_and_of_its_return(broker, daemon, running):
    ntfy, webhook = running(Ntfy()), running(Webhook())
    receivers = [
        {"apprise": f"ntfy://{ntfy.address}/home?mode=private", "send": "both"},
        {"webhook": webhook.url, "send": "both"},
    ]
    broker.stop()
    eitestd = daemon(
        example_config("mqtt")
        | {"mqtt": {"url": broker.url}, "alerts": {"receivers": receivers, "unready_after": "1s"}}
    )
    eitestd.wait_for(lambda: ntfy.messages, "the first message")
    broker.start()
    eitestd.wait_for(lambda: len(ntfy.messages) > 1, "the second")
    assert eitestd.stop() == 0
    assert [each["title"] for each in ntfy.messages] == [
        "eitestd is not watching your sensors",
        "eitestd is reading again",
    ]
    assert all(f"127.0.0.1:{broker.port} since" in each["message"] for each in ntfy.messages)
    assert not webhook.requests
