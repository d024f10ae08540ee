"""All receivers and all shards. Everything here runs on the event loop."""

import asyncio
import time
from collections.abc import Iterator, Mapping
from typing import NoReturn

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from eitestd.alerts.alertmanager import AlertmanagerSender
from eitestd.alerts.courier import POLL_S, Courier
from eitestd.alerts.sender import Sender
from eitestd.alerts.shard import PREFIX, Setup, ShardAlerts
from eitestd.alerts.topic import KafkaOptions, TopicSender
from eitestd.alerts.webhook import WebhookSender
from eitestd.config.alerts import Receiver
from eitestd.config.root import Config
from eitestd.web.metrics import counter, gauge

FLUSH_S = 2.0


def read_saved(entries: Mapping[str, bytes]) -> dict[str, bytes]:
    """The part of a checkpoint that `Delivery.open` needs."""
    return {key: entries[key] for key in entries if key.startswith(PREFIX)}


class Delivery(Collector):
    def __init__(self, config: Config, kafka_options: KafkaOptions) -> None:
        self._setup = Setup(config.alerts, {})
        self._kafka = config.kafka
        self._shards: dict[str, ShardAlerts] = {}
        self._couriers: list[Courier] = []
        self._reconfigured = asyncio.Event()
        self.reconfigure(config, kafka_options)

    @property
    def local_url(self) -> str:
        """Where links point when `alerts.external_url` is not set."""
        return self._setup.base_url

    @local_url.setter
    def local_url(self, url: str) -> None:
        self._setup.base_url = url

    def reconfigure(self, config: Config, kafka_options: KafkaOptions) -> None:
        """A receiver that keeps its name keeps its queue."""
        setup = self._setup
        is_same = bool(self._couriers) and (config.alerts, config.kafka) == (setup.config, self._kafka)
        self._kafka = config.kafka
        setup.config, setup.monitors = config.alerts, {monitor.name: monitor for monitor in config.monitors}
        if is_same:
            return
        self._couriers = [
            Courier(name, self._sender(receiver, kafka_options), setup, self._shards)
            for name, receiver in config.alerts.by_name.items()
        ]
        for name in config.alerts.by_name:
            setup.sent[name] += 0
            setup.dropped.update({(name, "queue_full"): 0, (name, "refused"): 0})
        for shard in self._shards.values():
            shard.follow_setup()
        self._reconfigured.set()

    def open(self, shard: str, saved: Mapping[str, bytes]) -> ShardAlerts:
        self._shards[shard] = ShardAlerts(self._setup, saved)
        return self._shards[shard]

    async def close(self, shard: str) -> None:
        """Send no more for a shard. Its alerts stay firing: they are its next owner's to resolve."""
        alerts, deadline_s = self._shards.get(shard), time.monotonic() + FLUSH_S
        try:
            while alerts is not None and time.monotonic() < deadline_s:
                if not any(each.failure is None and each.waiting(alerts) for each in self._couriers):
                    break
                await asyncio.sleep(POLL_S)
        finally:
            if alerts is not None and self._shards.get(shard) is alerts:
                del self._shards[shard]

    async def run(self) -> NoReturn:
        while True:
            self._reconfigured.clear()
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(courier.run()) for courier in self._couriers]
                await self._reconfigured.wait()
                for task in tasks:
                    task.cancel()

    def problems(self) -> dict[str, str]:
        return {
            f"receiver {each.name}": f"Alerts do not reach {each.name} and are queued: {each.failure}."
            for each in self._couriers
            if each.failure is not None
        }

    def collect(self) -> Iterator[Metric]:
        setup, by = self._setup, ["receiver"]
        queued = {each.name: sum(map(each.waiting, self._shards.values())) for each in self._couriers}
        is_up = {each.name: each.failure is None for each in self._couriers}
        yield counter("alerts_sent", "Messages that a receiver took.", by, setup.sent)
        yield counter("alerts_dropped", "Messages given up, by cause.", [*by, "reason"], setup.dropped)
        yield gauge("alerts_queued", "Messages that wait for a receiver.", by, queued)
        yield gauge("receiver_up", "0 while the last attempt to reach a receiver failed.", by, is_up)

    def _sender(self, receiver: Receiver, kafka_options: KafkaOptions) -> Sender:
        if receiver.topic is not None:
            return TopicSender(receiver.topic, kafka_options, receiver.timeout)
        if receiver.webhook is not None:
            return WebhookSender(receiver)
        return AlertmanagerSender(receiver, self._setup.config.lapse_after)
