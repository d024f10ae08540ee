"""What receivers are told, in the form that a checkpoint keeps."""

from typing import Any

import msgspec

from eitestd.alerts.explain import explain, headline
from eitestd.config.monitors import Monitor
from eitestd.model.links import pair_link
from eitestd.model.results import State, Transition
from eitestd.model.times import format_time

APPEARED = "EitestCouplingAppeared"
LOST = "EitestCouplingLost"
STALE = "EitestStreamStale"

ALERT_NAMES = {State.COUPLED: APPEARED, State.LOST: LOST, State.STALE: STALE}
SEVERITIES = {APPEARED: "info", LOST: "warning", STALE: "warning"}

APPEARED_FOR_S = 3_600.0
"""Being coupled is no fault, so this alert ends by itself."""

Message = dict[str, Any]


class Alert(msgspec.Struct, frozen=True):
    """Fixed when it fires: only the same labels can resolve it, whatever the config says by then."""

    labels: dict[str, str]
    annotations: dict[str, str]
    fired_s: float
    """Wall time. Event time may lie years back, where Alertmanager would take the alert for over."""
    resolved_s: float | None = None

    @property
    def name(self) -> str:
        return self.labels["alertname"]


def transition_message(transition: Transition, monitor: Monitor, base_url: str) -> Message:
    pair = transition.pair
    return {
        "id": transition.id,
        "time": format_time(transition.time_us),
        **pair.key._asdict(),
        "from": str(transition.before),
        "to": str(transition.after),
        "summary": headline(pair, monitor),
        "description": explain(pair, monitor),
        "url": pair_link(pair.key, base_url) if base_url else None,
        "p_value": pair.p_value,
        "q_value": pair.q_value,
        "events": pair.events,
    }


def new_alert(name: str, message: Message, labels: dict[str, str], now_s: float) -> Alert:
    """Labels are an alert's identity, so figures go in annotations."""
    identity = {label: message[label] for label in ("monitor", "site", "stream")}
    annotations = {
        "summary": message["summary"],
        "description": message["description"],
        "transition_id": message["id"],
        "since": message["time"],
        "events": str(message["events"]),
    }
    if message["p_value"] is not None:
        annotations["p_value"] = f"{message['p_value']:.2g}"
    if message["url"] is not None:
        annotations["url"] = message["url"]
    own = {"alertname": name, "severity": SEVERITIES[name], **identity}
    return Alert(labels | own, annotations, now_s)
