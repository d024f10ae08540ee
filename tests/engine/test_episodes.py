import pytest

from eitestd.engine import Engine
from tests.engine.scenario import batch, episodes, monitor, replay, timeline

_ = None


def test_next_event_cuts_an_episode_short():
    engine, _transitions = replay(
        timeline(
            e="E  .  .  E  .  .  .  .",
            x="10 11 12 13 14 15 16 17",
        )
    )
    assert episodes(engine) == {0: [10, 11, 12, _], 3: [13, 14, 15, 16]}


def test_missing_step_is_left_out_and_not_zero():
    engine, _transitions = replay(
        timeline(
            e=". E . . . .",
            x="1 2 . ? 5 6",
        )
    )
    assert episodes(engine) == {1: [2, _, _, 5]}


def test_episode_is_open_until_its_last_step_closes_or_the_input_ends():
    engine = Engine([monitor()])
    rows = timeline(
        e="E . . . . E .",
        x="1 2 3 4 5 6 7",
    )
    engine.ingest(batch(rows))
    engine.advance()
    assert list(episodes(engine)) == [0]
    engine.finish()
    assert episodes(engine) == {0: [1, 2, 3, 4], 5: [6, 7, _, _]}


def test_window_keeps_the_newest_episodes():
    rows = timeline(
        e="E . E . E . E .",
        x="1 2 3 4 5 6 7 8",
    )
    assert list(episodes(replay(rows, window={"events": 2})[0])) == [4, 6]
    assert list(episodes(replay(rows, window={"max_age": "6s"})[0])) == [2, 4, 6]


@pytest.mark.parametrize(
    ("aggregate", "value"), [("mean", 3), ("last", 2), ("sum", 9), ("min", 1), ("max", 6), ("count", 3)]
)
def test_step_value_is_the_aggregate_of_its_readings(aggregate, value):
    rows = [("e", 0.5, None), ("x", 0.0, 1), ("x", 0.9, 2), ("x", 0.4, 6), ("x", 1.0, 50)]
    engine, _transitions = replay(rows, aggregate=aggregate, lateness="1s")
    assert episodes(engine)[0][0] == pytest.approx(value)


@pytest.mark.parametrize(
    ("hold", "lags"),
    [(False, [_, _, _, _, 7, _, _]), ("2s", [5, 5, _, _, 7, _, _]), (True, [5, 5, 5, 5, 7, _, _])],
)
def test_hold_carries_a_value_until_it_expires_or_a_gap_comes(hold, lags):
    rows = timeline(
        e=". E . . . . . . .",
        x="5 . . . . 7 ? . 1",
    )
    assert episodes(replay(rows, hold=hold, max_lag=6)[0]) == {1: lags}


def test_derived_event_needs_its_quiet_steps_present_and_at_or_below_the_level():
    rows = timeline(
        # too early   event     too soon  gap before  event
        x="0 9        1 1 9     0 9       0 . 9       0 0 2 2",
    )
    engine, _transitions = replay(rows, event={"stream": "x", "above": 1, "quiet_for": "2s"})
    assert list(episodes(engine)) == [4, 12]


def test_onset_after_eight_silent_hours_is_an_event_for_a_change_only_sensor():
    engine = Engine([monitor(event={"stream": "x", "above": 10, "quiet_for": "10m"})])
    engine.ingest(batch([("x", 0, 0), ("x", 8 * 3600, 900)], change_only=True))
    engine.finish()
    assert episodes(engine) == {8 * 3600: [900, _, _, _]}
