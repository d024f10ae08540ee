"""Memory and time of 10,000 pairs with full windows, alone and in the daemon, and over a year. Linux only."""

import argparse
import json
import re
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from statistics import fmean

import pytest

from benchmarks.common import figure, skip
from benchmarks.simulated_fleet import SETTINGS, START_US, STREAMS, feed, new_engine, site_name
from eitestd.model.times import DAY, SECOND
from eitestd.state.disk import DiskStore
from tests.support.daemon import Daemon
from tests.support.kafka import any_broker

DAYS = 26
"""Enough to fill every history, and every window with 64 events."""
YEAR_PAIRS = 100
LIVE_MINUTES, SECONDS_A_MINUTE = 40, 2
"""The daemon gets this many minutes of readings, each in so many seconds."""


def memory_mib(field, process="self"):
    status = Path(f"/proc/{process}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1_024


def in_own_process(function, *arguments):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def fill(pairs, folder=None):
    """The CPU seconds and MiB that it takes to fill a fleet, beyond those of a process with ten pairs."""
    feed(new_engine(), 10, 0, 8)
    before_s, before_mib = time.process_time(), memory_mib("VmRSS")
    engine = new_engine()
    feed(engine, pairs, 0, DAYS)
    engine.retest()
    cost = time.process_time() - before_s, memory_mib("VmRSS") - before_mib
    results = engine.results()
    assert len(results) == pairs
    assert sum(result.events == 64 for result in results) > 0.99 * pairs
    if folder is not None:
        with DiskStore(folder) as store:
            store.replace(engine.snapshot())
    return cost


def side_by_side(pairs, folder):
    """The cost of a tenth of the fleet, and of all of it.

    A shared machine's pace drifts over minutes, so small fleets are filled for as long as the large one is.
    """
    with ThreadPoolExecutor(1) as pool:
        large, small = pool.submit(in_own_process, fill, pairs, folder), []
        while not (small and large.done()):
            small.append(in_own_process(fill, pairs // 10))
    return [fmean(each) for each in zip(*small, strict=True)], large.result()


def a_year():
    """Resident MiB and checkpoint bytes after 90 days, when the page's history has filled, and after 365."""
    engine, stored, sizes = new_engine(), {}, []
    for day in range(365):
        feed(engine, YEAR_PAIRS, day, 1)
        engine.retest()
        stored |= {key: len(data or b"") for key, data in engine.changes().items()}
        stored = {key: size for key, size in stored.items() if size}
        if day + 1 in (90, 365):
            sizes.append((memory_mib("VmRSS"), sum(stored.values())))
    return sizes


def minute_of_readings(pairs, minute):
    time_s = (START_US + DAYS * DAY) // SECOND + 60 * minute
    sites = [site_name(site) for site in range(pairs // STREAMS)]
    messages = [
        {"site": site, "stream": f"meter-{stream}", "time": time_s, "value": (minute * 7 + stream) % 5}
        for site in sites
        for stream in range(STREAMS)
    ]
    messages += [{"site": site, "event": "event", "time": time_s} for site in sites[minute::400]]
    return [json.dumps(message).encode() for message in messages]


def repeat(action, every_s, stop):
    """What `action` returns and how long it takes, each time until `stop` is set."""
    outcomes = []
    while not stop.wait(every_s):
        started = time.perf_counter()
        outcomes.append((action(), time.perf_counter() - started))
    return outcomes


def in_the_daemon(broker, pairs, folder):
    """Restore the fleet, then feed, scrape and checkpoint it at once."""
    topic = broker.create_topic(3)
    config = {
        "kafka": {"bootstrap_servers": broker.bootstrap, "group_id": topic},
        "inputs": [{"topic": topic}],
        "monitors": [SETTINGS],
        "state": {"path": str(folder / "state")},
    }
    started, stop, sent = time.perf_counter(), threading.Event(), [0]

    def scrape():
        """How many of the records that had been sent the daemon has not read, and when it last saved."""
        expected, text = sent[0], daemon.get("/metrics").text
        read, saved = (
            re.search(rf"^eitest_{name}\S* (\S+)", text, re.M)
            for name in ("records_total", "checkpoint_timestamp")
        )
        return max(expected - float(read[1]), 0), saved and saved[1]

    with Daemon.run(config, folder) as daemon, ThreadPoolExecutor(2) as pool:
        daemon.wait_for(
            lambda: daemon.get("/-/ready").status == 200, "restoring", timeout_s=300, interval_s=0.2
        )
        figure("daemon: restoring the checkpoint", time.perf_counter() - started, "s")
        scrapes = pool.submit(repeat, scrape, 5, stop)
        probes = pool.submit(repeat, lambda: daemon.get("/-/healthy").status, 0.05, stop)
        try:
            for minute in range(LIVE_MINUTES):
                due = time.monotonic() + SECONDS_A_MINUTE
                messages = minute_of_readings(pairs, minute)
                broker.produce(topic, messages)
                sent[0] += len(messages)
                time.sleep(max(due - time.monotonic(), 0))
        finally:
            stop.set()
        scraped, probed = scrapes.result(), probes.result()
        metrics = daemon.metrics()
        assert len(metrics.samples("eitest_adjusted_p_value")) == pairs
        assert metrics.total("eitest_rejected_total") == 0
        assert {status for status, _ in probed} == {200}
        figure("daemon: peak memory", memory_mib("VmHWM", daemon.pid), "MiB", at_most=2_048)
    figure("daemon: checkpoints meanwhile", len({saved for (_, saved), _ in scraped} - {None}), at_least=2)
    figure("daemon: slowest scrape", max(seconds for _, seconds in scraped), "s")
    behind_s = max(unread for (unread, _), _ in scraped) / pairs * SECONDS_A_MINUTE
    figure("daemon: most input unread, at 30 times the real pace", behind_s, "s")
    pause = max(seconds for _, seconds in probed)
    figure("daemon: longest pause of the event loop, of Kafka's 10 s timeout", 10 * pause, "%", at_most=30)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pairs", type=int, default=10_000)
    pairs = parser.parse_args().pairs
    if not Path("/proc/self/status").exists():
        skip("reads memory from /proc")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        small, large = side_by_side(pairs, folder / "state")
        figure(f"{pairs:,} pairs: memory a pair", 1_024 * large[1] / pairs, "KiB")
        figure("CPU time for a pair's day", 1_000 * large[0] / pairs / DAYS, "ms")
        figure(
            "checkpoint a pair, each of two files",
            (folder / "state/checkpoint-a.db").stat().st_size / 1_024 / pairs,
            "KiB",
        )
        figure("ten times the pairs: memory", large[1] / small[1], "x", at_most=11)
        figure("ten times the pairs: time", large[0] / small[0], "x", at_most=11)
        try:
            with any_broker(folder) as broker:
                in_the_daemon(broker, pairs, folder)
        except pytest.skip.Exception as missing:
            print(f"daemon: skipped: {missing.msg}")
    early, late = in_own_process(a_year)
    figure(f"{YEAR_PAIRS} pairs, day 365 over day 90: memory", late[0] / early[0], "x", at_most=1.05)
    figure("day 365 over day 90: checkpoint", late[1] / early[1], "x", at_most=1.05)


if __name__ == "__main__":
    main()
