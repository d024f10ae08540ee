"""Tells a wide table from a long one and from a table of events."""

from functools import partial

import polars as pl

from eitestd.files.data_file import quoted
from eitestd.files.exports import home_assistant_shape, influxdb_shape
from eitestd.files.shape import Field, Shape
from eitestd.files.table import Table, is_unnamed
from eitestd.files.time_column import other_date_columns

_STREAM_COLUMNS = (
    "stream",
    "sensor",
    "sensor_id",
    "entity_id",
    "metric",
    "series",
    "variable",
    "channel",
    "name",
)
_VALUE_COLUMNS = ("value", "reading")


def find_shape(table: Table, time: str) -> Shape:
    rest = table.without(time)
    return home_assistant_shape(rest) or influxdb_shape(table, time) or _native_shape(rest)


def _native_shape(table: Table) -> Shape:
    site, event = table.column_named("site"), table.column_named("event")
    stream, value = table.column_named(*_STREAM_COLUMNS), table.column_named(*_VALUE_COLUMNS)
    if event and _is_indicator(table.cells[event]):
        event = None
    fields = [Field(None, (event,), str)] if event else []
    rest = table.without(site, event)
    if stream and value:
        fields.append(Field(value, (stream,), str, empty_is_gap=True))
        left_out = list(rest.without(stream, value).cells)
    elif table.column_named("stream"):
        raise table.error("there is a stream column but none named value; a long table needs both")
    else:
        left_out = other_date_columns(rest) + [column for column in rest.cells if is_unnamed(column)]
        fields += [Field(column, (), partial(str, column)) for column in rest.without(*left_out).cells]
    if left_out:
        table.file.note(f"these columns are left out: {quoted(', '.join(left_out))}", table.header_line)
    if not fields:
        table.file.note('has only times, and each is read as an event named "event"')
    return Shape(site, fields or [Field(None, (), lambda: "event")])


def _is_indicator(cells: pl.Series) -> bool:
    """Whether a column named `event` is a 0/1 stream and not names of events."""
    is_no = cells.str.contains(r"(?i)^(0([.,]0+)?|false)$")
    return is_no.any() and (is_no | cells.str.contains(r"(?i)^(1([.,]0+)?|true)$")).all()
