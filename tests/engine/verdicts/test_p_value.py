import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.verdicts_replay import alerts, new_monitor
from tests.engine.verdicts.recordings import lifted, noise, spaced


def test_state_follows_the_p_value_between_its_two_levels():
    rng = np.random.default_rng(0)
    events = spaced(rng, 140)
    verdict = {"rule": "p_value", "fire_below": 1e-4, "clear_above": 0.2}
    coupled, lost = alerts({"x": lifted(noise(rng, events), events[:60])}, events, verdict=verdict)["x"]
    assert coupled.transition.pair.p_value < 1e-4
    assert lost.transition.pair.p_value > 0.2
    assert 60 + 32 < lost.events <= 60 + 64


@pytest.mark.parametrize(
    ("verdict", "message"),
    [
        ({"fire_below": 0.01}, "fire_below has no effect on the sequential rule"),
        ({"rule": "p_value", "events_per_false_alarm": 50}, "has no effect on the p_value rule"),
        ({"rule": "p_value", "fire_below": 0.5}, "fire_below is over clear_above"),
    ],
)
def test_settings_that_cannot_work_are_refused(verdict, message):
    with pytest.raises(ValidationError, match=message):
        new_monitor(verdict=verdict)
