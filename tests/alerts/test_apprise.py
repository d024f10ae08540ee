import io
import logging
import socket
import sys
from types import SimpleNamespace

import pytest
import yaml
from apprise.plugins.slack import NotifySlack
from prometheus_client import generate_latest
from structlog.testing import capture_logs

from eitestd.alerts import notifier, own_news
from eitestd.alerts.apprise_sender import as_text
from eitestd.config.loader import parse_config
from eitestd.model.errors import InputError
from tests.alerts.harness import FaultStory, Instance
from tests.support import free_port, wait_for
from tests.support.daemon import Metrics, run_eitestd
from tests.support.environment import LOOPBACK
from tests.support.messengers import Ntfy, Slack, Smtp
from tests.support.webhook import Webhook

HOME = "https://home.example"
LINK = f"{HOME}/sensor?site=home-1&stream=power"
TITLE = "House meter at home-1 reads about half of what it used to"
TEXT = (
    "House meter at home-1 has read about half of what it used to since Sat 14 Mar 2026, 00:00 UTC. "
    "Check its clamp and its calibration."
)
LOUD_NAME = "<!channel> <@U1> @everyone **a** __b__ `c` [d](http://e.example) <b>f</b>\r\nBcc: g"


@pytest.fixture(autouse=True)
def quick_and_on_loopback(monkeypatch):
    """Apprise knows the real services' addresses, so no name but loopback's may be looked up."""
    look_up = socket.getaddrinfo

    def only_loopback(host, *others, **options):
        assert host == LOOPBACK
        return look_up(host, *others, **options)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(notifier, "FIRST_RETRY_S", 0.02)
    monkeypatch.setattr(notifier, "LONGEST_RETRY_S", 0.1)


def halved(**names):
    return FaultStory(**names).open("rescaled", factor=0.5)


def ntfy_url(ntfy, topics="home", query=""):
    """Without `mode`, a URL that it cannot place goes to ntfy's public server."""
    return f"ntfy://{ntfy.address}/{topics}?mode=private{query}"


def smtp_url(smtp, password):
    return f"mailto://me:{password}@{smtp.address}?from=eitestd@home.test&to=me@home.test&mode=insecure"


def test_a_phone_is_told_which_sensor_what_since_when_and_what_to_check_and_of_the_repair(running):
    ntfy, story = running(Ntfy(token="tk_s3cret")), halved()
    instance = running(Instance({"apprise": ntfy_url(ntfy, query="&token=tk_s3cret")}, external_url=HOME))
    instance.go("coupled", "lost")
    instance.tell(story)
    instance.tell(story.close("repaired"))
    wait_for(lambda: instance.metric("alerts_sent_total") == 2)
    assert ntfy.messages[0] == {"topic": "home", "title": TITLE, "message": f"{TEXT}\n{LINK}"}
    assert ntfy.messages[1]["title"] == "House meter at home-1 is back to normal"
    assert not {"X-Markdown", "X-Icon"} & set(ntfy.requests[0])


def test_transitions_and_very_long_names_fit_too(running):
    ntfy = running(Ntfy())
    instance = running(Instance({"apprise": ntfy_url(ntfy), "send": "both"}, external_url=HOME))
    instance.go("coupled", "lost")
    instance.tell(halved(name="🔌" * 2_000))
    instance.tell(halved(site="🏠" * 256, stream="🔌" * 256))
    wait_for(lambda: instance.metric("alerts_sent_total") == 3)
    assert ntfy.messages[0]["title"] == "power at home-1 no longer responds to laundry"
    assert ntfy.messages[1]["message"].endswith(f"calibration.\n{LINK}")
    assert ntfy.messages[2]["message"].endswith("calibration.")


def test_slack_takes_the_message_and_finds_no_command_in_a_name(running, monkeypatch):
    slack = running(Slack())
    monkeypatch.setattr(NotifySlack, "webhook_url", f"http://{slack.address}")
    receivers = (
        {"apprise": f"slack:/{Slack.PATH}"},
        {"webhook": f"http://{slack.address}{Slack.PATH}", "send": "faults"},
    )
    instance = running(Instance(*receivers, external_url=HOME))
    instance.tell(halved())
    instance.tell(halved(stream="loud", name=LOUD_NAME))
    wait_for(lambda: len(slack.messages) == 2)
    assert slack.messages[0] == {"shown": f"{TITLE}\n{TEXT}\n{LINK}", "commands": []}
    assert slack.messages[1]["commands"] == []
    wait_for(lambda: instance.metric("alerts_dropped_total", receiver="webhook", reason="refused") == 2)
    assert [instance.metric("receiver_up", receiver=name) for name in ("apprise", "webhook")] == [1, 0]


def test_names_hold_no_mention_markup_or_address_and_plain_ones_stay_as_they_are():
    text = as_text(LOUD_NAME + " www.h.example #general :smile: ~i~ ||j||", 900)
    assert not set(text) & set("<>@*`[]_#~|")
    assert not any(part in text for part in ("://", "www.", ":smile:"))
    plain = "sensor.Global_active_power (Küche) switch:0 & co at 14:00:05: -3.5 °C, 70%"
    assert as_text(plain, 900) == plain


def test_mail_waits_for_the_right_password_and_reaches_a_real_server(running):
    smtp = running(Smtp(b"s3cret"))
    instance = running(Instance({"apprise": smtp_url(smtp, "wrong")}, external_url=HOME))
    instance.tell(halved())
    instance.tell(halved(stream="loud", name=LOUD_NAME))
    assert "check the URL and the credentials" in wait_for(instance.problem)
    instance.reconfigure({"apprise": smtp_url(smtp, "s3cret")}, external_url=HOME)
    plain, loud = wait_for(lambda: len(smtp.messages) == 2 and smtp.messages)
    assert (plain["Subject"], plain["To"]) == (TITLE, "me@home.test")
    assert plain.get_content().splitlines() == [TEXT, LINK]
    assert (loud.get_content_type(), loud["Bcc"]) == ("text/plain", None)


@pytest.mark.parametrize("status", [302, 401, 429, 503, "gone"])
def test_messages_wait_for_a_service_that_fails_and_its_url_shows_nowhere(running, monkeypatch, status):
    ntfy = running(Ntfy())
    ntfy.status, mended = status, ntfy_url(ntfy)
    url = (
        f"ntfy://{LOOPBACK}:{free_port()}/s3cret?mode=private"
        if status == "gone"
        else ntfy_url(ntfy, "s3cret")
    )
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(stderr := io.StringIO())])
    with capture_logs() as logs:
        instance = running(Instance({"apprise": url}))
        instance.tell(halved())
        problem = wait_for(instance.problem)
    assert ("cannot connect" if status == "gone" else f"HTTP status {status}") in problem
    assert "s3cret" not in f"{logs} {problem} {stderr.getvalue()}"
    assert (instance.metric("receiver_up"), instance.metric("alerts_queued")) == (0, 1)
    ntfy.status = None
    instance.reconfigure({"apprise": mended})
    wait_for(lambda: ntfy.messages and instance.metric("receiver_up") == 1)


def test_a_service_that_refuses_every_message_is_not_up(running):
    ntfy = running(Ntfy())
    ntfy.status = 400
    instance = running(Instance({"apprise": ntfy_url(ntfy)}))
    instance.tell(halved())
    wait_for(lambda: instance.metric("alerts_dropped_total", reason="refused") == 1)
    assert instance.metric("receiver_up") == 0 and "HTTP status 400" in instance.problem()


def test_one_bad_target_does_not_ring_the_others_for_ever(running):
    ntfy = running(Ntfy(reserved=["theirs"]))
    instance = running(Instance({"apprise": ntfy_url(ntfy, "ours/theirs")}))
    instance.tell(halved())
    assert "only some of its targets" in wait_for(instance.problem)
    assert (len(ntfy.messages), instance.metric("alerts_queued")) == (1, 0)


def test_a_slow_service_gets_a_message_once(running):
    ntfy = running(Ntfy())
    ntfy.answers.clear()
    instance = running(Instance({"apprise": ntfy_url(ntfy), "timeout": "100ms"}))
    instance.tell(halved())
    assert "no answer within 100ms" in wait_for(instance.problem)
    ntfy.answers.set()
    wait_for(lambda: instance.metric("alerts_sent_total") == 1)
    assert len(ntfy.requests) == 1


def test_a_bad_url_and_a_missing_extra_are_named(monkeypatch):
    text = "discover: true\nalerts:\n  receivers:\n    - apprise: nothing://s3cret\n"
    with pytest.raises(InputError, match=r"home\.yaml:4: .*not a URL that Apprise can use") as error:
        parse_config(text, "home.yaml")
    assert "s3cret" not in str(error.value)
    monkeypatch.setitem(sys.modules, "apprise", None)
    with pytest.raises(InputError, match=r"pip install 'eitestd\[notify\]'"):
        parse_config(text, "home.yaml")


def test_the_command_sends_a_test_to_each_receiver_and_says_which_did_not_take_it(running, tmp_path):
    ntfy, hook, manager, broken = (
        running(Ntfy()),
        running(Webhook()),
        running(Webhook()),
        running(Webhook(404)),
    )
    receivers = [
        {"webhook": broken.url, "name": "broken"},
        {"apprise": ntfy_url(ntfy)},
        {"webhook": hook.url},
        {"alertmanager": manager.url},
        {"topic": "left-alone"},
    ]
    (path := tmp_path / "home.yaml").write_text(
        yaml.safe_dump({"discover": True, "alerts": {"receivers": receivers}})
    )
    result = run_eitestd("test-alert", "--config", path)
    assert result.stdout.splitlines() == [
        "broken: not sent: HTTP status 404; check the URL and the credentials",
        "apprise: sent",
        "webhook: sent",
        "alertmanager: sent",
    ]
    assert (result.returncode, result.stderr) == (1, "1 receiver did not take the test alert\n")
    assert ntfy.messages[0]["title"] == hook.messages[0]["summary"] == "Test alert from eitestd"
    assert hook.messages[0]["test"] is True
    assert manager.messages[0][0]["labels"]["alertname"] == "EitestTestAlert"


def test_short_waits_of_the_daemon_are_no_news_and_one_that_is_over_is_told_as_over(running, monkeypatch):
    ntfy = running(Ntfy())
    instance = Instance({"apprise": ntfy_url(ntfy)})

    def queued_after(minutes, waiting_for):
        monkeypatch.setattr(own_news, "time", SimpleNamespace(monotonic=lambda: 60.0 * minutes))
        instance.delivery.own_news.update(waiting_for)
        return Metrics(generate_latest(instance.delivery).decode()).value("eitest_alerts_queued")

    story = {0: "MQTT", 9: "MQTT", 10: None, 11: "MQTT", 20: "MQTT", 21: "MQTT", 22: None}
    assert [queued_after(*each) for each in story.items()] == [0, 0, 0, 0, 0, 1, 1]
    running(instance)
    wait_for(lambda: instance.metric("alerts_queued") == 0)
    assert [each["title"] for each in ntfy.messages] == ["eitestd is reading again"]
