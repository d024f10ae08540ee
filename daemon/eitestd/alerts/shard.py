"""One shard's alerts: what was told and what waits. They are saved, and move, with the shard."""

import hashlib
import json
import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import cast

import msgspec

from eitestd.alerts.messages import Alert, Message, new_alert, transition_message
from eitestd.alerts.outbox import Outbox
from eitestd.alerts.told import NOTHING, Told, has_run_out
from eitestd.config.alerts import Alerts, Kind
from eitestd.config.monitors import Monitor
from eitestd.model.results import PairKey, PairResult, State, Transition

PREFIX = "alerts/"

_TOLD = PREFIX + "told/"
_OUTBOX = PREFIX + "outbox/"


@dataclass
class Setup:
    """What all shards share. A reload changes it in place."""

    config: Alerts
    monitors: Mapping[str, Monitor]
    base_url: str = ""
    sent: Counter[str] = field(default_factory=Counter)
    dropped: Counter[tuple[str, str]] = field(default_factory=Counter)
    """By receiver and reason."""


class ShardAlerts:
    def __init__(self, setup: Setup, saved: Mapping[str, bytes]) -> None:
        self._setup = setup
        self._told: dict[PairKey, Told] = {}
        self._changed: set[PairKey] = set()
        self._outboxes: dict[tuple[Kind, str], Outbox] = {}
        self._wanted: dict[Kind, list[Outbox]] = {}
        self.opened_s = time.monotonic()
        self.has_been_present = False
        self._restore(saved)
        self.follow_setup()

    def update(
        self, transitions: Sequence[Transition], results: Sequence[PairResult], is_present: bool
    ) -> None:
        """Take one report. `is_present` says that `results` are about now, and not about a backlog."""
        if not self._wanted:
            return
        if "topic" in self._wanted:
            for transition in transitions:
                if message := self._message(transition):
                    self._put("topic", message["id"], message | {"catching_up": not is_present})
        if is_present:
            self.has_been_present = True
            self._tell_news(results, {transition.pair.key: transition for transition in transitions})
        self._trim()

    def outbox(self, kind: Kind, receiver: str) -> Outbox:
        if (kind, receiver) not in self._outboxes:
            self._outboxes[kind, receiver] = Outbox(f"{_OUTBOX}{kind}/{receiver}/")
        return self._outboxes[kind, receiver]

    def firing(self) -> list[Alert]:
        now_s = time.time()
        return [
            alert for told in self._told.values() for alert in told.alerts if not has_run_out(alert, now_s)
        ]

    def follow_setup(self) -> None:
        """Drop what waits for receivers that are no longer configured."""
        receivers = [(receiver.kind, name) for name, receiver in self._setup.config.by_name.items()]
        self._wanted = {}
        for kind, name in receivers:
            self._wanted.setdefault(kind, []).append(self.outbox(kind, name))
        for (kind, name), outbox in self._outboxes.items():
            if (kind, name) not in receivers and outbox:
                self._setup.dropped[name, "receiver_removed"] += outbox.trim(0)
        self._trim()

    @property
    def has_paged(self) -> bool:
        """Whether a crash now could repeat a page."""
        return bool(self._changed) or any(outbox.has_changed for outbox in self._wanted.get("webhook", ()))

    def changes(self) -> dict[str, bytes | None]:
        """The checkpoint's entries that changed since the last call."""
        changed, self._changed = self._changed, set()
        changes = {_told_key(key): self._encode(key) if key in self._told else None for key in changed}
        for outbox in self._outboxes.values():
            changes |= outbox.changes()
        return changes

    def snapshot(self) -> Iterator[tuple[str, bytes]]:
        """Every entry as it is now. Another thread may read them."""
        entries = [(_told_key(key), self._encode(key)) for key in self._told]
        return iter(entries + [entry for outbox in self._outboxes.values() for entry in outbox.snapshot()])

    def _tell_news(self, results: Sequence[PairResult], latest: Mapping[PairKey, Transition]) -> None:
        now_s = time.time()
        for pair in results:
            told = self._told.get(pair.key, NOTHING)
            if not told.covers(pair.state):
                transition = latest.get(pair.key)
                if transition is None or transition.after is not pair.state:
                    transition = Transition(pair.previous or State.WARMING, pair)
                self._tell(transition, told, now_s)
        for key in self._told.keys() - {pair.key for pair in results}:
            self._resolve(self._told[key].alerts, now_s)
            self._remember(key, NOTHING)

    def _tell(self, transition: Transition, told: Told, now_s: float) -> None:
        message = self._message(transition)
        if message is None:
            return
        state = transition.after
        resolved = self._resolve(told.ends(state), now_s)
        name = told.fires(state)
        fired = None if name is None else new_alert(name, message, self._setup.config.labels, now_s)
        if fired is not None:
            self._put("alertmanager", _slot(fired), fired)
        if name or resolved:
            self._put("webhook", message["id"], message | {"alert": name, "resolves": resolved})
        self._remember(transition.pair.key, told.after(state, fired))

    def _resolve(self, alerts: Iterable[Alert], now_s: float) -> list[str]:
        names = []
        for alert in alerts:
            if has_run_out(alert, now_s):
                for outbox in self._wanted.get("alertmanager", ()):
                    outbox.withdraw(_slot(alert))
            else:
                resolved = msgspec.structs.replace(alert, resolved_s=now_s)
                self._put("alertmanager", _slot(alert), resolved)
                names.append(alert.name)
        return names

    def _message(self, transition: Transition) -> Message | None:
        """None for a monitor that a reload has just removed."""
        monitor = self._setup.monitors.get(transition.pair.key.monitor)
        base_url = self._setup.config.external_url or self._setup.base_url
        return None if monitor is None else transition_message(transition, monitor, base_url)

    def _put(self, kind: Kind, slot: str, message: Message | Alert) -> None:
        body = msgspec.json.encode(message)
        for outbox in self._wanted.get(kind, ()):
            outbox.put(slot, body)

    def _trim(self) -> None:
        for (_, name), outbox in self._outboxes.items():
            if dropped := outbox.trim(self._setup.config.queue_size):
                self._setup.dropped[name, "queue_full"] += dropped

    def _remember(self, key: PairKey, told: Told) -> None:
        self._changed.add(key)
        if told == NOTHING:
            del self._told[key]
        else:
            self._told[key] = told

    def _encode(self, key: PairKey) -> bytes:
        return msgspec.msgpack.encode(self._told[key])

    def _restore(self, saved: Mapping[str, bytes]) -> None:
        waiting = defaultdict(list)
        for key, value in saved.items():
            if key.startswith(_TOLD):
                pair = PairKey(*json.loads(key.removeprefix(_TOLD)))
                self._told[pair] = msgspec.msgpack.decode(value, type=Told)
            elif key.startswith(_OUTBOX):
                kind, _, rest = key.removeprefix(_OUTBOX).partition("/")
                receiver, _, slot = rest.rpartition("/")
                waiting[kind, receiver].append((slot, value))
        for (kind, receiver), entries in waiting.items():
            self.outbox(cast(Kind, kind), receiver).restore(entries)


def _told_key(key: PairKey) -> str:
    return _TOLD + json.dumps(key)


def _slot(alert: Alert) -> str:
    """An Alertmanager that comes back needs each alert's last word, not its history."""
    return hashlib.sha256(json.dumps(alert.labels, sort_keys=True).encode()).hexdigest()[:24]
