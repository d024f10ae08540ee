import json

import pytest

from eitestd.config.inputs import Input
from eitestd.config.monitors import Monitor
from eitestd.formats.hints import Hints
from tests.support.records import decode, records

METER, STARTED = {"stream": "meter", "value": 1}, {"event": "started"}


def feed(hints, *messages):
    given = records(*(m if isinstance(m, bytes | None) else json.dumps(m).encode() for m in messages))
    hints.observe(Input(topic="topic"), given, decode(given))
    return hints.sentences()


def hints_for(**monitor):
    return Hints([Monitor(**{"name": "m", "event": {"name": "started"}, **monitor})])


@pytest.mark.parametrize(
    ("monitor", "messages", "sentence"),
    [
        ({"sites": "h2"}, [METER], 'matches no site; sites read include "default"'),
        ({"streams": "metre*"}, [METER], 'matches no stream; streams read include "meter"'),
        ({}, [STARTED], "matches no stream; only events have been read"),
        ({}, [METER], 'has had no event "started" yet; no event has been read'),
        ({}, [METER, {"event": "Started"}], 'has had no event "started" yet; events read include "Started"'),
        ({"event": {"name": "meter"}}, [METER], 'waits for an event "meter", but that is a stream'),
        ({"event": {"stream": "started", "to": "on"}}, [METER, STARTED], 'waits for a stream "started", but'),
        ({"event": {"stream": "door", "to": "on"}}, [METER], 'has had no reading of "door" yet'),
        ({}, [METER | {"site": "h1"}, STARTED], 'has its event at site "default" and its streams at "h1"'),
    ],
)
def test_a_monitor_that_matches_nothing_is_told_what_was_read(monitor, messages, sentence):
    assert feed(hints_for(**monitor), *messages)["monitor m"].startswith(f"monitor m {sentence}")


def test_there_is_no_hint_before_any_message_nor_once_the_monitor_matches():
    hints = hints_for()
    assert hints.sentences() == {}
    assert list(feed(hints, METER)) == ["monitor m"]
    assert feed(hints, STARTED) == {}


def test_a_monitor_with_events_from_a_checkpoint_gets_no_hint():
    hints = hints_for()
    feed(hints, METER)
    assert hints.sentences(working={"m"}) == {}


def test_a_topic_that_is_all_rejected_gets_an_example_and_the_format_to_write():
    assert feed(hints_for(), b"climate,room=\x1b t=1\n", None) == {
        "topic topic": "every message on topic is rejected, such as partition 0 offset 0 (malformed: "
        "not JSON: Expecting value: line 1 column 1 (char 0); it looks like another format; write format: "
        "telegraf_influx): climate,room=\\x1b t=1"
    }


def test_a_topic_that_was_read_is_all_rejected_only_after_a_long_run():
    hints = hints_for()
    assert feed(hints, b"{oops", METER, STARTED, *[b"{oops"] * 99) == {}
    assert list(feed(hints, b"{oops")) == ["topic topic"]
    assert feed(hints, METER) == {}
