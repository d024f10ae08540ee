"""One shard's alerts: what was told and what waits. They are saved, and move, with the shard."""

import hashlib
import json
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import cast

import msgspec

from eitestd.alerts.messages import NOTHING, Alert, Notification, NotifiedState, new_alert, transition_message
from eitestd.alerts.outbox import Outbox
from eitestd.config.alerts import Alerts, ReceiverKind
from eitestd.config.monitors import Monitor
from eitestd.model.results import PairKey, PairResult, ResultChanges, State, Transition

PREFIX = "alerts/"

_NOTIFIED = PREFIX + "told/"
_OUTBOX = PREFIX + "outbox/"


@dataclass
class AlertContext:
    """What all shards share. A reload changes it in place."""

    config: Alerts
    monitors: Mapping[str, Monitor]
    local_url: str = ""
    """Where links point when `alerts.external_url` is not set."""
    on_queued: Callable[[], None] = lambda: None
    sent: Counter[str] = field(default_factory=Counter)
    dropped: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By receiver and reason."""


class ShardAlerts:
    def __init__(self, context: AlertContext) -> None:
        self._context = context
        self._notified: dict[PairKey, NotifiedState] = {}
        self._changed: set[PairKey] = set()
        self._outboxes: dict[tuple[ReceiverKind, str], Outbox] = {}
        self._wanted: dict[ReceiverKind, list[Outbox]] = {}
        self.opened_s = time.monotonic()
        self.has_been_present = False
        self.has_missed_changes = True
        """Whether every pair has to be compared with what was told, and not just those that changed."""

    def restore(self, saved: Mapping[str, bytes]) -> None:
        waiting = defaultdict(list)
        for key, value in saved.items():
            if key.startswith(_NOTIFIED):
                pair = PairKey(*json.loads(key.removeprefix(_NOTIFIED)))
                self._notified[pair] = msgspec.msgpack.decode(value, type=NotifiedState)
            elif key.startswith(_OUTBOX):
                kind, _, rest = key.removeprefix(_OUTBOX).partition("/")
                receiver, _, slot = rest.rpartition("/")
                waiting[kind, receiver].append((slot, value))
        for (kind, receiver), entries in waiting.items():
            self.outbox(cast(ReceiverKind, kind), receiver).restore(entries)

    def update(self, transitions: Sequence[Transition], changes: ResultChanges, is_present: bool) -> None:
        """Take one report. `is_present` says that its results are about now, and not about a backlog."""
        self.has_missed_changes |= not (is_present and self._wanted)
        if not self._wanted:
            return
        if "topic" in self._wanted:
            for transition in transitions:
                if message := self._message(transition):
                    self._put("topic", message["id"], message | {"catching_up": not is_present})
        if is_present:
            self.has_been_present = True
            self._tell_news(changes, {transition.pair.key: transition for transition in transitions})
        self._trim()

    def outbox(self, kind: ReceiverKind, receiver: str) -> Outbox:
        if (kind, receiver) not in self._outboxes:
            self._outboxes[kind, receiver] = Outbox(f"{_OUTBOX}{kind}/{receiver}/")
        return self._outboxes[kind, receiver]

    def firing(self) -> list[Alert]:
        now_s = time.time()
        return [
            alert
            for notified in self._notified.values()
            for alert in notified.alerts
            if not alert.has_run_out(now_s)
        ]

    def follow_context(self) -> None:
        """Queue for the receivers that are configured now, and drop what waits for others."""
        receivers = [(receiver.kind, name) for name, receiver in self._context.config.by_name.items()]
        self._wanted = {}
        for kind, name in receivers:
            self._wanted.setdefault(kind, []).append(self.outbox(kind, name))
        for (kind, name), outbox in self._outboxes.items():
            if (kind, name) not in receivers and outbox:
                self._context.dropped[name, "receiver_removed"] += outbox.trim(0)
        self._trim()

    @property
    def has_unsaved_news(self) -> bool:
        """Whether a crash now could repeat an alert."""
        return bool(self._changed) or any(outbox.has_changed for outbox in self._wanted.get("webhook", ()))

    def changes(self, is_whole: bool = False) -> dict[str, bytes | None]:
        """The checkpoint's entries that changed since the last call, or all. None deletes one."""
        keys, self._changed = self._notified.keys() if is_whole else self._changed, set()
        changes = {_NOTIFIED + json.dumps(key): self._encode(key) for key in keys}
        for outbox in self._outboxes.values():
            changes |= outbox.changes(is_whole)
        return changes

    def _tell_news(self, changes: ResultChanges, latest: Mapping[PairKey, Transition]) -> None:
        def transition_to(pair: PairResult) -> Transition | None:
            transition = latest.get(pair.key)
            return transition if transition and transition.after is pair.state else None

        news, gone = list(filter(self._is_news, changes.changed)), set(changes.removed)
        # Without a transition, a message needs the pair's whole result, which only `results` has.
        if self.has_missed_changes or not all(map(transition_to, news)):
            self.has_missed_changes, news, gone = False, [], set(self._notified)
            for part in changes.results.parts:
                news += [part.whole(index) for index, pair in enumerate(part.pairs) if self._is_news(pair)]
                gone.difference_update(pair.key for pair in part.pairs)
        now_s = time.time()
        for key in sorted(filter(self._notified.__contains__, gone)):
            self._resolve(self._notified[key].alerts, now_s)
            self._remember(key, NOTHING)
        for pair in news:
            self._tell(transition_to(pair) or Transition(pair.previous or State.WARMING, pair), now_s)

    def _is_news(self, pair: PairResult) -> bool:
        return not self._notified.get(pair.key, NOTHING).covers(pair.state)

    def _tell(self, transition: Transition, now_s: float) -> None:
        message = self._message(transition)
        if message is None:
            return
        state, notified = transition.after, self._notified.get(transition.pair.key, NOTHING)
        resolved = self._resolve(notified.ends(state), now_s)
        name = notified.fires(state)
        fired = None if name is None else new_alert(name, message, self._context.config.labels, now_s)
        if fired is not None:
            self._put("alertmanager", _slot(fired), fired)
        if name or resolved:
            self._put("webhook", message["id"], message | {"alert": name, "resolves": resolved})
        self._remember(transition.pair.key, notified.after(state, fired))

    def _resolve(self, alerts: Iterable[Alert], now_s: float) -> list[str]:
        names = []
        for alert in alerts:
            if alert.has_run_out(now_s):
                for outbox in self._wanted.get("alertmanager", ()):
                    outbox.withdraw(_slot(alert))
            else:
                resolved = msgspec.structs.replace(alert, resolved_s=now_s)
                self._put("alertmanager", _slot(alert), resolved)
                names.append(alert.name)
        return names

    def _message(self, transition: Transition) -> Notification | None:
        """None for a monitor that a reload has just removed."""
        monitor = self._context.monitors.get(transition.pair.key.monitor)
        base_url = self._context.config.external_url or self._context.local_url
        return None if monitor is None else transition_message(transition, monitor, base_url)

    def _put(self, kind: ReceiverKind, slot: str, message: Notification | Alert) -> None:
        body = msgspec.json.encode(message)
        for outbox in self._wanted.get(kind, ()):
            outbox.put(slot, body)
            self._context.on_queued()

    def _trim(self) -> None:
        for (_, name), outbox in self._outboxes.items():
            if dropped := outbox.trim(self._context.config.queue_size):
                self._context.dropped[name, "queue_full"] += dropped

    def _remember(self, key: PairKey, notified: NotifiedState) -> None:
        self._changed.add(key)
        if notified == NOTHING:
            del self._notified[key]
        else:
            self._notified[key] = notified

    def _encode(self, key: PairKey) -> bytes | None:
        return msgspec.msgpack.encode(self._notified[key]) if key in self._notified else None


def _slot(alert: Alert) -> str:
    """An Alertmanager that comes back needs each alert's last word, not its history."""
    return hashlib.sha256(json.dumps(alert.labels, sort_keys=True).encode()).hexdigest()[:24]
