import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from eitestd.model.results import Change, PairKey, PairResult, State, TrailPoint
from eitestd.model.times import DAY, MINUTE
from eitestd.web.figures.comparison import Panel, chance_band, comparison_figure
from eitestd.web.figures.distribution import distribution_figure, share_figure
from eitestd.web.figures.heat_maps import pairwise_figure, raster_figure
from eitestd.web.figures.history import history_figure
from eitestd.web.figures.plot import stylesheet
from eitestd.web.figures.pooling import drawable
from tests.support.figures import parse, plots, text_of, with_class

nan = np.nan


def every_figure(episodes, placebos):
    times_us = DAY * np.arange(len(episodes))
    return [
        distribution_figure(episodes, MINUTE, placebos),
        share_figure(episodes, ["a"], MINUTE, placebos),
        raster_figure(drawable(episodes), times_us, MINUTE, len(episodes) // 2),
        raster_figure(drawable(episodes), times_us, MINUTE, is_signed=True),
        comparison_figure([Panel("", "All", "", drawable(episodes))], drawable(placebos), MINUTE, ""),
    ]


def test_boxes_whiskers_and_outliers_are_tukeys():
    # lag 0: quartiles 3, 5 and 7, so 14 is past the fence at 13. Lag 1 is missing. Lag 2 is constant.
    episodes = np.array([[1, 2, 3, 4, 5, 6, 7, 8, 14], [nan] * 9, [14] * 9]).T
    placebos = np.tile(np.arange(5.0), (3, 1)).T
    (plot,) = plots(distribution_figure(episodes, MINUTE, placebos))

    near = {"abs": 0.02}
    assert [box[:, 1] for box in plot.shapes("box")] == [pytest.approx(y, **near) for y in ([3, 7], [14, 14])]
    assert [m.mean(axis=0) for m in plot.shapes("median")] == [
        pytest.approx(p, **near) for p in ([0, 5], [2, 14])
    ]
    at_lag_0 = [w[:, 1] for w in plot.shapes("whisker") if w[0, 0] < 1]
    assert at_lag_0 == [pytest.approx(ends, **near) for ends in ([1, 3], [7, 8])]
    assert np.vstack(plot.shapes("outlier")) == pytest.approx(np.array([[0, 14]]), **near)
    assert plot.shapes("placebo")[0][:, 1] == pytest.approx([1, 1, 1, 3, 3, 3], **near)


def test_one_glitch_does_not_flatten_the_boxes():
    episodes = np.random.default_rng(0).normal(size=(64, 30))
    episodes[3, 3] = 1e9
    figure = distribution_figure(episodes, MINUTE)
    assert max(map(float, plots(figure)[0].ticks("y"))) < 5
    assert "off the scale" in text_of(figure)


def test_the_rare_values_of_a_mostly_zero_stream_are_on_the_scale():
    episodes = np.zeros((64, 30))
    episodes[3, 7] = 900
    (plot,) = plots(distribution_figure(episodes, MINUTE))
    assert plot.shapes("outlier")[0][0] == pytest.approx([7, 900], rel=0.01)


def test_smaller_p_values_are_darker_and_untested_lags_are_blank():
    pairwise = [[nan, 0.5, 0.02], [0.5, nan, 0.0], [0.02, 0.0, nan]]
    (plot,) = plots(pairwise_figure(pairwise, None))
    assert plot.shades(3, 3)[::-1].tolist() == [[-1, 0, 1], [0, -1, 5], [1, 5, -1]]


def test_one_small_p_value_among_a_million_is_seen_and_the_noise_stays_pale():
    pairwise = np.random.default_rng(0).random((1_025, 1_025))
    pairwise[700, 20] = 1e-9
    figure = pairwise_figure(pairwise, None)
    (((left, bottom), (right, top)),) = plots(figure)[0].shapes("shade-5")
    assert left < 20 < right < left + 20
    assert bottom < 700 < top < bottom + 20
    assert "pools 15 by 15 lags" in text_of(figure)
    assert np.mean(plots(figure)[0].shades(69, 69) > 0) < 0.07


def test_shares_are_of_the_episodes_that_have_a_reading():
    codes = [[0, 0], [0, 1], [0, nan], [1, nan]]
    figure = share_figure(codes, ["<b>off", "heat"], MINUTE)
    heights = [abs(np.diff(bar[:, 1])[0]) for bar in plots(figure)[0].fractions("bar")]
    assert np.divide(heights, heights[0] + heights[2]) == pytest.approx([0.75, 0.5, 0.25, 0.5], abs=0.01)
    assert [name.text for name in with_class(parse(figure), "row-name")] == ["<b>off", "heat"]


def test_rare_categories_share_a_row():
    figure = share_figure(np.arange(40).reshape(20, 2), [f"mode {n}" for n in range(40)], MINUTE)
    assert [name.text for name in with_class(parse(figure), "row-name")][-2:] == ["mode 6", "33 others"]


def test_the_raster_has_the_newest_episode_at_the_bottom():
    episodes = np.array([[0, 9, 9], [0, 9, nan], [0, 0, 0], [0, 0, 0]])
    (plot,) = plots(raster_figure(episodes, DAY * np.arange(4), MINUTE, split=2))
    assert plot.shades(4, 3).tolist() == [[0, 5, 5], [0, 5, -1], [0, 0, 0], [0, 0, 0]]
    assert plot.fractions("divider")[0][:, 1].tolist() == [0.5, 0.5]
    assert list(plot.ticks("y")) == ["1 Jan", "2 Jan", "3 Jan", "4 Jan"]


def test_a_signed_raster_is_faint_at_zero_and_tells_a_fall_from_a_rise():
    (plot,) = plots(raster_figure(np.array([[-6.0, -3, 0, 3, 6]] * 2), np.arange(2), MINUTE, is_signed=True))
    assert plot.shades(2, 5)[0].tolist() == [10, 8, 0, 3, 5]


def test_panels_share_a_scale_and_say_where_they_leave_the_band():
    placebos = np.random.default_rng(0).normal(size=(200, 4))
    panels = [
        Panel("", "Earlier", "", np.tile([0.0, 5, 5, 0], (20, 1))),
        Panel("", "Recent", "", np.zeros((5, 4))),
    ]
    earlier, recent = plots(comparison_figure(panels, placebos, MINUTE, ""))
    assert earlier.ticks("y") == recent.ticks("y")
    assert earlier.shapes("average")[0][:, 1] == pytest.approx([0, 5, 5, 0], abs=0.01)
    assert "band at 2 of 4 lags" in earlier.element.find("svg").get("aria-label")
    assert "band at 0 of 4 lags" in recent.element.find("svg").get("aria-label")


@pytest.mark.parametrize("distribution", ["normal", "exponential"])
@pytest.mark.parametrize("size", [6, 200])
def test_chance_leaves_the_band_about_once_in_twenty(distribution, size):
    draw = getattr(np.random.default_rng(1), distribution)
    low, high = chance_band(draw(size=(150, 600)), np.full(600, size))
    means = draw(size=(size, 600)).mean(axis=0)
    assert 0.025 < np.mean((means < low) | (means > high)) < 0.085


def test_history_marks_each_transition_in_every_plot():
    # day       0  1  2  3  4  5  6  7  8
    # state     coupled     lost
    pair = PairResult(PairKey("m", "s", "t"), State.LOST, 4 * DAY, State.COUPLED, 9, 0, 8 * DAY)
    p_values = [0.0, 1e-200, None, 1e-100, 1e-50, 1e-9, 0.1, 1, 1]
    trail = [TrailPoint(day * DAY, p, 0.5 if day == 3 else 0) for day, p in enumerate(p_values)]
    changes = [Change(-DAY, State.WARMING, State.COUPLED), Change(4 * DAY, State.COUPLED, State.LOST)]
    strip, evidence, tests = plots(history_figure(pair, trail, changes))

    banners = [(each.find("text").text, each.get("x")) for each in with_class(strip.element, "banner")]
    assert banners == [("coupled", "0.00%"), ("lost", "50.00%")]
    for plot in (evidence, tests):
        assert [line[0, 0] for line in plot.fractions("transition")] == [0.5]
    assert [0.5, pytest.approx(evidence.ticks("y")["100%"], abs=0.001)] in evidence.fractions("trail")[
        0
    ].tolist()
    heights = [point[0, 1] for point in tests.fractions("point")]
    assert len(heights) == 8
    assert heights == sorted(heights, reverse=True)


@settings(max_examples=60)
@given(st.data(), st.integers(0, 10), st.integers(0, 10), st.integers(2, 4))
@pytest.mark.filterwarnings("error")
def test_any_floats_give_well_formed_figures(data, count, placebo_count, lags):
    episodes, placebos = (data.draw(arrays(np.float64, (n, lags))) for n in (count, placebo_count))
    for figure in every_figure(episodes, placebos):
        for element in parse(figure).iter():
            assert re.fullmatch(r"[MHVhz\d ]*", element.get("d", ""))
            assert not re.search(r"\b(nan|inf)\b", f"{element.text} {element.get('x')} {element.get('y')}")


def test_the_longest_episodes_stay_small_and_say_that_lags_are_pooled():
    random = np.random.default_rng(0)
    for figure in every_figure(random.poisson(3, (300, 1_025)), random.poisson(3, (100, 1_025))):
        assert len(figure) < 200_000
        assert "lags are drawn as one" in text_of(figure)


def test_every_mark_has_a_style():
    random = np.random.default_rng(0)
    figures = every_figure(random.poisson(3, (30, 9)), random.poisson(3, (30, 9)))
    classes = {name for f in figures for path in parse(f).iter("path") for name in path.get("class").split()}
    assert {"box", "cell", "average"} <= classes
    assert [name for name in classes if f".{name} " not in stylesheet()] == []
