"""Seeded homes as native messages, and what the paper's test says of them."""

import asyncio
import json
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pytest
from aiokafka import AIOKafkaProducer

from eitestd import eitest
from eitestd.config.monitors import Monitor
from eitestd.engine import Engine
from eitestd.formats import native
from tests.support.records import records

START_S = 1_700_000_040  # a whole minute
MAX_LAG = 5
STREAMS = ("meter", "noise")
MONITOR = {
    "name": "washer",
    "event": {"name": "started"},
    "step": "1m",
    "max_lag": MAX_LAG,
    "window": {"events": 1_000},
    "test": "ks",
    "signal": "level",
    "season": "none",
    "lateness": "2m",
    "retest_every": "0s",
}


@dataclass(frozen=True)
class Home:
    """One reading a minute. `meter` answers the event until step `coupled_until`; `noise` never does."""

    site: str
    series: dict
    events: np.ndarray

    @classmethod
    def simulate(cls, site, steps=1_500, coupled_until=None):
        random = np.random.default_rng(list(site.encode()))
        events = np.zeros(steps, int)
        starts = 20 + np.cumsum(random.integers(15, 35, steps))
        # The last episode ends well before the data, so that `lateness` lets it finish.
        events[starts[starts < steps - 20]] = 1
        series = {stream: random.normal(size=steps).round(3) for stream in STREAMS}
        series["meter"][:coupled_until] += 4 * np.roll(events, 2)[:coupled_until]
        return cls(site, series, events)

    def readings(self, steps=slice(None)):
        return [
            self._message(step, stream=stream, value=float(values[step]))
            for step in range(len(self.events))[steps]
            for stream, values in self.series.items()
        ]

    def event_messages(self, steps=slice(None)):
        return [self._message(n, event="started") for n in range(len(self.events))[steps] if self.events[n]]

    def messages(self, steps=slice(None)):
        """Events and readings for one topic, in order of time."""
        parts = (slice(step, step + 1) for step in range(len(self.events))[steps])
        return [message for part in parts for message in self.event_messages(part) + self.readings(part)]

    def p_value(self, stream):
        return eitest(self.series[stream], self.events, max_lag=MAX_LAG, test="ks").pvalue

    def _message(self, step, **fields):
        return json.dumps({"site": self.site, "time": START_S + 60 * step, **fields}).encode()


def config_for(broker, *topics, monitor=None, **sections):
    return {
        "inputs": [{"topic": topic} for topic in topics],
        "monitors": [MONITOR | (monitor or {})],
        **sections,
        "kafka": {"bootstrap_servers": broker.bootstrap, "group_id": topics[0], **sections.get("kafka", {})},
    }


def exported_p_values(*daemons):
    """(site, stream, p) of every series on `daemons`, sorted. A pair exported twice is listed twice."""
    samples = [sample for daemon in daemons for sample in daemon.metrics().samples("eitest_adjusted_p_value")]
    return sorted((sample.labels["site"], sample.labels["stream"], sample.value) for sample in samples)


def wait_for_p_values(homes, *daemons):
    """Wait until the daemons export each pair once, with the p-value of the whole recording."""
    pairs = sorted((home.site, stream, home.p_value(stream)) for home in homes for stream in STREAMS)
    expected = [(site, stream, pytest.approx(p, rel=1e-9, abs=0)) for site, stream, p in pairs]

    def p_values_of_the_whole_recording():
        exported = exported_p_values(*daemons)
        assert exported == expected, f"{exported} != {pairs}"
        return True

    daemons[0].wait_for(p_values_of_the_whole_recording, interval_s=0.25)


def replayed_transitions(homes, config):
    """The ids of the transitions that an engine makes of the homes with no Kafka and no disturbance."""
    engine = Engine([Monitor(**monitor) for monitor in config["monitors"]])
    for home in homes:
        engine.ingest(native.decode(records(*home.messages())).batch)
    return {transition.id for transition in engine.advance()}


def send(broker, topic, homes, messages_of=Home.messages, *steps):
    """Write each home's messages, keyed by its site."""
    for home in homes:
        broker.produce(topic, messages_of(home, *steps), key=home.site.encode())


def send_apart(broker, readings, events, homes, steps, *, keyed=True):
    """Write readings and events to a topic each, in order of time, as a running fleet does."""

    async def write():
        async with AIOKafkaProducer(bootstrap_servers=broker.bootstrap, linger_ms=20) as producer:
            for step in range(len(homes[0].events))[steps]:
                for home in homes:
                    key, one = home.site.encode() if keyed else None, slice(step, step + 1)
                    for topic, messages in (
                        (events, home.event_messages(one)),
                        (readings, home.readings(one)),
                    ):
                        for message in messages:
                            await producer.send(topic, message, key)
                await asyncio.sleep(0)

    asyncio.run(write())


def logged(daemon, event):
    return [line for line in daemon.logs() if line["event"] == event]


def rejected(*daemons):
    """What the daemons have dropped, by reason."""
    samples = [sample for daemon in daemons for sample in daemon.metrics().samples("eitest_rejected_total")]
    return dict(sum((Counter({s.labels["reason"]: s.value}) for s in samples), Counter()))
