"""What a table's columns mean: it is wide, long, of events, or an export of Home Assistant or InfluxDB.

An export's streams get the names that they have on Kafka.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import polars as pl

from eitestd.files.data_file import quoted
from eitestd.files.table import DataTable, is_unnamed
from eitestd.files.time_column import other_date_columns
from eitestd.formats.documents import SITE_KEYS
from eitestd.formats.tagged import stream_name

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
_FLUX_BOOKKEEPING = ("result", "table", "_start", "_stop")


class Field(NamedTuple):
    """A column of readings, or the events of a table."""

    column: str | None
    """None for events, which have no values."""
    naming: tuple[str, ...]
    """The columns that say which stream or event a row belongs to."""
    name: Callable[..., str]
    """Makes the name from a row's cells in `naming`; an empty cell is ""."""
    empty_is_gap: bool = False
    """Otherwise an empty cell is no reading at all, which lets a held value go on."""


class Shape(NamedTuple):
    site: str | None
    fields: Sequence[Field]
    change_only: bool = False

    @property
    def keys(self) -> list[str]:
        """The columns that tell whose a row is."""
        naming = (column for field in self.fields for column in field.naming)
        return list(dict.fromkeys(filter(None, (self.site, *naming))))


def find_shape(table: DataTable, time: str) -> Shape:
    rest = table.without(time)
    return home_assistant_shape(rest) or influxdb_shape(table, time) or _native_shape(rest)


def _native_shape(table: DataTable) -> Shape:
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


def home_assistant_shape(table: DataTable) -> Shape | None:
    """A history download: a row for each change of an entity's state, with a column for some attributes."""
    entity, state = table.column_named("entity_id"), table.column_named("state")
    if not (entity and state):
        return None
    site = table.column_named("site")
    rest = table.without(entity, state, site, *map(table.column_named, ("last_changed", "last_updated")))
    fields = [Field(state, (entity,), str, empty_is_gap=True)]
    fields += [Field(name, (entity,), partial(_attribute_name, name)) for name in rest.cells]
    return Shape(site, fields, change_only=True)


def influxdb_shape(table: DataTable, time: str) -> Shape | None:
    """Flux's annotated CSV, pivoted or not, and what the version 1 client prints."""
    is_version_1 = (
        list(table.cells)[:2] == ["name", time]
        and table.cells["name"].n_unique() == 1
        and table.cells[time].str.contains("^[0-9]{19}$|Z$").all()
    )
    table = table.without(time)
    measurement = "name" if is_version_1 else table.column_named("_measurement")
    field, value = table.column_named("_field"), table.column_named("_value")
    if not (measurement or (field and value)):
        return None
    site = table.column_named(*SITE_KEYS)
    rest = table.without(measurement, field, value, site, *_FLUX_BOOKKEEPING).cells
    columns = [column for column in rest if not is_unnamed(column)]
    tags = [column for column in columns if value or _is_tag(rest[column])]
    naming = tuple(filter(None, (measurement, field, *tags)))

    def name(field_column: str, *cells: str) -> str:
        row = dict(zip(naming, cells, strict=True))
        parts = row.get(measurement or "", ""), row.get(field or "", field_column)
        metric, field_name = parts if parts[0] else (parts[1], "")
        return stream_name(metric, field_name, {tag: row[tag] for tag in tags if row[tag]})

    if value:
        return Shape(site, [Field(value, naming, partial(name, ""), empty_is_gap=True)])
    return Shape(
        site, [Field(column, naming, partial(name, column)) for column in columns if column not in tags]
    )


def _attribute_name(attribute: str, entity: str) -> str:
    return entity and f"{entity}.{attribute}"


def _is_tag(cells: pl.Series) -> bool:
    """These exports do not tell tags from fields, but a tag is a word and a field seldom is."""
    is_value = cells.cast(pl.Float64, strict=False).is_not_null() | cells.is_in(["true", "false"])
    return not is_value.any()
