"""Telegraf's `json` serializer: one metric, or a batch of them under `metrics`."""

from functools import partial
from typing import Any

from eitestd.config.inputs import Input
from eitestd.formats.base import Read, Record, RowSink, Unreadable, name_of
from eitestd.formats.json_body import as_object, load_json
from eitestd.formats.plans import PlannedReader
from eitestd.formats.tagged import Metrics


def reader(input_: Input) -> Read:
    metrics = Metrics(input_, "tags")

    def read(record: Record, body: Any, rows: RowSink) -> None:
        read_metrics(metrics, record, rows, body.get("metrics", body) if isinstance(body, dict) else body)

    return PlannedReader(load_json, read, metrics.is_fixed, input_.paths)


def read_metrics(metrics: Metrics, record: Record, rows: RowSink, batch: object) -> None:
    rows.read_parts(batch if isinstance(batch, list) else [batch], partial(_read_one, metrics, record, rows))


def _read_one(metrics: Metrics, record: Record, rows: RowSink, item: object) -> None:
    metric = as_object(item, "a metric")
    if "name" not in metric or "fields" not in metric:
        raise Unreadable("malformed", 'a Telegraf metric needs "name" and "fields"')
    tags = {key: str(value) for key, value in as_object(metric.get("tags") or {}, '"tags"').items()}
    fields = as_object(metric["fields"], '"fields"')
    metrics.read(record, rows, name_of(metric["name"], '"name"'), tags, fields, metric.get("timestamp"))
