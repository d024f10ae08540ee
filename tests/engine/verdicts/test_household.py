import numpy as np
import pytest

from benchmarks import verdicts
from benchmarks.common import household, laundry_events
from benchmarks.verdicts_replay import alerts

pytestmark = pytest.mark.usefixtures("shared")


def test_whole_house_meters_become_coupled_and_stay_so():
    streams = {name: household().streams[name] for name in verdicts.WHOLE_HOUSE}
    found = alerts(streams, np.flatnonzero(laundry_events()))
    assert [verdicts.states(found[name]) for name in streams] == [["coupled"]] * 4


def test_whole_house_power_is_found_and_its_swap_reported_within_a_few_events():
    faults = {"swapped": verdicts.swapped}
    found, lost, false_losses = verdicts.delays("Global_active_power", laundry_events(), faults)["swapped"]
    assert (found <= 12, lost <= 7, false_losses) == (True, True, 0)
