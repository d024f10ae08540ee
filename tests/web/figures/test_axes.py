import pytest
from hypothesis import given
from hypothesis import strategies as st

from eitestd.model.times import DAY, EARLIEST_US, HOUR, LATEST_US, MILLISECOND, MINUTE, SECOND
from eitestd.web.figures.plot import lag_axis, time_axis, value_axis


def labels(axis):
    return [tick.label for tick in axis.ticks]


@given(st.floats(-1e150, 1e150), st.floats(-1e150, 1e150))
def test_any_range_gets_a_few_short_labels_that_differ(one, other):
    axis = value_axis(min(one, other), max(one, other))
    assert axis.start < min(one, other) <= max(one, other) < axis.end
    assert 2 <= len(set(labels(axis))) == len(axis.ticks) <= 8
    assert max(map(len, labels(axis))) <= 13


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (0, 1, ["0", "0.2", "0.4", "0.6", "0.8", "1"]),
        (-10, 2_400, ["0", "500", "1,000", "1,500", "2,000"]),
        (239.9, 240.3, ["239.9", "240", "240.1", "240.2", "240.3"]),
        (0, 0, ["-1", "-0.5", "0", "0.5", "1"]),
    ],
)
def test_labels_are_round(low, high, expected):
    assert labels(value_axis(low, high)) == expected


def test_a_running_total_is_labelled_from_a_base():
    axis = value_axis(123_456_780, 123_456_784, "reading")
    assert (axis.title, labels(axis)) == ("reading, above 123456780", ["+0", "+1", "+2", "+3", "+4"])


@pytest.mark.parametrize(
    ("max_lag", "step_us", "unit", "last_label", "its_lag"),
    [
        (60, MINUTE, "minutes", "60", 60),
        (7, DAY, "days", "6", 6),
        (1_024, MINUTE, "hours", "15", 900),
        (32, 250 * MILLISECOND, "seconds", "8", 32),
        (1, None, "steps", "1", 1),
    ],
)
def test_lags_are_labelled_in_time(max_lag, step_us, unit, last_label, its_lag):
    axis = lag_axis(max_lag + 1, step_us)
    assert axis.title == f"{unit} after the event"
    assert axis.ticks[-1] == (pytest.approx(its_lag), last_label)


def test_times_are_as_exact_as_their_span_needs():
    assert labels(time_axis(HOUR, HOUR + 50 * SECOND)) == ["01:00:00", "01:00:15", "01:00:30", "01:00:45"]
    assert labels(time_axis(HOUR, 26 * HOUR)) == ["06:00", "12:00", "18:00", "2 Jan"]
    assert labels(time_axis(0, 20 * DAY)) == ["1 Jan", "5 Jan", "9 Jan", "13 Jan", "17 Jan", "21 Jan"]
    assert 2 <= len(time_axis(EARLIEST_US, LATEST_US).ticks) <= 6
