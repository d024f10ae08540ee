from dataclasses import replace

import numpy as np
import pytest

from eitestd.config.monitors import VerdictRule
from eitestd.model.results import Change, PairKey, State, TrailPoint
from eitestd.web.figures.pooling import mean
from eitestd.web.page.pair_figures import Component, PairFigures, series_of, split_episodes, viewed
from tests.support.figures import plots
from tests.support.page import EVENTS, HTML_NAME, SWAP_EVENT, simulated_engine


def detail_of(monitor, stream):
    return simulated_engine().detail(PairKey(monitor, "home", stream))


def with_past(evidence, *changes):
    """Event n is at time 10n, and its episode ends at 10n + 5."""
    return replace(
        detail_of("laundry", "meter"),
        event_times_us=10 * np.arange(len(evidence)),
        trail=[TrailPoint(10 * n + 5, None, int(digit) / 10) for n, digit in enumerate(evidence)],
        changes=[Change(10 * n + 5, State(before), State(after)) for n, before, after in changes],
    )


def test_recent_events_begin_with_the_run_that_decided_the_verdict():
    # event      0123456789012345
    # state      coupled   lost
    evidence = "0020003579000100"
    lost = (10, "coupled", "lost")
    assert split_episodes(with_past(evidence, lost)) == (6, True)
    silence = (12, "lost", "stale"), (13, "stale", "lost")
    assert split_episodes(with_past(evidence, lost, *silence)) == (6, True)


def test_otherwise_they_are_the_newest_quarter_or_all():
    assert split_episodes(with_past("0" * 16)) == (12, False)
    assert split_episodes(with_past("0590" + "0" * 12, (3, "coupled", "lost"))) == (12, False)
    assert split_episodes(with_past("00000")) == (0, False)


def test_a_loss_that_has_left_the_window_is_shown_by_its_history():
    detail = detail_of("laundry", "swapped")
    later = replace(detail, event_times_us=detail.event_times_us[-12:], episodes=detail.episodes[-12:])
    assert (PairFigures(detail).is_change_past, PairFigures(later).is_change_past) == (False, True)


def test_the_p_value_rule_has_no_evidence_to_show():
    detail = detail_of("laundry", "swapped")
    monitor = detail.monitor.model_copy(update={"verdict": VerdictRule(rule="p_value")})
    figures = PairFigures(replace(detail, monitor=monitor))
    assert "evidence" in PairFigures(detail).history()
    assert "evidence" not in figures.history()
    assert not figures.split.is_at_change


def test_the_swapped_meter_responds_earlier_and_not_recently():
    figures = PairFigures(detail_of("laundry", "swapped"))
    earlier, recent = (plot.shapes("average")[0][:, 1] for plot in plots(figures.comparison()))
    assert len(figures.detail.episodes) - figures.split.first_recent == pytest.approx(
        EVENTS - SWAP_EVENT, abs=2
    )
    assert earlier == pytest.approx([0, 0, 5, 5, 5, 0, 0, 0, 0], abs=0.8)
    assert recent == pytest.approx([0] * 9, abs=0.8)


@pytest.mark.parametrize(
    ("monitor", "stream", "part"),
    [
        ("climate", "noise+meter", "meter"),
        ("modes", "mode", HTML_NAME),
        ("logs", "log", ""),
        ("mesh", "links", ""),
    ],
)
def test_every_kind_is_drawn_so_that_its_impact_shows(monitor, stream, part):
    series = series_of(detail_of(monitor, stream), "no such part")
    assert series.part == part
    assert sorted(np.argsort(mean(series.episodes[:, 1:]))[-3:]) == [2, 3, 4]


def test_a_chosen_component_is_the_one_drawn():
    series = series_of(detail_of("climate", "noise+meter"), "noise")
    np.testing.assert_array_equal(series.episodes, detail_of("laundry", "noise").episodes[:, :, 0])


@pytest.mark.parametrize(
    ("view", "expected"),
    [("level", [[7, 4], [3, 5]]), ("change", [[2, -1], [0, 2]]), ("spread", [[2, 3], [np.nan, 2]])],
)
def test_views(view, expected):
    episodes = np.array([[5, 7, 4], [np.nan, 3, 5]])
    _, shown, placebos = viewed(Component("", episodes, episodes), view)
    np.testing.assert_array_equal(shown, expected)
    np.testing.assert_array_equal(placebos, expected)
