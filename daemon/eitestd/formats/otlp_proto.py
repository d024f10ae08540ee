"""OTLP metrics in protobuf, the default of the collector's Kafka exporter."""

from google.protobuf.message import DecodeError
from opentelemetry.proto.metrics.v1.metrics_pb2 import MetricsData

from eitestd.config.inputs import Input
from eitestd.formats.base import Read, Record, RowSink, Unreadable, body_of
from eitestd.formats.otlp import Otlp


def reader(input_: Input) -> Read:
    otlp = Otlp(input_)

    def read(record: Record, rows: RowSink) -> None:
        try:
            request = MetricsData.FromString(body_of(record))
        except (DecodeError, UnicodeDecodeError) as error:
            raise Unreadable("malformed", f"not OTLP metrics in protobuf: {error}") from None
        otlp.read(request, record, rows)

    return read
