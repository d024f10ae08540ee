"""prometheus-kafka-adapter: one sample a message. Its `json` and `avro-json` look alike."""

from typing import Any

from eitestd.config.inputs import Input
from eitestd.config.paths import Steps
from eitestd.formats.base import Read, Record, RowSink, Unreadable, name_of
from eitestd.formats.json_body import as_object, load_object
from eitestd.formats.plans import PlannedReader
from eitestd.formats.tagged import Metrics


def reader(input_: Input) -> Read:
    metrics = Metrics(input_, "labels")

    def read(record: Record, sample: dict[str, Any], rows: RowSink) -> None:
        if "name" not in sample or "value" not in sample:
            raise Unreadable("malformed", 'a sample of prometheus-kafka-adapter needs "name" and "value"')
        name = name_of(sample["name"], '"name"')
        given = as_object(sample.get("labels") or {}, '"labels"')
        labels = {key: str(value) for key, value in given.items() if key != "__name__"}
        fields = {"value": sample["value"]}
        metrics.read(record, rows, name, labels, fields, sample.get("timestamp"), {"__name__": name})

    def is_fixed(path: Steps) -> bool:
        return metrics.is_fixed(("fields", *path) if path[0] == "value" else path)

    return PlannedReader(load_object, read, is_fixed, input_.paths)
