import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from eitestd.config.inputs import Input
from eitestd.config.limits import Limits
from eitestd.formats import native
from eitestd.formats.decoding import InputDecoder
from tests.support.records import RECORD_TIME_MS, records, rows

TIME_US = 1_773_480_600_000_000  # 2026-03-14T09:30:00Z
GOOD = b'{"site":"home-1","stream":"whole_house","time":"2026-03-14T09:30:00Z","value":1123}'
GOOD_ROW = ("home-1", "whole_house", False, TIME_US, 1123.0, None)


def test_readings_and_events_keep_their_order():
    decoded = native.decode(records(GOOD, b'{"site":"home-1","event":"washer","time":1773480605}', GOOD))
    event = ("home-1", "washer", True, TIME_US + 5_000_000, None, None)
    assert rows(decoded.batch) == [GOOD_ROW, event, GOOD_ROW]


def test_site_and_time_have_defaults():
    decoded = native.decode(records(b'{"stream":"s","value":1}'))
    assert rows(decoded.batch) == [("default", "s", False, RECORD_TIME_MS * 1_000, 1.0, None)]


@pytest.mark.parametrize(
    "time",
    [
        "2026-03-14T09:30:00Z",
        "2026-03-14T10:30:00+01:00",
        "2026-03-14 09:30:00.000000000Z",
        "2026-03-14T09:30",
        "1773480600",
        1773480600,
        1773480600.0,
        1773480600_000,
        1773480600_000_000,
        1773480600_000_000_000,
    ],
)
def test_every_way_of_writing_a_time(time):
    message = json.dumps({"event": "e", "time": time}).encode()
    assert native.decode(records(message, timestamp=0)).batch.times_us.tolist() == [TIME_US]


@pytest.mark.parametrize(
    ("value", "number", "text"),
    [
        (b'" 21.5"', 21.5, None),
        (b"true", 1.0, "true"),
        (b'"OFF"', 0.0, "OFF"),
        (b'"heat"', None, "heat"),
        (b'"cut \\ud83d"', None, "cut ?"),
        (b'[["hub", 7], ["hub", "lamp", 0.5]]', None, '[["hub",7],["hub","lamp"]]'),
        (b'{"links": [{"source": "a", "target": "b"}]}', None, '[["a","b"]]'),
        (b"[]", None, "[]"),
        *[
            (gap, None, None)
            for gap in (b"null", b"NaN", b"-Infinity", b"1e999", b'"unavailable"', b'"+Inf"')
        ],
    ],
)
def test_values(value, number, text):
    decoded = native.decode(records(b'{"stream":"s","value":%s}' % value))
    assert [row[4:] for row in rows(decoded.batch)] == [(number, text)]


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (None, "null"),
        (b"null", "null"),
        (b"", "empty"),
        (b"\xff\xfe", "malformed"),
        (b"[1]", "malformed"),
        pytest.param(b'{"x":' + b"[" * 100_000, "too_deep", id="deep"),
        (b'{"stream":"\\ud800","value":1}', "malformed"),
        (b'{"value":1}', "malformed"),
        (b'{"stream":"","value":1}', "malformed"),
        (b'{"stream":"s","event":"e","value":1}', "malformed"),
        (b'{"stream":"s"}', "bad_value"),
        (b'{"stream":"s","value":[1,2]}', "bad_value"),
        (b'{"stream":"s","value":1,"time":"noon"}', "bad_time"),
        (b'{"stream":"s","value":1,"time":true}', "bad_time"),
        (b'{"stream":"s","value":1,"time":1e300}', "bad_time"),
        (b'{"stream":"s","value":1,"time":"0001-01-01T00:00:00+01:00"}', "bad_time"),
    ],
)
def test_a_bad_message_is_rejected_alone(message, reason):
    decoded = native.decode(records(GOOD, message, GOOD))
    assert [(reject.record.offset, reject.reason) for reject in decoded.rejects] == [(1, reason)]
    assert rows(decoded.batch) == [GOOD_ROW, GOOD_ROW]


def test_large_and_future_messages_are_rejected_with_their_own_offsets():
    decoder = InputDecoder(Input(topic="t"), Limits(message_bytes=100, clock_ahead="1m"))
    ahead = [b'{"event":"e","time":%d}' % (TIME_US + ahead_us) for ahead_us in (60_000_000, 60_000_001)]
    decoded = decoder.decode(records(GOOD + b" " * 50, None, *ahead, GOOD), now_us=TIME_US)
    rejected = [(reject.record.offset, reject.reason) for reject in decoded.rejects]
    assert rejected == [(0, "too_large"), (1, "null"), (3, "future")]
    assert decoded.batch.times_us.tolist() == [TIME_US + 60_000_000, TIME_US]
    assert decoded.origins.tolist() == [2, 4]


@pytest.mark.parametrize(("depth", "reasons"), [(64, []), (65, ["too_deep"])])
def test_nesting_is_limited_even_in_a_key_that_is_not_read(depth, reasons):
    message = b'{"stream":"s","value":1,"x":%s}' % (b"[" * (depth - 1) + b"]" * (depth - 1))
    assert [reject.reason for reject in native.decode(records(GOOD, message)).rejects] == reasons


def test_the_input_gives_site_and_zone_to_messages_that_have_none():
    decoder = InputDecoder(Input(topic="t", site="cabin", timezone="America/New_York"), Limits())
    decoded = decoder.decode(records(b'{"event":"e","time":"2026-03-14T05:30:00"}', GOOD), TIME_US)
    assert rows(decoded.batch) == [("cabin", "e", True, TIME_US, None, None), GOOD_ROW]


@given(st.integers(0, len(GOOD)), st.integers(0, 12), st.binary(max_size=4) | st.text().map(str.encode))
def test_a_mutated_message_is_read_or_rejected(at, cut, inserted):
    decoded = native.decode(records(GOOD[:at] + inserted + GOOD[at + cut :]))
    assert len(decoded.batch) + len(decoded.rejects) == 1
