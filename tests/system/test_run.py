"""`eitestd run` as a process, on a real broker."""

import json
import signal
import socket
import time

from tests.support import free_port, unique_name
from tests.support.daemon import run_eitestd
from tests.support.homes import MONITOR, Home, config_for, logged, rejected, wait_for_p_values


def test_a_backlog_in_every_codec_with_an_idle_partition_drops_nothing(kafka, daemon):
    # Each home's readings and events are on different partitions, and partition 4 is never written.
    readings, events = kafka.create_topic(5), kafka.create_topic(2)
    homes = [Home.simulate(codec) for codec in ("gzip", "snappy", "lz4", "zstd")]
    for number, home in enumerate(homes):
        kafka.produce(readings, home.readings(), partition=number, compression_type=home.site)
        kafka.produce(events, home.event_messages(), partition=number % 2, compression_type=home.site)

    eitestd = daemon(config_for(kafka, readings, events))
    wait_for_p_values(homes, eitestd)
    eitestd.wait_for(lambda: eitestd.metrics().value("eitest_caught_up") == 1)

    metrics = eitestd.metrics()
    assert metrics.total("eitest_rejected_total") == 0
    assert metrics.value("eitest_records_total", topic=readings) == 4 * 3_000
    assert [s.value for s in metrics.samples("eitest_consumer_lag_records")] == [0] * 7
    assert metrics.state(site="zstd", stream="meter") == "coupled"
    assert metrics.state(site="zstd", stream="noise") == "uncoupled"
    assert metrics.value("eitest_transitions_total", to="coupled") == 4
    appeared = [line for line in logged(eitestd, "transition") if line["to"] == "coupled"]
    assert {(line["site"], line["stream"]) for line in appeared} == {(home.site, "meter") for home in homes}
    (pair,) = eitestd.get("/api/v1/pairs", site="lz4", state="coupled").json()["pairs"]
    assert (pair["stream"], pair["events"]) == ("meter", homes[2].events.sum())
    assert eitestd.get("/-/ready").status == 200
    assert eitestd.stop() == 0
    assert eitestd.logs()[-1]["event"] == "stopped"


def test_bad_messages_are_counted_and_logged_sparingly_and_the_stream_goes_on(kafka, daemon):
    topic, letters, home = kafka.create_topic(), kafka.create_topic(), Home.simulate("home")
    far_ahead = json.dumps({"site": "home", "stream": "meter", "time": "2999-01-01T00:00:00Z", "value": 1})
    bad = [None, b"", b"null", b" " * 300 + b"{}", far_ahead.encode(), *[b"{oops"] * 500]
    first = home.messages(slice(700))
    kafka.produce(topic, first + bad + home.messages(slice(700, None)), key=b"home")

    eitestd = daemon(
        config_for(kafka, topic, limits={"message_bytes": 200}, kafka={"dead_letter_topic": letters})
    )
    wait_for_p_values([home], eitestd)

    assert rejected(eitestd) == {"null": 2, "empty": 1, "too_large": 1, "future": 1, "malformed": 500}
    lines = logged(eitestd, "message rejected")
    assert len(lines) < 10
    (empty,) = [line for line in lines if line["reason"] == "empty"]
    assert (empty["topic"], empty["partition"], empty["offset"]) == (topic, 0, len(first) + 1)
    eitestd.wait_for(lambda: eitestd.metrics().value("eitest_dead_letters_total", result="sent") == len(bad))
    assert kafka.end_offsets(letters) == {0: len(bad)}


def test_it_waits_for_topics_without_creating_them_and_reads_each_as_it_appears(kafka, daemon):
    readings, never, home = unique_name("readings"), unique_name("never"), Home.simulate("home")
    eitestd = daemon(config_for(kafka, readings, never, kafka={"start_from": "latest"}))
    eitestd.wait_for(lambda: readings in eitestd.get("/-/ready").text)
    assert eitestd.get("/-/ready").status == 503

    kafka.create_topic(2, name=readings)
    kafka.produce(readings, home.messages(), partition=1)

    wait_for_p_values([home], eitestd)
    assert eitestd.get("/-/ready").status == 200
    assert logged(eitestd, "waiting for topics")[-1]["topics"] == [never]


def test_start_from_passes_over_older_records(kafka, daemon):
    topic, old, new = kafka.create_topic(2), Home.simulate("old", 300), Home.simulate("new", 600)
    kafka.produce(topic, old.messages(), partition=0)
    latest = daemon(config_for(kafka, topic, kafka={"start_from": "latest"}))
    an_hour_back = daemon(config_for(kafka, topic, kafka={"start_from": "1h"}))
    latest.wait_for(lambda: latest.get("/-/ready").status == 200)

    kafka.produce(topic, new.messages(), partition=0)

    wait_for_p_values([new], latest)
    an_hour_back.wait_for(lambda: len(an_hour_back.metrics().samples("eitest_window_events")) == 4)


def test_it_says_so_when_no_monitor_matches(kafka, daemon):
    topic = kafka.create_topic()
    kafka.produce(topic, Home.simulate("home", 100).messages())
    eitestd = daemon(config_for(kafka, topic, monitor={"streams": ["metre"]}))

    (line,) = eitestd.wait_for(lambda: logged(eitestd, "nothing to test"))

    assert 'matches no stream; streams read include "meter"' in line["detail"]
    assert eitestd.metrics().value("eitest_problem", kind="no_match") == 1


def test_a_stream_that_falls_silent_goes_stale_and_loses_its_p_value(kafka, daemon):
    topic, now_s = kafka.create_topic(), time.time()
    messages = []
    for step in range(600):
        time_s = now_s - 60 + step / 10
        messages.append({"stream": "meter", "time": time_s, "value": step % 10})
        if step % 10 == 0:
            messages.append({"event": "started", "time": time_s})
    kafka.produce(topic, [json.dumps(message).encode() for message in messages])

    eitestd = daemon(
        config_for(kafka, topic, monitor={"step": "100ms", "lateness": "0s", "stale_after": "2s"})
    )

    eitestd.wait_for(lambda: eitestd.metrics().state(stream="meter") == "stale")
    assert eitestd.metrics().value("eitest_adjusted_p_value") is None
    assert eitestd.metrics().value("eitest_window_events") == 60


def test_with_no_broker_it_is_healthy_says_what_it_waits_for_and_stops(daemon):
    address = f"127.0.0.1:{free_port()}"
    eitestd = daemon(
        {"kafka": {"bootstrap_servers": address}, "inputs": [{"topic": "t"}], "monitors": [MONITOR]}
    )

    (line,) = eitestd.wait_for(lambda: logged(eitestd, "waiting for Kafka"))

    assert line["bootstrap_servers"] == address
    assert eitestd.get("/-/ready") == (503, f"waiting for Kafka at {address}\n")
    assert eitestd.metrics().value("eitest_caught_up") == 0
    assert eitestd.stop(signal.SIGINT) == 0


def test_a_taken_port_is_a_failure_and_a_config_without_inputs_is_bad_usage(tmp_path):
    path = tmp_path / "home.yaml"
    path.write_text(json.dumps({"monitors": [MONITOR]}))
    no_inputs = run_eitestd("run", "--config", path)
    assert (no_inputs.returncode, "no topic to read" in no_inputs.stderr) == (2, True)

    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        config = {"kafka": {"bootstrap_servers": address}, "http": {"listen": address}}
        path.write_text(json.dumps(config | {"monitors": [MONITOR], "inputs": [{"topic": "t"}]}))
        result = run_eitestd("run", "--config", path)
    assert result.returncode == 1
    assert result.stderr.startswith(f"cannot listen on {address}: Address already in use")
