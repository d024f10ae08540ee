"""What a table's columns mean: wide, long or events."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eitestd.batch import DEFAULT_SITE, Batch
from eitestd.inputs.files.recording import time_order
from eitestd.inputs.files.table import Table, distinct
from eitestd.inputs.files.time_cells import NO_TIME, read_times
from eitestd.inputs.files.value_cells import read_values


def read_table(table: Table) -> list[Batch]:
    """The table's readings and events, as parts of a recording."""
    time = table.column_named("time")
    if time is None:
        raise table.error(f"no column is named time; the header has {', '.join(table.cells.columns)}")
    if len(table.cells.columns) == 1:
        raise table.error("there is only a time column; add a column for each stream, or one named event")
    times_us = read_times(table, time)
    order = time_order(times_us)
    table, times_us = table.take(order), times_us[order]
    timed = slice(np.count_nonzero(times_us == NO_TIME), None)
    table, times_us = table.take(timed), times_us[timed]
    parts = list(_parts(table, times_us, time)) if len(table) else []
    table.file.settle_drops(len(table))
    return parts


def _parts(table: Table, times_us: NDArray[np.int64], time: str) -> Iterator[Batch]:
    site, stream, value, event = map(table.column_named, ("site", "stream", "value", "event"))
    sites, site_ids = [DEFAULT_SITE], np.zeros(len(table), dtype=np.int32)
    if site:
        names, site_ids = distinct(table.cells[site])
        sites = [name or DEFAULT_SITE for name in names]
    if event and _is_indicator(table.cells[event]):
        event = None

    def named_by(column: str, is_event: bool, cells: pl.Series) -> Batch:
        names, name_ids = distinct(table.cells[column])
        pairs, source_ids = np.unique(site_ids.astype(np.int64) * len(names) + name_ids, return_inverse=True)
        sources = [(sites[i // len(names)], names[i % len(names)] or "", is_event) for i in pairs.tolist()]
        batch = Batch(sources, source_ids.astype(np.int32), times_us, *read_values(cells))
        return _where_filled(batch, table.cells[column])

    if event:
        yield named_by(event, True, pl.repeat(None, len(table), dtype=pl.String, eager=True))
    if stream and value:
        naming = [stream, event] if event else [stream]
        nameless = table.cells[naming].select(pl.all_horizontal(pl.all().is_null())).to_series().arg_true()
        if len(nameless):
            table.file.drop("no_name", "the row names no stream", table.lines[nameless].min(), len(nameless))
        yield named_by(stream, False, table.cells[value])
        return
    if stream:
        raise table.error("there is a stream column but none named value; a long table needs both")
    for cells in table.cells:
        if cells.name not in (time, site, event):
            sources = [(name, cells.name, False) for name in sites]
            yield _where_filled(Batch(sources, site_ids, times_us, *read_values(cells)), cells)


def _is_indicator(cells: pl.Series) -> bool:
    """Whether a column named `event` is a 0/1 stream and not names of events."""
    is_no = cells.str.contains(r"(?i)^(0(\.0+)?|false)$")
    return is_no.any() and (is_no | cells.str.contains(r"(?i)^(1(\.0+)?|true)$")).all()


def _where_filled(batch: Batch, cells: pl.Series) -> Batch:
    """An empty cell is no reading at all, unlike a gap, which ends a held value."""
    return batch.take(cells.is_not_null().to_numpy()) if cells.has_nulls() else batch
