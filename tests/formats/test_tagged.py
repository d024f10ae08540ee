"""The formats with tags: Telegraf's, Prometheus's and OpenTelemetry's."""

import json

import pytest
from google.protobuf import json_format
from hypothesis import given
from hypothesis import strategies as st
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from tests.support.records import TIME_US, decode, readings, reasons, records, rows

LINE = b"climate,building=b1,home=h1,room=hall,topic=tele/plug1 temperature=21.4"


@pytest.mark.parametrize(
    ("paths", "site", "stream"),
    [
        (None, "h1", "climate.temperature{building=b1,room=hall,topic=tele/plug1}"),
        ({"site": "building"}, "b1", "climate.temperature{home=h1,room=hall,topic=tele/plug1}"),
        ({"site": "{tags.building}/{home}"}, "b1/h1", "climate.temperature{room=hall,topic=tele/plug1}"),
        ({"stream": "{room}.{name}"}, "h1", "hall.climate.temperature"),
        ({"stream": "topic.1"}, "h1", "plug1.temperature"),
        ({"stream": "floor"}, "h1", "climate.temperature{building=b1,room=hall,topic=tele/plug1}"),
    ],
)
def test_tags_make_site_and_stream(paths, site, stream):
    assert [row[:2] for row in rows(decode(records(LINE), format="telegraf_influx", paths=paths).batch)] == [
        (site, stream)
    ]


def test_a_bad_line_costs_only_itself():
    body = b'# note x="\r\na value=1\r\n\nb value=\nc,size=5" value=3\nd text="two\nlines",value=4\n'
    decoded = decode(records(body), format="telegraf_influx")
    assert readings(decoded) == {"a": 1, 'c{size=5"}': 3, "d": 4, "d.text": "two\nlines"}
    assert reasons(decoded) == [(0, "malformed")]


def test_a_line_with_endless_tags_is_refused_and_one_with_a_long_text_is_read():
    tags = b",".join(b"t\\ %d=1" % n for n in range(20_000))
    decoded = decode(records(b"a,%s x=1" % tags, b'a x="%s"' % (b"y" * 100_000)), format="telegraf_influx")
    assert (reasons(decoded), list(readings(decoded))) == ([(0, "too_large")], ["a.x"])


@pytest.mark.parametrize("digits", [0, 3, 6, 9])
def test_line_protocol_of_any_precision(digits):
    line = b"a value=1 1773480601" + b"0" * digits
    assert decode(records(line), format="telegraf_influx").batch.times_us.tolist() == [TIME_US + 10**6]


NAMES = st.text('ab ,="é', min_size=1, max_size=5)


def escaped(text, signs):
    return "".join(f"\\{c}" if c in signs else c for c in text)


@given(
    st.lists(st.tuples(NAMES, NAMES, NAMES, NAMES, st.text('x ,="\\\n#', max_size=6)), min_size=1, max_size=3)
)
def test_what_telegraf_escapes_comes_back(points):
    lines = []
    for name, tag, value, field, text in points:
        tag, value, field = (escaped(part, " ,=") for part in (tag, value, field))
        quoted = escaped(text, '"\\')
        lines.append(f'{escaped(name, " ,")},{tag}={value} {field}="x{quoted}"\n')
    decoded = decode(records("".join(lines).encode()), format="telegraf_influx")
    expected = [(f"{name}.{field}{{{tag}={value}}}", f"x{text}") for name, tag, value, field, text in points]
    assert [(row[1], row[5]) for row in rows(decoded.batch)] == expected


def test_telegraf_json_with_nested_fields_and_a_time_format():
    metric = {"name": "m", "fields": {"a": {"b": 1}, "mesh": [[1, 2]]}, "timestamp": "2026-03-14T09:30:01Z"}
    assert rows(decode(records(json.dumps(metric).encode()), format="telegraf_json").batch) == [
        ("default", "m.a.b", False, TIME_US + 10**6, 1, None),
        ("default", "m.mesh", False, TIME_US + 10**6, None, "[[1,2]]"),
    ]


@pytest.mark.parametrize("format_", ["otlp_proto", "otlp_json"])
def test_every_kind_of_otlp_metric(format_):
    request = MetricsData()
    of_resource = request.resource_metrics.add()
    for key, text in {"service.name": "hub", "process.pid": "7", "k8s.pod.uid": "u"}.items():
        of_resource.resource.attributes.add(key=key).value.string_value = text
    add, at = of_resource.scope_metrics.add().metrics.add, {"time_unix_nano": TIME_US * 1_000}
    add(name="zero").gauge.data_points.add(as_double=0, **at).attributes.add(
        key="on"
    ).value.bool_value = False
    add(name="nan").gauge.data_points.add(as_double=float("nan"), **at)
    add(name="infinite").gauge.data_points.add(as_double=float("-inf"), **at)
    add(name="untimed").gauge.data_points.add(as_int=1)
    add(name="delta").sum.data_points.add(as_int=-(2**40), **at)
    add(name="h").histogram.data_points.add(count=2, sum=3.5, bucket_counts=[1, 1], **at)
    add(name="e").exponential_histogram.data_points.add(count=4, sum=1, flags=1, **at)
    add(name="s").summary.data_points.add(count=6, sum=7, **at)
    add(name="empty")
    as_json = json_format.MessageToJson(request, use_integers_for_enums=True).encode()
    given_ = records(request.SerializeToString() if format_ == "otlp_proto" else as_json)

    decoded = decode(given_, format=format_, paths={"site": "resource.process.pid"})

    values = {"nan": None, "infinite": None, "delta": -(2**40), "h.count": 2, "h.sum": 3.5}
    values |= {"e.count": None, "e.sum": None, "s.count": 6, "s.sum": 7}
    expected = {f"{name}{{service.name=hub}}": value for name, value in values.items()}
    assert readings(decoded) == {"zero{on=false,service.name=hub}": 0, **expected}
    assert {source[0] for source in decoded.batch.sources} == {"7"}
    assert reasons(decoded) == [(0, "clock_unset")]
