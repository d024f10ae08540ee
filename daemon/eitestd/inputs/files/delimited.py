"""CSV text to a table."""

import csv
import io
from collections.abc import Iterator

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eitestd.inputs.files.data_file import DataFile, quoted
from eitestd.inputs.files.table import Table


def read_delimited(file: DataFile, content: bytes) -> Table:
    header_line, header = next(_records(file, content))
    names = [name.strip() for name in header]
    for i, name in enumerate(names):
        if name in names[:i]:
            raise file.error(f"two columns are named {quoted(name)}; rename one", header_line)
    try:
        cells = pl.read_csv(content, has_header=False, infer_schema=False, skip_lines=header_line - 1)
    except pl.exceptions.PolarsError:
        for line, record in _records(file, content):
            if len(record) > len(names):
                cause = f"has {len(record)} cells and the header has {len(names)}; put quotes around text"
                raise file.error(cause, line) from None
        raise file.error("is not CSV; check its quotes") from None
    cells.columns = names
    lines: NDArray[np.int64] = header_line + np.arange(len(cells))
    cells = pl.DataFrame([_trimmed(column) for column in cells])
    is_filled = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series().to_numpy()
    table = Table(file, cells, lines, header_line)
    return table.take(slice(1, None) if is_filled.all() else np.flatnonzero(is_filled)[1:])


def _trimmed(cells: pl.Series) -> pl.Series:
    """Most columns need no trimming, and are not copied."""
    trimmed = cells.str.strip_chars()
    return cells if ((trimmed == cells) & (cells != "")).all() else trimmed.replace("", None)


def _records(file: DataFile, content: bytes) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline=""), strict=True)
    line = 1
    try:
        for record in reader:
            if record:
                yield line, record
            line = reader.line_num + 1
    except csv.Error:
        raise file.error("a quote opened here is not closed where its cell ends; close it", line) from None
