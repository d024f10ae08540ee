"""The whole daemon on a backlog in real Kafka, beside a bare aiokafka loop that only fetches and parses.

For native JSON, Quix Streams reads it too. Each reader is timed over the middle of what it reads, so that
neither its start, the filling of a buffer nor the end counts, and the median of the rounds is shown.
"""

import argparse
import asyncio
import re
import statistics
import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

import pytest
from aiokafka import AIOKafkaProducer

from benchmarks.common import figure, skip
from benchmarks.throughput_messages import BACKLOGS, DEVICES, HOMES
from tests.support import REPOSITORY
from tests.support.daemon import Daemon
from tests.support.environment import unique_name
from tests.support.kafka import any_broker

QUIX = "quixstreams==3.28.1"
PEERS = Path(__file__).with_name("throughput_peers.py")

PARTITIONS = 3
QUIX_RECORDS = 300_000


async def write_backlog(bootstrap, backlog, topics, records):
    """Write whole minutes until there are `records`, and return how many there are."""
    async with AIOKafkaProducer(bootstrap_servers=bootstrap, max_batch_size=500_000) as producer:
        batches = {(topic, n): producer.create_batch() for topic in topics for n in range(PARTITIONS)}

        async def send(topic, partition):
            batch, batches[topic, partition] = batches[topic, partition], producer.create_batch()
            await (await producer.send_batch(batch, topics[topic], partition=partition))

        written = 0
        for minute in backlog.minutes():
            for home, topic, key, body in minute:
                while not batches[topic, home % PARTITIONS].append(key=key, value=body, timestamp=None):
                    await send(topic, home % PARTITIONS)
            if (written := written + len(minute)) >= records:
                break
        for place in batches:
            await send(*place)
    return written


def timed_span(records):
    return records // 5, records * 9 // 10


def daemon_rate(broker, backlog, topics, records):
    """Records a second of `eitestd run`, with default settings and checkpoints, while it is being scraped."""
    config = {
        "kafka": {"bootstrap_servers": broker.bootstrap, "group_id": unique_name("throughput")},
        "inputs": [{"topic": topics[name], **settings} for name, settings in backlog.inputs.items()],
        "monitors": [{"name": "washer", "max_lag": 60, **backlog.monitor}],
        "state": {"path": "state", "save_every": "2s"},
    }
    with tempfile.TemporaryDirectory() as folder, Daemon.run(config, folder) as daemon:

        def read_at_least(count):
            counts = re.findall(r"^eitest_records_total\S* (\S+)", daemon.get("/metrics").text, re.MULTILINE)
            return (read := sum(map(float, counts))) >= count and (read, time.perf_counter())

        start, end = (
            daemon.wait_for(
                lambda n=count: read_at_least(n), f"{count} records", interval_s=0.2, timeout_s=600
            )
            for count in timed_span(records)
        )
        daemon.wait_for(lambda: daemon.metrics().value("eitest_caught_up"), "catching up", interval_s=0.5)
        metrics = daemon.metrics()
        assert metrics.total("eitest_rejected_total") == 0
        assert len(metrics.samples("eitest_window_events")) == HOMES * DEVICES
    if start[0] == end[0]:
        sys.exit("the backlog was read between two scrapes; give more --records")
    return (end[0] - start[0]) / (end[1] - start[1])


def peer_rate(python, peer, broker, topics, records):
    command = [python, "-P", PEERS, peer, broker.bootstrap, *map(str, timed_span(records)), *topics.values()]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE, timeout=900).stdout.split()[-1])


def quix_python():
    """Quix Streams pins packages that the daemon needs newer, so it is installed apart."""
    folder = REPOSITORY / ".cache" / QUIX.replace("==", "-")
    python = folder / "bin" / "python"
    if not (folder / "installed").exists():
        venv.create(folder, with_pip=True, clear=True)
        if subprocess.run([python, "-m", "pip", "install", "--quiet", QUIX]).returncode:
            skip(f"could not install {QUIX}")
        (folder / "installed").touch()
    return python


def compare(broker, name, records, rounds, quix):
    backlog, is_native = BACKLOGS[name], name == "native"
    topics = {topic: broker.create_topic(PARTITIONS) for topic in backlog.inputs}
    records = asyncio.run(write_backlog(broker.bootstrap, backlog, topics, records * (3 if is_native else 1)))
    parser = "line_protocol" if name == "telegraf" else "json"
    measured = [
        (
            daemon_rate(broker, backlog, topics, records),
            peer_rate(sys.executable, parser, broker, topics, records),
        )
        for _ in range(rounds)
    ]
    ours, bare = map(statistics.median, zip(*measured, strict=True))
    print(f"{backlog.title}; {records:,} records, {HOMES * DEVICES} pairs, a reading a minute")
    figure("  eitestd", ours, "records/s")
    figure("  bare aiokafka loop", bare, "records/s")
    figure("  eitestd over the bare loop", 100 * ours / bare, "%", at_least=70 if is_native else 50)
    if quix and is_native:
        theirs = peer_rate(quix, "quix", broker, topics, min(records, QUIX_RECORDS))
        figure("  Quix Streams, one round", theirs, "records/s")
        figure("  eitestd over Quix Streams", ours / theirs, "x", at_least=2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--format", nargs="+", choices=BACKLOGS, default=list(BACKLOGS))
    parser.add_argument("--records", type=int, default=1_500_000, help="native JSON gets three times as many")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--quix", action=argparse.BooleanOptionalAction, default=True)
    options = parser.parse_args()
    quix = options.quix and "native" in options.format and quix_python()
    try:
        with tempfile.TemporaryDirectory() as folder, any_broker(Path(folder)) as broker:
            for name in options.format:
                compare(broker, name, options.records, options.rounds, quix)
    except pytest.skip.Exception as missing:
        skip(missing.msg)


if __name__ == "__main__":
    main()
