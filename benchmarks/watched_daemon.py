"""The real daemon on real Kafka, started, fed and scraped as in service, with what that costs it."""

import asyncio
import gzip
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from threading import Event
from typing import NamedTuple

from aiokafka import AIOKafkaProducer

from benchmarks.simulated_fleet import site_name
from tests.support.isolation import cpu_s

PARTITIONS = 3
SCRAPE_EVERY_S = 15
SECONDS_A_STEP = 2
PATIENCE_S = 1_800


def config_for(broker, topic, folder, **sections):
    kafka = {"bootstrap_servers": broker.bootstrap, "group_id": topic}
    return {"kafka": kafka, "inputs": [{"topic": topic}], "state": {"path": str(folder)}, **sections}


class Start(NamedTuple):
    healthy_s: float
    """Until /-/healthy first answered."""
    ready_s: float
    longest_wait_s: float
    """For an answer of either route, between the two."""


@contextmanager
def running(daemon):
    """Start a daemon, wait until it is ready, and give its `Start`."""
    started, waits = time.perf_counter(), []

    def answers(path):
        asked = time.perf_counter()
        try:
            return daemon.get(path).status == 200
        finally:
            waits.append(time.perf_counter() - asked)

    # In place of the tests' wait, which has too little patience for a large checkpoint.
    daemon._wait_until_up = lambda: daemon.wait_for(lambda: answers("/-/healthy"), timeout_s=PATIENCE_S)
    with daemon:
        healthy_s = time.perf_counter() - started
        waits.clear()
        daemon.wait_for(lambda: answers("/-/healthy") and answers("/-/ready"), timeout_s=PATIENCE_S)
        yield Start(healthy_s, time.perf_counter() - started, max(waits))


class Scrape:
    """One as Prometheus asks for it. It is searched, as parsing that of a large fleet takes minutes."""

    def __init__(self, daemon):
        started = time.perf_counter()
        with closing(HTTPConnection(daemon.address, timeout=PATIENCE_S)) as connection:
            connection.request("GET", "/metrics", headers={"Accept-Encoding": "gzip"})
            body = connection.getresponse().read()
        self.seconds = time.perf_counter() - started
        self._text = gzip.decompress(body)

    def values(self, name, labels=""):
        """Of the samples whose labels hold this text."""
        pattern = rf"\neitest_{name}(?=[{{ ])[^\n]*{re.escape(labels)}[^\n]* (\S+)"
        return [float(value) for value in re.findall(pattern.encode(), self._text)]

    def total(self, name, labels=""):
        return sum(self.values(name, labels))


class Cost(NamedTuple):
    cpu_s: float
    seconds: float
    checkpoints: int
    slowest_scrape_s: float
    most_unread: float
    """Records that had been sent before a scrape, and were not in it."""
    pause_s: float | None
    """The longest wait for /-/healthy, if it was probed."""


class Feeder:
    """Sends a fleet's minutes to a daemon, one after the other."""

    def __init__(self, broker, topic, fleet, daemon, first_minute):
        self._broker, self._topic, self._fleet, self._daemon = broker, topic, fleet, daemon
        self._minute, self._sent = first_minute, 0

    def step_by_step(self, steps, *, probe=False):
        """Each minute's messages at once, every `SECONDS_A_STEP`. Probes cost the daemon some CPU time."""
        return self._measure(steps, SECONDS_A_STEP, spread_s=0, probe=probe)

    def at_real_pace(self, minutes):
        """Each home at its own moment of the minute."""
        return self._measure(minutes, 60, spread_s=60, probe=False)

    def check(self):
        """The daemon has read all that was sent, dropped none of it, and has a p-value for every pair."""

        def has_read_all():
            return (scrape := Scrape(self._daemon)).total("records_total") == self._sent and scrape

        scrape = self._daemon.wait_for(has_read_all, interval_s=1)
        assert scrape.total("rejected_total") == scrape.total("problem") == 0
        assert len(scrape.values("adjusted_p_value")) == self._fleet.pairs

    def _measure(self, minutes, every_s, spread_s, probe):
        stop = Event()
        with ThreadPoolExecutor(2) as pool:
            scraping = pool.submit(self._keep_scraping, stop)
            probing = pool.submit(self._keep_probing, stop) if probe else None
            started, began_s, before_s = time.monotonic(), time.time(), cpu_s(self._daemon.pid)
            try:
                asyncio.run(self._send(minutes, every_s, spread_s))
            finally:
                stop.set()
            used_s, seconds = cpu_s(self._daemon.pid) - before_s, time.monotonic() - started
        scrape_s, unread, saved_s = zip(*scraping.result(), strict=True)
        saves = {*saved_s, Scrape(self._daemon).total("checkpoint_timestamp_seconds")}
        checkpoints = sum(each > began_s for each in saves)
        return Cost(
            used_s, seconds, checkpoints, max(scrape_s), max(0, *unread), probing and probing.result()
        )

    def _keep_probing(self, stop):
        longest_s = 0.0
        while not stop.wait(0.05):
            asked = time.perf_counter()
            assert self._daemon.get("/-/healthy").status == 200
            longest_s = max(longest_s, time.perf_counter() - asked)
        return longest_s

    def _keep_scraping(self, stop):
        seen, due = [], time.monotonic() + SECONDS_A_STEP * 0.75
        while not stop.wait(due - time.monotonic()):
            due += SCRAPE_EVERY_S
            sent, scrape = self._sent, Scrape(self._daemon)
            saved_s = scrape.total("checkpoint_timestamp_seconds")
            seen.append((scrape.seconds, sent - scrape.total("records_total"), saved_s))
        return seen

    async def _send(self, minutes, every_s, spread_s):
        async with AIOKafkaProducer(bootstrap_servers=self._broker.bootstrap, linger_ms=5) as producer:
            started = time.monotonic()
            for n in range(minutes):
                by_site, sent = self._fleet.messages(self._minute), []
                for site, messages in enumerate(by_site):
                    if spread_s:
                        await _sleep_until(started + n * every_s + spread_s * site / len(by_site))
                    key = site_name(site).encode()
                    sent += [await producer.send(self._topic, message, key) for message in messages]
                await asyncio.gather(*sent)
                self._minute, self._sent = self._minute + 1, self._sent + len(sent)
                await _sleep_until(started + (n + 1) * every_s)


async def _sleep_until(monotonic_s):
    await asyncio.sleep(monotonic_s - time.monotonic())
