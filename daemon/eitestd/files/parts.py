"""A table to parts of a recording."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eitestd.files.data_file import quoted
from eitestd.files.recording import time_order
from eitestd.files.shapes import Field, Shape, find_shape
from eitestd.files.table import DataTable, distinct, tidy_name
from eitestd.files.time_cells import read_times
from eitestd.files.time_column import find_time_column
from eitestd.files.value_cells import ValueReader
from eitestd.model.batch import DEFAULT_SITE, Batch

Ids = NDArray[np.int32]

_ROWS_TO_SAMPLE = 20_000


def read_table(table: DataTable) -> list[Batch]:
    """A part for each column of readings, and one for the events."""
    if not len(table):
        return []
    table, time = find_time_column(table)
    shape = find_shape(table, time)
    table, times_us = read_times(table, time, shape.keys)
    order = time_order(times_us)
    table, times_us = table.take(order), times_us[order]
    if not len(table):
        return []
    _warn_of_mixed_rows(table, shape, times_us)

    site_names, site_ids = _combinations(table, (shape.site,) if shape.site else ())
    sites = [tidy_name("".join(cells)) or DEFAULT_SITE for cells in site_names]
    reader = ValueReader(table)
    is_named = np.zeros(len(table), dtype=np.bool_)
    parts = []
    for field in shape.fields:
        names, name_ids = _names(table, field)
        has_name = np.array(list(map(bool, names)))[name_ids]
        is_named |= has_name
        if field.column is None:
            values, texts, is_kept = np.full(len(table), np.nan), None, has_name
        else:
            values, texts = reader.read(field.column, names, name_ids)
            is_kept = has_name & (field.empty_is_gap | table.cells[field.column].is_not_null().to_numpy())
        pairs, source_ids = _join(site_ids, name_ids, len(sites), len(names))
        sources = [(sites[site], names[name], field.column is None) for site, name in pairs]
        part = Batch(sources, source_ids, times_us, values, texts, shape.change_only)
        parts.append(part if is_kept.all() else part.take(is_kept))

    table.file.rows_read += int(is_named.sum())
    if len(nameless := table.lines[~is_named]):
        table.file.drop("no_name", "the row names no stream or event", int(nameless.min()), len(nameless))
    return parts


def _names(table: DataTable, field: Field) -> tuple[list[str], Ids]:
    combinations, ids = _combinations(table, field.naming)
    return [tidy_name(field.name(*cells)) for cells in combinations], ids


def _combinations(table: DataTable, columns: tuple[str, ...]) -> tuple[list[tuple[str, ...]], Ids]:
    """The different combinations of cells in the columns, and each row's place among them."""
    combinations: list[tuple[str, ...]] = [()]
    ids = np.zeros(len(table), dtype=np.int32)
    for column in columns:
        cells, cell_ids = distinct(table.cells[column])
        pairs, ids = _join(ids, cell_ids, len(combinations), len(cells))
        combinations = [(*combinations[i], cells[j] or "") for i, j in pairs]
    return combinations, ids


def _join(left: Ids, right: Ids, left_count: int, right_count: int) -> tuple[list[tuple[int, int]], Ids]:
    """The pairs of ids that occur, and each row's place among them."""
    if right_count == 1:
        return [(i, 0) for i in range(left_count)], left
    if left_count == 1:
        return [(0, j) for j in range(right_count)], right
    codes, ids = np.unique(left.astype(np.int64) * right_count + right, return_inverse=True)
    return [divmod(code, right_count) for code in codes.tolist()], ids.astype(np.int32)


def _warn_of_mixed_rows(table: DataTable, shape: Shape, times_us: NDArray[np.int64]) -> None:
    """Rows of several homes under a column not named `site` would be averaged into one stream."""
    sample = table.take(slice(_ROWS_TO_SAMPLE))
    keys = [pl.Series(times_us[:_ROWS_TO_SAMPLE]), *(sample.cells[key] for key in shape.keys)]

    def count(*columns: pl.Series) -> int:
        return pl.DataFrame({str(i): column for i, column in enumerate(columns)}).n_unique()

    moments = count(*keys)
    if 3 * moments > 2 * len(sample):
        return
    for column, cells in sample.without(*shape.keys).cells.items():
        if cells.n_unique() <= min(2 * len(sample) / moments, len(sample) / 5) and count(
            *keys, cells
        ) > 0.9 * len(sample):
            remark = f"rows that share a time differ in {quoted(column)}, and are read as one stream"
            table.file.note(f"{remark}; to keep them apart, name that column site", table.header_line)
            return
