import json
import time

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from eitestd.alerts.messages import APPEARED, APPEARED_FOR_S, LOST, SEVERITIES, STALE
from eitestd.alerts.shard import Setup, ShardAlerts
from eitestd.config.alerts import Alerts
from tests.state.history import applied
from tests.support.pairs import MONITOR, pair, transitions
from tests.support.prometheus import RULES

RECEIVERS = [{"alertmanager": "http://localhost"}, {"webhook": "http://localhost"}, {"topic": "transitions"}]


def new_setup(receivers=RECEIVERS, **settings):
    return Setup(Alerts(receivers=receivers, **settings), {"laundry": MONITOR})


def live(alerts, *states, **options):
    for transition in transitions(*states, **options):
        alerts.update([transition], [transition.pair], True)


def waiting(alerts, kind):
    return [json.loads(item.body) for item in alerts.outbox(kind, kind).first(1_000)]


def pages(alerts):
    return [message["alert"] for message in waiting(alerts, "webhook") if message["alert"]]


def firing(alerts):
    return sorted(alert.name for alert in alerts.firing())


def deliver(alerts):
    for kind in ("alertmanager", "webhook", "topic"):
        alerts.outbox(kind, kind).trim(0)


@pytest.mark.parametrize(
    ("states", "paged", "left_firing"),
    [
        ("warming uncoupled", [], []),
        ("warming uncoupled coupled", [APPEARED], [APPEARED]),
        ("warming coupled lost", [APPEARED, LOST], [LOST]),
        ("warming coupled lost coupled", [APPEARED, LOST, APPEARED], [APPEARED]),
        ("warming coupled stale coupled", [APPEARED, STALE], [APPEARED]),
        ("warming coupled lost stale", [APPEARED, LOST, STALE], [LOST, STALE]),
        ("warming coupled lost stale lost", [APPEARED, LOST, STALE], [LOST]),
        ("warming coupled warming coupled", [APPEARED], [APPEARED]),
        ("warming coupled lost warming uncoupled", [APPEARED, LOST], []),
        ("warming stale warming stale uncoupled", [STALE, STALE], []),
    ],
)
def test_what_pages(states, paged, left_firing):
    alerts = ShardAlerts(new_setup(), {})
    live(alerts, *states.split())
    assert (pages(alerts), firing(alerts)) == (paged, left_firing)


def test_a_backlog_pages_for_its_end_only_and_the_topic_gets_all_of_it():
    alerts = ShardAlerts(new_setup(), {})
    history = transitions("warming", "coupled", "stale", "coupled", "lost", "coupled", "lost")
    for transition in history:
        alerts.update([transition], [transition.pair], False)
    assert waiting(alerts, "webhook") == waiting(alerts, "alertmanager") == []
    alerts.update([], [history[-1].pair], True)
    assert [(m["id"], m["alert"]) for m in waiting(alerts, "webhook")] == [(history[-1].id, LOST)]
    assert [(m["id"], m["catching_up"]) for m in waiting(alerts, "topic")] == [(t.id, True) for t in history]


def test_a_coupled_pair_stops_firing_after_an_hour_and_does_not_start_again(monkeypatch):
    alerts = ShardAlerts(new_setup(), {})
    live(alerts, "warming", "coupled")
    later_s = time.time() + APPEARED_FOR_S
    monkeypatch.setattr(time, "time", lambda: later_s)
    alerts.update([], [pair("coupled")], True)
    assert (pages(alerts), firing(alerts)) == ([APPEARED], [])
    live(alerts, "coupled", "lost", first_day=1)
    assert [alert["labels"]["alertname"] for alert in waiting(alerts, "alertmanager")] == [LOST]


def test_a_pair_that_is_gone_resolves_but_not_while_catching_up():
    alerts = ShardAlerts(new_setup(), {})
    live(alerts, "coupled", "lost")
    alerts.update([], [], False)
    assert firing(alerts) == [LOST]
    alerts.update([], [], True)
    [alert] = waiting(alerts, "alertmanager")
    assert firing(alerts) == [] and alert["resolved_s"]
    deliver(alerts)
    assert applied({}, alerts.changes()) == {}


def test_an_alert_resolves_under_the_labels_it_fired_with():
    alerts = ShardAlerts(new_setup(labels={"team": "old"}), {})
    live(alerts, "coupled", "lost")
    deliver(alerts)
    alerts = ShardAlerts(new_setup(labels={"team": "new"}), dict(alerts.snapshot()))
    live(alerts, "lost", "coupled", first_day=1)
    sent = [(a["labels"]["team"], bool(a["resolved_s"])) for a in waiting(alerts, "alertmanager")]
    assert sent == [("old", True), ("new", False)]


def test_a_full_queue_drops_its_oldest_and_counts_them():
    alerts = ShardAlerts(setup := new_setup(queue_size=3), {})
    states = ["coupled", "lost"] * 4
    live(alerts, *states)
    assert [m["id"] for m in waiting(alerts, "webhook")] == [t.id for t in transitions(*states)[-3:]]
    assert setup.dropped == {("webhook", "queue_full"): 4, ("topic", "queue_full"): 4}


def test_the_queue_of_a_removed_receiver_is_counted_and_leaves_the_checkpoint():
    alerts = ShardAlerts(new_setup(), {})
    live(alerts, "coupled", "lost")
    saved = applied({}, alerts.changes())
    alerts = ShardAlerts(setup := new_setup(RECEIVERS[:1]), saved)
    assert setup.dropped == {("webhook", "receiver_removed"): 1, ("topic", "receiver_removed"): 1}
    assert [key.split("/")[1:3] for key in applied(saved, alerts.changes()) if "outbox" in key] == [
        ["outbox", "alertmanager"]
    ]


@given(st.lists(st.sampled_from(["coupled", "lost", "stale", "uncoupled", "deliver", "save", "restart"])))
def test_restarts_change_nothing_that_is_sent(steps):
    steady, restarted = ShardAlerts(new_setup(), {}), ShardAlerts(new_setup(), {})
    saved, state = {}, "warming"
    for day, step in enumerate(steps):
        if step in ("save", "restart"):
            saved = applied(saved, restarted.changes())
            assert saved == dict(restarted.snapshot())
            if step == "restart":
                restarted = ShardAlerts(new_setup(), saved)
        elif step != state:
            for alerts in (steady, restarted):
                deliver(alerts) if step == "deliver" else live(alerts, state, step, first_day=day, site="a/b")
            state = state if step == "deliver" else step
        assert firing(restarted) == firing(steady)
        assert all(waiting(restarted, kind) == waiting(steady, kind) for kind in ("webhook", "topic"))


def test_names_and_severities_are_those_of_the_prometheus_rules():
    rules = [rule for group in yaml.safe_load(RULES.read_text())["groups"] for rule in group["rules"]]
    labels = {rule["alert"]: rule["labels"] for rule in rules if rule.get("alert") in SEVERITIES}
    assert labels == {name: {"severity": severity} for name, severity in SEVERITIES.items()}
