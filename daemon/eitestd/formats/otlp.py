"""OpenTelemetry's metrics, in either encoding."""

from collections.abc import Iterable, Iterator
from typing import Any

from eitestd.config.inputs import Input
from eitestd.formats.base import Record, RowSink, Unreadable
from eitestd.formats.tagged import Metrics, Tags
from eitestd.formats.timestamps import from_nanoseconds

_NO_RECORDED_VALUE = 1
_MOST_ATTRIBUTES = 128  # the default limit of OpenTelemetry's SDKs
_SCALARS = ("string_value", "bool_value", "int_value", "double_value")

# Resource attributes that describe the software, not what it measures. Many change with each restart or
# upgrade, and together they would be longer than a name may be.
_DESCRIPTIVE = (
    "telemetry.",
    "process.",
    "os.",
    "container.",
    "cloud.",
    "host.arch",
    "host.cpu.",
    "host.id",
    "host.image.",
    "host.ip",
    "host.mac",
    "host.type",
    "k8s.pod.uid",
    "k8s.pod.start_time",
    "service.version",
    "server.",
    "net.",
    "url.",
    "http.",
)


class Otlp:
    def __init__(self, input_: Input) -> None:
        self._metrics = Metrics(input_, "attributes", "resource")

    def read(self, request: Any, record: Record, rows: RowSink) -> None:
        """`request` is a MetricsData of protobuf's, or a look-alike."""

        def read_point(found: tuple[str, Any, bool, Tags, Tags]) -> None:
            name, point, is_number, resource, descriptive = found
            if not name:
                raise Unreadable("malformed", "an OTLP metric has no name")
            if not 0 <= point.time_unix_nano < 2**64:
                raise Unreadable("bad_time", "timeUnixNano is not a 64-bit number")
            tags = {**resource, **_tags(point.attributes, rows)}
            fields = _fields(point, is_number)
            time = from_nanoseconds(point.time_unix_nano)
            self._metrics.read(record, rows, name, tags, fields, time, descriptive)

        rows.read_parts(_points(request, rows), read_point)


def _points(request: Any, rows: RowSink) -> Iterator[tuple[str, Any, bool, Tags, Tags]]:
    for of_resource in request.resource_metrics:
        every = _tags(of_resource.resource.attributes, rows)
        descriptive = {key: value for key, value in every.items() if key.startswith(_DESCRIPTIVE)}
        resource = {key: value for key, value in every.items() if key not in descriptive}
        for of_scope in of_resource.scope_metrics:
            for metric in of_scope.metrics:
                if (kind := metric.WhichOneof("data")) is not None:
                    name = metric.name
                    for point in getattr(metric, kind).data_points:
                        yield name, point, kind in ("gauge", "sum"), resource, descriptive


def _fields(point: Any, is_number: bool) -> dict[str, object]:
    """A gauge or a sum is one stream. A histogram or a summary is two: its count and its sum."""
    fields: dict[str, object]
    if is_number:
        which = point.WhichOneof("value")
        fields = {"value": which and getattr(point, which)}
    else:
        fields = {"count": point.count, "sum": point.sum}
    return dict.fromkeys(fields) if point.flags & _NO_RECORDED_VALUE else fields


def _tags(attributes: Iterable[Any], rows: RowSink) -> Tags:
    # Cut to just over what a name may be, as a resource's attributes are copied for each of its points.
    tags, cut = {}, rows.name_length + 1
    for attribute in attributes:
        if (which := attribute.value.WhichOneof("value")) in _SCALARS:
            value = getattr(attribute.value, which)
            tags[attribute.key[:cut]] = str(value).lower() if isinstance(value, bool) else str(value)[:cut]
    if len(tags) > _MOST_ATTRIBUTES:
        raise Unreadable("too_large", f"a resource or a point has over {_MOST_ATTRIBUTES} attributes")
    return tags
