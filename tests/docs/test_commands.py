"""The commands of the README and the tutorial, run as they are written."""

import shlex

import pytest

from tests.docs.pages import README, blocks
from tests.support import REPOSITORY, free_port
from tests.support.daemon import EITESTD, Daemon, run_eitestd
from tests.support.environment import LOOPBACK, program
from tests.support.process import output_of

TUTORIAL = REPOSITORY / "docs" / "tutorial.md"


@pytest.fixture
def follow(kafka, running, tmp_path):
    """Follow a page, on the test's broker and port, up to `eitestd run`. Returns the daemon and its topic."""

    def follow(page):
        topic, port = kafka.create_topic(), free_port()
        (config,) = blocks(page, "yaml")
        config = config.replace("localhost:9092", kafka.bootstrap).replace(
            "topic: sensors", f"topic: {topic}"
        )
        (tmp_path / "home.yaml").write_text(f"{config}http:\n  listen: {LOOPBACK}:{port}\n")
        *commands, last = [
            shlex.split(line, comments=True) for block in blocks(page, "sh") for line in block.splitlines()
        ]
        for name, *arguments in commands:
            if name == "eitestd":
                done = run_eitestd(*arguments, cwd=tmp_path)
                assert done.returncode == 0, done.stderr
            elif name == "make":
                # This is `make test` already, and the install tests run the demo from a fresh environment.
                assert arguments[0] in output_of(program("make"), "--dry-run", *arguments, cwd=REPOSITORY)
            else:
                assert [name, *arguments] == ["pip", "install", "."]
        assert last[:2] == ["eitestd", "run"]
        return running(Daemon([EITESTD, *last[1:]], tmp_path / "run.log", port, cwd=tmp_path)), topic

    return follow


def test_readme_leads_to_a_daemon_that_reads_its_example_message(follow, kafka):
    daemon, topic = follow(README)
    message = blocks(README, "yaml")[0].partition("format: json}")[2].splitlines()[0].lstrip(" #")
    kafka.produce(topic, [message.encode()])
    daemon.wait_for(lambda: daemon.metrics().state(site="home-1", stream="washer") == "warming")


def test_tutorial_ends_with_the_verdicts_that_it_promises(follow, tmp_path):
    daemon, _topic = follow(TUTORIAL)
    daemon.wait_for(lambda: daemon.metrics().value("eitest_caught_up"))
    metrics = daemon.metrics()
    assert [metrics.state(stream=name) for name in ("Global_active_power", "Voltage")] == ["lost", "coupled"]
    assert metrics.total("eitest_transitions_total") == 0
    assert "Voltage" in (tmp_path / "laundry.html").read_text(encoding="utf-8")
