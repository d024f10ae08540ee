from concurrent.futures import ThreadPoolExecutor

import numpy as np

from eitestd import eitest
from eitestd.engine import Engine
from eitestd.model.results import State
from eitestd.model.times import SECOND
from tests.engine.scenario import batch, coupled_rows, episodes, monitor, replay, states, timeline


def test_coupling_appears_is_lost_and_comes_back():
    rows = coupled_rows(9_000, coupled={*range(1_500, 4_000), *range(7_000, 9_000)})
    _, transitions = replay(rows)
    assert states(transitions) == ["uncoupled", "coupled", "lost", "coupled"]
    times = [transition.time_us // SECOND for transition in transitions]
    assert times[0] < 1_500 < times[1] < 4_000 < times[2] < 7_000 < times[3]


def test_transition_is_dated_at_the_end_of_the_deciding_episode():
    rows = coupled_rows(2_000, coupled=range(2_000))
    _, transitions = replay(rows)
    episode_ends = {(second + 4) * SECOND for name, second, _ in rows if name == "e"}
    assert transitions[-1].after is State.COUPLED
    assert transitions[-1].time_us in episode_ends


def test_p_value_is_that_of_the_library_on_the_same_data():
    rows = coupled_rows(900, coupled=range(300))
    events = np.isin(np.arange(900), [second for name, second, _ in rows if name == "e"])
    expected = eitest(
        [value for name, _, value in rows if name == "x"], events, max_lag=3, test="ks", signal="both"
    )
    (result,) = replay(rows)[0].results()
    assert (result.p_value, result.events) == (expected.pvalue, expected.n_events)


def test_one_event_gives_no_p_value():
    (result,) = replay(timeline(e="E", x="1 2 3 4 5"))[0].results()
    assert (result.state, result.p_value, result.events) == (State.WARMING, None, 1)
    assert result.events_needed > 0


def test_stream_that_stops_has_its_last_episode_tested_then_is_stale_without_a_p_value():
    rows = coupled_rows(3_000, coupled=range(3_000))
    last_event = max(second for name, second, _ in rows if name == "e" and second < 2_500)
    rows = [row for row in rows if row[0] == "e" or row[1] <= last_event + 1]
    engine, transitions = replay(rows, stale_after="40s")
    assert states(transitions)[-2:] == ["coupled", "stale"]
    assert transitions[-1].time_us == (last_event + 2 + 40) * SECOND
    assert episodes(engine)[last_event][1] > 2
    assert engine.results()[0].p_value is None


def test_stream_that_comes_back_has_its_verdict_again():
    rows = coupled_rows(5_000, coupled=range(5_000))
    _, transitions = replay([row for row in rows if row[0] == "e" or not 2_000 < row[1] < 4_000])
    assert states(transitions)[-3:] == ["coupled", "stale", "coupled"]
    assert "lost" not in states(transitions)


def test_events_that_stop_are_no_loss_even_when_the_window_empties():
    rows = coupled_rows(6_000, coupled=range(6_000))
    holiday = [row for row in rows if row[0] == "x" or not 2_000 < row[1] < 5_000]
    _, transitions = replay(holiday, window={"max_age": "1000s"})
    assert states(transitions)[-1] == "coupled"
    assert "lost" not in states(transitions)


def test_stream_that_always_reports_seldom_stops_being_called_stale():
    _, transitions = replay([("x", 50 * i, 1.0) for i in range(100)])
    assert 0 < len(transitions) <= 4


def test_silent_site_goes_stale_as_it_would_have_in_a_replay():
    rows = coupled_rows(3_000, coupled=range(3_000))
    before, after = [row for row in rows if row[1] < 2_000], [row for row in rows if row[1] > 2_500]
    engine = Engine([monitor(lateness="5s")])
    engine.ingest(batch(before))
    transitions = engine.advance() + engine.notice_silence(100.0) + engine.notice_silence(390.0)
    assert states(transitions)[-1] == "coupled"
    transitions += engine.notice_silence(410.0) + engine.notice_silence(420.0)
    assert states(transitions)[-1] == "stale"
    engine.ingest(batch(after))
    assert transitions + engine.finish() == replay(before + after, lateness="5s")[1]


def test_stale_after_sets_how_long_a_whole_site_may_be_silent():
    engine = Engine([monitor(stale_after="20s")])
    engine.ingest(batch(timeline(x="1 2 3 4")))
    assert engine.advance() + engine.notice_silence(0.0) + engine.notice_silence(19.0) == []
    assert states(engine.notice_silence(22.0)) == ["stale"]


def test_gateway_that_was_cut_off_can_still_deliver_what_it_buffered():
    rows = coupled_rows(3_000, coupled=range(3_000))
    cut = next(i for i, row in enumerate(rows) if row[0] == "e" and row[1] > 2_000) - 1
    engine = Engine([monitor()])
    engine.ingest(batch(rows[:cut]))
    transitions = engine.advance() + engine.notice_silence(0.0) + engine.notice_silence(500.0)
    engine.ingest(batch(rows[cut:]))
    transitions += engine.finish()
    assert states(transitions)[-3:] == ["coupled", "stale", "coupled"]
    assert transitions[-2].time_us < transitions[-1].time_us
    assert episodes(engine) == episodes(replay(rows)[0])


def test_held_value_outlasts_hours_of_silence_but_not_a_site_that_is_gone():
    engine = Engine([monitor(hold=True)])
    engine.ingest(batch(timeline(x="1 2 3 4")))
    assert engine.advance() + engine.notice_silence(0.0) + engine.notice_silence(8 * 3_600.0) == []
    assert states(engine.notice_silence(25 * 3_600.0) + engine.notice_silence(26 * 3_600.0)) == ["stale"]


def test_pair_is_retested_when_its_window_changed_and_at_most_once_per_retest_every():
    engine = Engine([monitor(retest_every="10s")])
    rows = timeline(e="E . . . E . . . E . . . E . . . .", x="1 2 3 4 1 2 3 4 1 2 3 4 1 2 3 4 1")
    engine.ingest(batch(rows[:-4]))
    engine.advance()
    with ThreadPoolExecutor(2) as pool:
        assert engine.retest(0.0, pool.map) == 1
    engine.ingest(batch(rows[-4:]))
    engine.advance()
    assert [engine.retest(now_s) for now_s in (9.0, 10.0, 100.0)] == [0, 1, 0]
