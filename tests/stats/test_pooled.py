import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from eitestd.stats.pooled import room_to_sort, sort_together


def check_sorts(values):
    count = len(values)
    room, places = room_to_sort(count + 3)
    room[:count], places[:count] = values, np.arange(count)
    ordered, places = sort_together(room, places, count)
    np.testing.assert_array_equal(places, np.argsort(values, kind="stable"))
    np.testing.assert_array_equal(ordered, values[places])


@given(st.lists(st.floats(allow_nan=False)))
def test_any_doubles_sort_as_in_numpy(values):
    check_sorts(np.array(values, dtype=float))


@pytest.mark.parametrize("offset", [1e6, -1e12])
def test_values_that_share_their_leading_digits(offset):
    check_sorts(np.append(offset + np.random.default_rng(0).normal(size=3000), 0))
