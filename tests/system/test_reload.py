"""Reloading the config of a running daemon."""

import signal

import yaml

from tests.support.homes import MONITOR, Home, config_for, logged, send, wait_for_p_values


def rewrite(daemon, **sections):
    daemon.config_path.write_text(yaml.safe_dump(yaml.safe_load(daemon.config_path.read_text()) | sections))


def test_a_reload_keeps_what_it_can_and_a_bad_config_changes_nothing(kafka, daemon):
    first, second = kafka.create_topic(), kafka.create_topic()
    home, other = Home.simulate("home"), Home.simulate("other")
    send(kafka, first, [home], Home.messages, slice(700))
    send(kafka, second, [other])
    spare = MONITOR | {"name": "spare"}
    eitestd = daemon(config_for(kafka, first, monitors=[MONITOR, spare], http={"enable_reload": True}))
    eitestd.wait_for(lambda: eitestd.metrics().state(monitor="spare", stream="meter") == "coupled")

    rewrite(eitestd, monitors=[MONITOR | {"step": "60"}])
    status, text = eitestd.post("/-/reload")
    assert (status, "monitors[0].step" in text) == (400, True)
    assert eitestd.metrics().value("eitest_problem", kind="reload") == 1
    assert eitestd.metrics().state(monitor="spare", stream="meter") == "coupled"

    rewrite(eitestd, monitors=[MONITOR, spare | {"step": "2m"}])
    assert eitestd.post("/-/reload") == (200, "reloaded\n")
    assert [line["monitor"] for line in logged(eitestd, "monitor reset")] == ["spare"]
    assert eitestd.metrics().value("eitest_problem", kind="reload") == 0
    assert eitestd.metrics().state(monitor="washer", stream="meter") == "coupled"

    rewrite(eitestd, monitors=[MONITOR], inputs=[{"topic": first}, {"topic": second}])
    eitestd.send_signal(signal.SIGHUP)
    send(kafka, first, [home], Home.messages, slice(700, None))
    wait_for_p_values([home, other], eitestd)

    rewrite(eitestd, state={"path": "elsewhere"})
    assert eitestd.post("/-/reload") == (400, "state: cannot change while running; restart eitestd\n")
