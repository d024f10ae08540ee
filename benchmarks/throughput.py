"""The whole daemon on real Kafka, beside a bare aiokafka loop and Quix Streams.

All three read the same backlog. Each is timed after the first part of what it reads, so that neither its
start nor the filling of a buffer counts, and the median of the rounds is shown.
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
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from aiokafka import AIOKafkaProducer

from benchmarks.common import figure, skip
from tests.support import REPOSITORY
from tests.support.daemon import Daemon
from tests.support.kafka import any_broker

QUIX = "quixstreams==3.28.1"
PEERS = Path(__file__).with_name("throughput_peers.py")

SITES, STREAMS, PARTITIONS = 100, 4, 3
START_S = 1_700_000_040
EVENT_EVERY_S = 12 * 3_600
QUIX_RECORDS = 400_000


def write_backlog(broker, records, every_s):
    """Homes that each report every stream once in `every_s`, and have two events a day."""
    topic = broker.create_topic(PARTITIONS)
    random = np.random.default_rng(0)
    ticks_a_batch = 20

    async def write():
        async with AIOKafkaProducer(bootstrap_servers=broker.bootstrap, max_batch_size=900_000) as producer:
            for first in range(0, records // (SITES * STREAMS), ticks_a_batch):
                batches = [producer.create_batch() for _ in range(PARTITIONS)]
                for tick in range(first, first + ticks_a_batch):
                    for site, message in messages_at(START_S + tick * every_s, every_s, random):
                        batches[site % PARTITIONS].append(
                            key=b"home-%d" % site, value=message, timestamp=None
                        )
                for partition, batch in enumerate(batches):
                    await (await producer.send_batch(batch, topic, partition=partition))

    asyncio.run(write())
    return topic


def messages_at(time_s, every_s, random):
    stamp = datetime.fromtimestamp(time_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ").encode()
    has_event = (random.random(SITES) < every_s / EVENT_EVERY_S).tolist()
    for site, values in enumerate(random.gamma(2, 200, (SITES, STREAMS)).tolist()):
        if has_event[site]:
            yield site, b'{"site":"home-%d","event":"washer_started","time":"%s"}' % (site, stamp)
        for stream, value in enumerate(values):
            yield (
                site,
                b'{"site":"home-%d","stream":"meter_%d","time":"%s","value":%.1f}'
                % (site, stream, stamp, value),
            )


def daemon_rate(broker, topic, first, last):
    """Records a second of `eitestd run`, with default settings and checkpoints, while it is being scraped."""
    config = {
        "kafka": {"bootstrap_servers": broker.bootstrap, "group_id": topic},
        "inputs": [{"topic": topic}],
        "monitors": [{"name": "washer", "event": {"name": "washer_started"}, "max_lag": 60}],
        "state": {"path": "state", "save_every": "5s"},
    }
    with tempfile.TemporaryDirectory() as folder, Daemon.run(config, folder) as daemon:

        def read_at_least(count):
            found = re.search(r"^eitest_records_total\S* (\S+)", daemon.get("/metrics").text, re.MULTILINE)
            return found and float(found[1]) >= count and (float(found[1]), time.perf_counter())

        start, end = (
            daemon.wait_for(
                lambda n=count: read_at_least(n), f"{count} records", interval_s=0.2, timeout_s=600
            )
            for count in (first, last)
        )
        daemon.wait_for(lambda: daemon.metrics().value("eitest_caught_up"), "catching up", interval_s=0.5)
        metrics = daemon.metrics()
        assert metrics.total("eitest_rejected_total") == 0
        assert len(metrics.samples("eitest_window_events")) == SITES * STREAMS
    return (end[0] - start[0]) / (end[1] - start[1])


def peer_rate(python, peer, broker, topic, first, last):
    command = [python, "-P", PEERS, peer, broker.bootstrap, topic, str(first), str(last)]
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


def compare(broker, quix, records, every_s, rounds):
    topic = write_backlog(broker, records, every_s)
    last = sum(broker.end_offsets(topic).values())
    contenders = {
        "eitestd": lambda: daemon_rate(broker, topic, last // 4, last),
        "bare aiokafka loop": lambda: peer_rate(sys.executable, "bare", broker, topic, last // 4, last),
        "Quix Streams": lambda: peer_rate(quix, "quix", broker, topic, QUIX_RECORDS // 4, QUIX_RECORDS),
    }
    measured = [[measure() for measure in contenders.values()] for _ in range(rounds)]
    rates = [statistics.median(each) for each in zip(*measured, strict=True)]
    print(f"{SITES * STREAMS} pairs, each with a reading every {every_s} s; {last:,} records")
    for name, rate in zip(contenders, rates, strict=True):
        figure(f"  {name}", rate, "records/s")
    figure("  eitestd over the bare loop", 100 * rates[0] / rates[1], "%", at_least=60)
    figure("  eitestd over Quix Streams", rates[0] / rates[2], "x", at_least=2)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=6_000_000)
    parser.add_argument("--every", type=int, nargs="+", default=[10, 60], metavar="SECONDS")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    quix = quix_python()
    try:
        with tempfile.TemporaryDirectory() as folder, any_broker(Path(folder)) as broker:
            for every_s in options.every:
                compare(broker, quix, max(options.records, QUIX_RECORDS), every_s, options.rounds)
    except pytest.skip.Exception as missing:
        skip(missing.msg)


if __name__ == "__main__":
    main()
