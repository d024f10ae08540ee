"""All receivers and all shards. Everything here runs on the event loop."""

import asyncio
import time
from collections.abc import Callable, Iterator, Mapping
from typing import NoReturn

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from eitestd.alerts.apprise_sender import AppriseSender
from eitestd.alerts.mail import AlertContext
from eitestd.alerts.notifier import Notifier
from eitestd.alerts.own_news import OwnNews
from eitestd.alerts.senders import AlertmanagerSender, Sender, WebhookSender
from eitestd.alerts.shard import ShardAlerts
from eitestd.config.alerts import Alerts, Receiver, ReceiverKind
from eitestd.config.root import Config
from eitestd.model.runtime import race

Senders = Mapping[ReceiverKind, Callable[[Receiver], Sender]]
"""How to reach the kinds of receiver that need a client of their own."""

FLUSH_S = 2.0
POLL_S = 0.05


def make_sender(receiver: Receiver, alerts: Alerts, senders: Senders) -> Sender:
    own: Senders = {
        "webhook": WebhookSender,
        "alertmanager": lambda receiver: AlertmanagerSender(receiver, alerts.lapse_after),
        "apprise": AppriseSender,
    }
    return {**own, **senders}[receiver.kind](receiver)


class Delivery(Collector):
    def __init__(self, config: Config, senders: Senders) -> None:
        self.context = AlertContext(config.alerts, {}, on_queued=self._wake)
        self.own_news = OwnNews(self.context)
        self._senders = senders
        self._shards: list[ShardAlerts] = []
        self._notifiers: list[Notifier] = []
        self._reconfigured = asyncio.Event()
        self.reconfigure(config)

    def reconfigure(self, config: Config) -> None:
        """A receiver that keeps its name keeps its queue."""
        context = self.context
        discovered = [config.discover.monitor] if config.discover else []
        context.monitors = {monitor.name: monitor for monitor in (*config.monitors, *discovered)}
        if self._notifiers and config.alerts == context.config:
            return
        context.config, own = config.alerts, self.own_news.mail
        self._notifiers = [
            Notifier(name, make_sender(receiver, config.alerts, self._senders), own, self._shards)
            for name, receiver in config.alerts.by_name.items()
        ]
        for name in config.alerts.by_name:
            context.sent[name] += 0
            context.dropped.update({(name, "queue_full"): 0, (name, "refused"): 0})
        own.follow_context()
        for shard in self._shards:
            shard.follow_context()
        self._reconfigured.set()

    def open(self, shard: ShardAlerts) -> None:
        shard.opened_s = time.monotonic()
        shard.follow_context()
        self._shards.append(shard)
        self._wake()

    async def close(self, shard: ShardAlerts) -> None:
        """Send no more for a shard. Its alerts stay firing: they are its next owner's to resolve."""
        deadline_s = time.monotonic() + FLUSH_S
        try:
            while time.monotonic() < deadline_s:
                if not any(each.failure is None and each.waiting(shard) for each in self._notifiers):
                    break
                await asyncio.sleep(POLL_S)
        finally:
            self._shards.remove(shard)

    async def run(self) -> NoReturn:
        while True:
            self._reconfigured.clear()
            await race(self._reconfigured.wait(), *(notifier.run() for notifier in self._notifiers))

    def problem(self) -> str | None:
        sentences = [
            f"Alerts do not reach {each.name} and are queued: {each.failure}."
            if each.failure
            else f"The last alert was refused by {each.name}, and dropped: {each.refusal}."
            for each in self._notifiers
            if not each.is_up
        ]
        return " ".join(sentences) or None

    def collect(self) -> Iterator[Metric]:
        by, counter, gauge = ["receiver"], CounterMetricFamily, GaugeMetricFamily
        sent = counter("eitest_alerts_sent", "Messages that a receiver took.", labels=by)
        dropped = counter("eitest_alerts_dropped", "Messages given up, by cause.", labels=[*by, "reason"])
        queued = gauge("eitest_alerts_queued", "Messages that wait for a receiver.", labels=by)
        is_up = gauge("eitest_receiver_up", "0 while a receiver did not take the last message.", labels=by)
        for name, count in self.context.sent.items():
            sent.add_metric([name], count)
        for labels, count in self.context.dropped.items():
            dropped.add_metric(labels, count)
        for each in self._notifiers:
            queued.add_metric([each.name], each.queued)
            is_up.add_metric([each.name], each.is_up)
        yield from (sent, dropped, queued, is_up)

    def _wake(self) -> None:
        for notifier in self._notifiers:
            notifier.has_mail.set()
