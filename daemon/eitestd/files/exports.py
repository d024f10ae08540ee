"""The tables that Home Assistant and InfluxDB export. Streams get the names that they have on Kafka."""

from functools import partial

import polars as pl

from eitestd.files.shape import Field, Shape
from eitestd.files.table import Table, is_unnamed
from eitestd.formats.message import SITE_KEYS
from eitestd.formats.tagged import stream_name

_FLUX_BOOKKEEPING = ("result", "table", "_start", "_stop")


def home_assistant_shape(table: Table) -> Shape | None:
    """A history download: a row for each change of an entity's state, with a column for some attributes."""
    entity, state = table.column_named("entity_id"), table.column_named("state")
    if not (entity and state):
        return None
    site = table.column_named("site")
    rest = table.without(entity, state, site, *map(table.column_named, ("last_changed", "last_updated")))
    fields = [Field(state, (entity,), str, empty_is_gap=True)]
    fields += [Field(name, (entity,), partial(_attribute_name, name)) for name in rest.cells]
    return Shape(site, fields, change_only=True)


def influxdb_shape(table: Table, time: str) -> Shape | None:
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
