"""Several instances in one consumer group."""

import signal
import zlib

from tests.support.homes import (
    Home,
    config_for,
    exported_p_values,
    logged,
    rejected,
    replayed_transitions,
    send,
    send_apart,
    wait_for_p_values,
)

GROUP = {"mode": "group", "session_timeout": "4s"}
STATE = {"save_every": "1s"}


def wait_for_shares(shares, *daemons):
    def shards_are_shared():
        metrics = [daemon.metrics() for daemon in daemons]
        assert sorted(each.value("eitest_shards") for each in metrics) == shares
        return all(each.value("eitest_caught_up") for each in metrics)

    daemons[0].wait_for(shards_are_shared, interval_s=0.25)


def transition_ids(*daemons):
    return {line["id"] for daemon in daemons for line in logged(daemon, "transition")}


def problem(daemon, kind):
    lines = daemon.wait_for(lambda: [line for line in logged(daemon, "problem") if line["kind"] == kind])
    assert daemon.metrics().value("eitest_problem", kind=kind) == 1
    return lines[0]["detail"]


def test_three_instances_on_six_partitions_outlive_a_kill_an_addition_and_a_freeze(kafka, daemon):
    readings, events = kafka.create_topic(6), kafka.create_topic(6)
    homes = [Home.simulate(f"home-{n}", 2_000, coupled_until=1_000) for n in range(10)]
    config = config_for(kafka, readings, events, kafka=GROUP, state=STATE)

    def send_steps(start, stop):
        send_apart(kafka, readings, events, homes, slice(start, stop))

    send_steps(0, 600)
    killed, frozen, steady = (daemon(config) for _ in range(3))
    wait_for_shares([2, 2, 2], killed, frozen, steady)
    send_steps(600, 1_000)
    killed.kill()
    send_steps(1_000, 1_400)
    added = daemon(config)
    wait_for_shares([2, 2, 2], frozen, steady, added)

    # An instance that sleeps through the loss of its shards wakes with stale windows, and a checkpoint due.
    frozen.send_signal(signal.SIGSTOP)
    send_steps(1_400, 2_000)
    wait_for_p_values(homes, steady, added)
    frozen.send_signal(signal.SIGCONT)

    frozen.wait_for(lambda: logged(frozen, "another instance has taken the shard"))
    wait_for_shares([2, 2, 2], frozen, steady, added)
    wait_for_p_values(homes, frozen, steady, added)
    assert transition_ids(killed, frozen, steady, added) == replayed_transitions(homes, config)
    assert rejected(frozen, steady, added) == {}
    assert [each.stop() for each in (frozen, steady, added)] == [0, 0, 0]


def test_unequal_partition_counts_are_named_and_nothing_is_read(kafka, daemon):
    readings, events = kafka.create_topic(3), kafka.create_topic(2)
    eitestd = daemon(config_for(kafka, readings, events, kafka=GROUP))

    detail = problem(eitestd, "partition_counts")

    assert f"{readings} has 3" in detail
    assert f"{events} has 2" in detail
    assert eitestd.get("/-/ready").status == 503


def test_a_site_that_two_producers_hash_apart_is_named_and_withheld_and_the_others_go_on(kafka, daemon):
    readings, events = kafka.create_topic(4), kafka.create_topic(4)
    whole, split = Home.simulate("whole", 600), Home.simulate("split", 600)
    send(kafka, readings, [whole, split], Home.readings)
    send(kafka, events, [whole], Home.event_messages)
    kafka.produce(
        events, split.event_messages(), key=b"split", partition=zlib.crc32(b"split") % 4
    )  # librdkafka
    config = config_for(kafka, readings, events, kafka=GROUP)
    daemons = [daemon(config), daemon(config)]

    for each in daemons:
        assert 'site "split"' in problem(each, "partitioning")
        assert "hash keys differently" in problem(each, "partitioning")
    wait_for_p_values([whole], *daemons)
    assert not any(each.metrics().samples("eitest_coupling_state", site="split") for each in daemons)


def test_repartition_makes_unkeyed_and_unequal_inputs_work_across_a_kill(kafka, daemon):
    readings, events = kafka.create_topic(3), kafka.create_topic(2)
    homes = [Home.simulate(f"home-{n}", 2_000, coupled_until=1_000) for n in range(6)]
    group = GROUP | {"repartition": True, "shards": 4}
    config = config_for(kafka, readings, events, kafka=group, state=STATE)

    def send_steps(start, stop):
        send_apart(kafka, readings, events, homes, slice(start, stop), keyed=False)

    send_steps(0, 900)
    killed, survivor = daemon(config), daemon(config)
    wait_for_shares([2, 2], killed, survivor)
    assert len(exported_p_values(killed, survivor)) == 12
    send_steps(900, 1_400)
    killed.kill()
    send_steps(1_400, 2_000)

    wait_for_p_values(homes, survivor)
    assert transition_ids(killed, survivor) == replayed_transitions(homes, config)
    assert rejected(survivor) == {}
