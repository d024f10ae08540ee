import pytest
from pydantic import ValidationError

from eitestd.engine import Engine
from tests.engine.scenario import batch, episodes, monitor, replay, timeline


def events_of(line, **rule):
    rows = timeline(source=line, x=" ".join("0" for _ in line.split()))
    engine, _ = replay(rows, event={"stream": "source", **rule}, streams="x")
    return list(episodes(engine))


def test_fall_below_a_level():
    #                 0 1 2 3 4 5 6 7
    assert events_of("1 5 5 1 1 5 ? 1", below=2) == [3]


@pytest.mark.parametrize(("jump", "events"), [(3, [2, 9]), (-3, [6])])
def test_jump_counts_once_for_a_ramp_and_never_across_a_gap(jump, events):
    #                 0 1 2 3 4 5  6 7 8 9
    assert events_of("0 1 5 9 9 10 0 . 9 12", jump=jump) == events


def test_doors_open_repeated_with_each_battery_report_is_one_event():
    #                 0      1    2    3    4      5
    assert events_of("closed open open OPEN closed open", to="open") == [1, 5]


def test_first_state_and_a_state_after_a_gap_are_no_change():
    #                 0  1           2  3   4
    assert events_of("on unavailable on off on", to="on") == [4]


def test_on_true_and_1_are_one_state():
    assert events_of("off on false true 0 1", to="on") == [1, 3, 5]


def test_from_narrows_a_change_of_state():
    #                 0    1    2    3
    assert events_of("cool heat idle heat", to="heat", **{"from": "idle"}) == [3]


def test_state_that_lasts_less_than_a_step_is_an_event():
    rows = [("door", 0, "off"), ("x", 0, 1), ("door", 1.2, "on"), ("door", 1.4, "off"), ("x", 2, 1)]
    assert list(episodes(replay(rows, event={"stream": "door", "to": "on"})[0])) == [1]


def test_debounce_makes_one_event_of_a_chattering_contact():
    #                 0   1  2   3  4   5  6   7   8   9
    assert events_of("off on off on off on off off off on", to="on", debounce="3s") == [1, 9]


def test_debounce_applies_to_sent_events_across_batches():
    engine = Engine([monitor(event={"name": "e", "debounce": "2s"})])
    for row in timeline(
        e="E . E . . E .",
        x="0 0 0 0 0 0 0",
    ):
        engine.ingest(batch([row]))
        engine.advance()
    engine.finish()
    assert list(episodes(engine)) == [0, 5]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"stream": "s"}, "needs a rule"),
        ({"stream": "s", "above": 1, "below": 0}, "above and below are separate rules"),
        ({"name": "e", "above": 1}, "takes no rule"),
        ({"stream": "s", "above": 1, "from": "off"}, "add to"),
        ({"stream": "s", "to": "on", "quiet_for": "1m"}, "write debounce"),
        ({"stream": "s", "jump": 0}, "every step"),
    ],
)
def test_rule_that_makes_no_sense_is_refused(rule, message):
    with pytest.raises(ValidationError, match=message):
        monitor(event=rule)
