"""One shard's outboxes, and which receivers get which messages."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import cast

import msgspec

from eitestd.alerts.outbox import Outbox
from eitestd.config.alerts import Alerts, ReceiverKind, Subject
from eitestd.config.discover import AUTO
from eitestd.config.monitors import EventRule, Monitor

OUTBOX = "alerts/outbox/"

ALERTMANAGERS: tuple[ReceiverKind, ...] = ("alertmanager",)
TOPICS: tuple[ReceiverKind, ...] = ("topic",)
WEBHOOKS: tuple[ReceiverKind, ...] = ("webhook",)
PEOPLE: tuple[ReceiverKind, ...] = ("apprise",)
PAGERS: tuple[ReceiverKind, ...] = ("webhook", "apprise")
"""Each message wakes somebody, and nothing merges a repeat with the first."""


@dataclass
class AlertContext:
    """What all shards share. A reload changes it in place."""

    config: Alerts
    monitors: Mapping[str, Monitor]
    """By name. Under AUTO are the settings of all that were discovered."""
    local_url: str = ""
    """Where links point when `alerts.external_url` is not set."""
    on_queued: Callable[[], None] = lambda: None
    withheld_sites: frozenset[str] = frozenset()
    """Nothing is known of these for now, so what was told of them stands."""
    sent: Counter[str] = field(default_factory=Counter)
    dropped: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By receiver and reason."""

    @property
    def base_url(self) -> str:
        return self.config.external_url or self.local_url

    def monitor(self, name: str) -> Monitor | None:
        """None for a monitor that a reload has just removed."""
        if name in self.monitors or AUTO not in self.monitors or not name.startswith(AUTO):
            return self.monitors.get(name)
        event = EventRule(name=name.removeprefix(AUTO))
        return self.monitors[AUTO].model_copy(update={"name": name, "event": event})


class Mail:
    def __init__(self, context: AlertContext) -> None:
        self.context = context
        self._outboxes: dict[tuple[ReceiverKind, str], Outbox] = {}
        self._receivers: dict[Subject, dict[str, ReceiverKind]] = {}

    def restore(self, saved: Mapping[str, bytes]) -> None:
        waiting = defaultdict(list)
        for key, value in saved.items():
            if key.startswith(OUTBOX):
                kind, _, rest = key.removeprefix(OUTBOX).partition("/")
                receiver, _, slot = rest.rpartition("/")
                waiting[kind, receiver].append((slot, value))
        for (kind, receiver), entries in waiting.items():
            self.outbox(cast(ReceiverKind, kind), receiver).restore(entries)

    def outbox(self, kind: ReceiverKind, receiver: str) -> Outbox:
        if (kind, receiver) not in self._outboxes:
            self._outboxes[kind, receiver] = Outbox(f"{OUTBOX}{kind}/{receiver}/")
        return self._outboxes[kind, receiver]

    def follow_context(self) -> None:
        """Queue for the receivers that are configured now, and drop what waits for others."""
        receivers = self.context.config.by_name
        self._receivers = {}
        for name, receiver in receivers.items():
            for subject in receiver.subjects:
                self._receivers.setdefault(subject, {})[name] = receiver.kind
        for (kind, name), outbox in self._outboxes.items():
            if outbox and (name not in receivers or receivers[name].kind != kind):
                self.context.dropped[name, "receiver_removed"] += outbox.trim(0)
        self.trim()

    def is_wanted(self, subject: Subject) -> bool:
        return subject in self._receivers

    def receivers(self, subject: Subject, kinds: Collection[ReceiverKind]) -> list[str]:
        return [name for name, kind in self._receivers.get(subject, {}).items() if kind in kinds]

    def put(self, receivers: Collection[str], subject: Subject, slot: str, message: object) -> None:
        body = msgspec.json.encode(message)
        for name in receivers:
            self.outbox(self._receivers[subject][name], name).put(slot, body)
            self.context.on_queued()

    def post(self, kinds: Collection[ReceiverKind], subject: Subject, slot: str, message: object) -> None:
        """To every receiver of these kinds that wants the subject."""
        self.put(self.receivers(subject, kinds), subject, slot, message)

    def withdraw(self, slot: str) -> None:
        for outbox in self._outboxes.values():
            outbox.withdraw(slot)

    def trim(self) -> None:
        for (_, name), outbox in self._outboxes.items():
            if dropped := outbox.trim(self.context.config.queue_size):
                self.context.dropped[name, "queue_full"] += dropped

    @property
    def has_unsaved_pages(self) -> bool:
        return any(outbox.has_changed for (kind, _), outbox in self._outboxes.items() if kind in PAGERS)

    def changes(self, is_whole: bool) -> dict[str, bytes | None]:
        return {key: value for box in self._outboxes.values() for key, value in box.changes(is_whole).items()}
