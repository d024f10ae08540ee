"""Inputs that broke other systems, from the producer's bytes to the engine's episodes."""

import json

import numpy as np
import pytest

from eitestd.config.monitors import Monitor
from eitestd.engine.offline import scan
from tests.support.producers import home_assistant_state
from tests.support.records import TIME_US, decode, example_config, example_input, records

TIME_S = TIME_US // 10**6


def episodes_of(decoded, **monitor):
    """The events' minutes, and the values at lags 0..K after each."""
    (scanned,), _ = scan([Monitor(**{"name": "m", "max_lag": 3, **monitor})], [decoded.batch])
    return ((scanned.event_times_us - TIME_US) // (60 * 10**6)).tolist(), scanned.episodes[:, 1:, 0]


def from_home_assistant(*states):
    """Each state is its minute, its entity and itself."""
    messages = (home_assistant_state(entity, state, TIME_S + 60 * at) for at, entity, state in sorted(states))
    return decode(records(*(json.dumps(message).encode() for message in messages)), format="home_assistant")


def test_a_door_that_repeats_open_with_each_battery_report_opens_once():
    # minute   0     10    20    30    40    50
    # contact  true  false false false true  true
    given = []
    for n, contact in enumerate([True, False, False, False, True, True]):
        message = {
            "contact": contact,
            "battery": 99 - n,
            "temperature": 20,
            "last_seen": (TIME_S + 600 * n) * 1_000,
        }
        given += records(json.dumps(message).encode(), key=b"zigbee2mqtt/front_door")
    monitor = example_config("zigbee2mqtt")["monitors"][0]
    assert episodes_of(decode(given, **example_input("zigbee2mqtt")), **monitor)[0] == [10]


def test_zero_watts_once_then_eight_silent_hours_is_held_so_the_onset_is_an_event():
    washer = [(0, "sensor.washer", "0"), (480, "sensor.washer", "900"), (490, "sensor.washer", "0")]
    decoded = from_home_assistant(*washer, (0, "sensor.hall", "20"), (482, "sensor.hall", "21"))
    event = {"stream": "sensor.washer", "above": 10, "quiet_for": "60m"}
    minutes, values = episodes_of(decoded, event=event, streams="sensor.hall")
    assert (minutes, values.tolist()) == ([480], [[20, 20, 21, 21]])


@pytest.mark.parametrize("states", [("212.4", "unavailable", "0", "212.5"), ("212.4", "0", "0.1", "0.1")])
def test_a_counter_that_drops_out_or_resets_makes_no_spike(states):
    meter = [(minute, "sensor.energy", state) for minute, state in enumerate(("212.3", *states))]
    door = [(minute, "binary_sensor.door", state) for minute, state in ((0, "off"), (1, "on"), (9, "off"))]
    event = {"stream": "binary_sensor.door", "to": "on"}
    _, rates = episodes_of(
        from_home_assistant(*meter, *door), event=event, streams="sensor.*", counters="*.energy"
    )
    assert np.nanmin(rates) >= 0
    assert np.nanmax(rates) == pytest.approx(0.1 / 60)
