"""JSON by paths, and the formats that are built on it."""

import base64
import json

import pytest

from eitestd.formats.base import RowSink, decode_each
from tests.support.producers import home_assistant_state
from tests.support.records import TIME_US, decode, readings, reasons, records, rows

TIME_S = TIME_US // 10**6


def as_json(*documents, **record):
    return records(*(json.dumps(document).encode() for document in documents), **record)


BODY = {"a": {"b.c": "dotted", "list": [{"id": 7}, "last"]}, "mqtt": "tele/plug1/SENSOR", "value": 1}


@pytest.mark.parametrize(
    ("path", "key", "name"),
    [
        ("a.b.c", None, "dotted"),
        ("a.list.0.id", None, "7"),
        ("$.a.list[-1]", None, "last"),
        ("mqtt.1", None, "plug1"),
        ("mqtt.1+", None, "plug1/SENSOR"),
        ("$key", b"0123", "0123"),
        ("$key.-1", b"homes/h1", "h1"),
        ("$key.home.id", b'{"home": {"id": "h1"}}', "h1"),
        ("$headers.mqtt.topic.0", None, "zigbee"),
        ("$topic", None, "topic"),
        ("{mqtt.1} in {$key}", b"hall", "plug1 in hall"),
    ],
)
def test_where_a_name_can_be(path, key, name):
    given = as_json(BODY, key=key, headers=[("mqtt.topic", b"zigbee/door")])
    assert readings(decode(given, paths={"stream": path, "value": "value"})) == {name: 1}


@pytest.mark.parametrize("path", ["nothing", "a", "a.list.2", "mqtt.3", "value.0", "$key", "$headers.x"])
@pytest.mark.parametrize("what", ["site", "stream"])
def test_a_message_without_the_name_that_paths_promise_is_rejected(what, path):
    (reject,) = decode(as_json(BODY), paths={what: path}).rejects
    assert (reject.reason, reject.detail) == ("no_name", f"the message has no name at paths.{what} ({path})")


def test_site_stands_in_for_a_missing_one():
    decoded = decode(as_json({"house": "h1", "w": 1}, {"w": 2}), paths={"site": "house"}, site="shed")
    assert [row[:2] for row in rows(decoded.batch)] == [("h1", "w"), ("shed", "w")]


PLUG = {
    "id": "plug",
    "ENERGY": {"Power": [5, 6], "Volt": "231"},
    "POWER": "ON",
    "mesh": [["a", "b"]],
    "lost": None,
}


@pytest.mark.parametrize(
    ("paths", "expected"),
    [
        ({"stream": "id", "value": "POWER"}, {"plug": "ON"}),
        ({"value": "POWER"}, {"POWER": "ON"}),
        ({"stream": "id", "value": "ENERGY"}, {"plug.Power.0": 5, "plug.Power.1": 6, "plug.Volt": 231}),
        ({"stream": "id", "value": ["ENERGY.Volt", "lost", "absent"]}, {"plug.Volt": 231, "plug.lost": None}),
        ({"stream": "id", "value": "mesh"}, {"plug": '[["a","b"]]'}),
        ({"stream": "id", "value": "$key"}, {"plug": 3.5}),
    ],
)
def test_which_fields_are_streams(paths, expected):
    assert readings(decode(as_json(PLUG, key=b"3.5"), paths=paths)) == expected


def test_with_no_value_path_every_field_but_names_and_time_is_a_stream():
    message = {"home": "h1", "device": "plug", "ts": TIME_S + 1, "value": 1, "wifi": {"rssi": -60}}
    assert rows(decode(as_json(message), paths={}).batch) == [
        ("h1", "plug", False, TIME_US + 10**6, 1, None),
        ("h1", "plug.wifi.rssi", False, TIME_US + 10**6, -60, None),
    ]


def test_every_usual_key_for_a_stream_is_part_of_its_name():
    given = as_json(*({"metric": name, "device": "plug", "value": 1} for name in ("power", "volts")))
    assert list(readings(decode(given, paths={}))) == ["plug.power", "plug.volts"]


def test_a_bare_payload_is_the_value():
    given = [records(body, key=b"home/" + key)[0] for key, body in ((b"t", b"21.4\n"), (b"door", b"ON"))]
    assert readings(decode(given, paths={"stream": "$key.1"})) == {"t": 21.4, "door": "ON"}


def test_bare_text_with_no_stream_is_not_taken_for_a_reading():
    decoded = decode(records(b"climate t=1", b"21.4"), paths={})
    assert (readings(decoded), reasons(decoded)) == ({"topic": 21.4}, [(0, "malformed")])


def test_items_of_a_list_are_read_one_by_one_and_a_bad_one_costs_only_itself():
    items = [
        {"sensor": "a", "value": 1},
        {"sensor": "b", "value": 2, "ts": "noon"},
        {"sensor": "c", "value": 3},
    ]
    for message, paths, site in (
        (items, {}, "default"),
        ({"site": "h1", "all": items}, {"each": "all"}, "h1"),
    ):
        decoded = decode(as_json(message), paths=paths)
        assert [(row[0], row[1], row[4]) for row in rows(decoded.batch)] == [(site, "a", 1), (site, "c", 3)]
        assert reasons(decoded) == [(0, "bad_time")]


@pytest.mark.parametrize(
    ("message", "reason", "row_count"),
    [
        ({"sensor": "x" * 500_000, "all": [1] * 100_000}, "name_too_long", 0),
        ({"x" * 500_000: [1] * 100_000}, "name_too_long", 0),
        ({"x" * 257: 1, "good": 1}, "name_too_long", 1),
        ({"\udc00": 1, "good": 1}, "malformed", 1),
        ({"all": [1] * 300_000}, "too_large", 100_000),
        ({"deep": json.loads("[" * 64 + "]" * 64)}, "too_deep", 0),
        ({"sensor": "a"}, "no_value", 0),
    ],
)
def test_limits(message, reason, row_count):
    decoded = decode(as_json(message), paths={})
    assert (reasons(decoded), len(decoded.batch)) == ([(0, reason)], row_count)


def test_a_fault_of_ours_costs_one_message():
    def read(record, rows):
        rows.add_reading("site", "stream", TIME_US, 1 / int(record.value))

    decoded = decode_each(records(b"0", b"2"), read, RowSink())
    assert (reasons(decoded), readings(decoded)) == ([(0, "internal_error")], {"stream": 0.5})


def test_home_assistant_attributes_can_be_streams_and_odd_ones_do_no_harm():
    state = home_assistant_state("climate.hall", "heat", TIME_S, now=19.5, nan=float("nan"), title="\ud83d")
    assert readings(decode(as_json(state), format="home_assistant")) == {"climate.hall": "heat"}
    decoded = decode(as_json(state), format="home_assistant", paths={"value": ["state", "attributes.now"]})
    assert readings(decoded) == {"climate.hall": "heat", "climate.hall.now": 19.5}


def test_a_home_assistant_press_is_an_event_and_its_repeat_after_a_restart_is_not():
    pressed = "2026-03-14T09:30:00.000+00:00"
    states = [
        ("unknown", TIME_S - 60),
        (pressed, TIME_S),
        ("unavailable", TIME_S + 60),
        (pressed, TIME_S + 90),
    ]
    given = as_json(*(home_assistant_state("event.bell", *state) for state in states))
    found = rows(decode(given, format="home_assistant").batch)
    assert [row[1:4] for row in found if row[2]] == [("event.bell", True, TIME_US)]


def test_connect_decimals_are_numbers_and_a_key_has_an_envelope_too():
    decimal = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "2"}}
    fields = [{"field": "cost", **decimal}, {"field": "photo", "type": "bytes"}]
    payload = {"cost": base64.b64encode(b"\xf7\xa4").decode(), "photo": "AAEC"}
    key = b'{"schema":{"type":"string"},"payload":"zigbee2mqtt/till"}'
    given = as_json({"schema": {"type": "struct", "fields": fields}, "payload": payload}, key=key)
    assert readings(decode(given, format="kafka_connect", paths={"stream": "$key.1"})) == {"till.cost": -21.4}


def test_connect_decimals_in_lists_and_maps_and_as_plain_numbers():
    decimal = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "1"}}
    schema = {"type": "map", "keys": {"type": "string"}, "values": {"type": "array", "items": decimal}}
    given = as_json({"schema": schema, "payload": {"a": ["Dw==", 2.5, None], "b": None}})
    assert readings(decode(given, format="kafka_connect")) == {"a.0": 1.5, "a.1": 2.5, "a.2": None, "b": None}


def test_connect_without_an_envelope_or_a_payload():
    given = as_json(
        {"sensor": "a", "value": 1}, {"schema": None, "payload": None}, {"schema": 1, "payload": 1}
    )
    decoded = decode(given, format="kafka_connect")
    assert (readings(decoded), reasons(decoded)) == ({"a": 1}, [(1, "null"), (2, "malformed")])


@pytest.mark.parametrize(
    ("data", "expected", "rejected"),
    [
        ({"data": 21.4}, {"t": 21.4}, []),
        ({"data_base64": base64.b64encode(b'{"c":1}').decode()}, {"t.c": 1}, []),
        ({"data": "open", "datacontenttype": "text/plain; charset=utf-8"}, {"t": "open"}, []),
        ({"data": "<a/>", "datacontenttype": "application/xml"}, {}, []),
        ({"data_base64": base64.b64encode(b"{oops").decode()}, {}, [(0, "malformed")]),
        ({"data": {"site": "s", "stream": "meter", "value": 2}}, {"meter": 2}, []),
    ],
)
def test_a_cloudevent_is_an_event_whatever_its_data(data, expected, rejected):
    decoded = decode(
        as_json({"specversion": "1.0", "source": "s", "type": "t", **data}), format="cloudevents"
    )
    assert rows(decoded.batch)[0] == ("s", "t", True, TIME_US, None, None)
    assert (readings(decoded), reasons(decoded)) == (expected, rejected)


def test_the_content_type_decides_the_mode_of_a_cloudevent():
    headers = [
        ("ce_type", b"outer"),
        ("ce_specversion", b"1.0"),
        ("content-type", b"Application/CloudEvents+json"),
    ]
    given = as_json({"specversion": "1.0", "source": "s", "type": "inner"}, headers=headers)
    assert [row[1] for row in rows(decode(given, format="cloudevents").batch)] == ["inner"]
