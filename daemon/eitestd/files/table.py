"""Named columns of cells, which still know the lines that they came from."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eitestd.files.data_file import DataFile, quoted
from eitestd.model.errors import InputError

_BLANKS = " \t\n\0\u00a0\u202f\u200b\u3000"


@dataclass(frozen=True)
class DataTable:
    file: DataFile
    cells: dict[str, pl.Series]
    """By column. Text without surrounding spaces; an empty cell is null."""
    lines: NDArray[np.int64]
    header_line: int | None

    def __len__(self) -> int:
        return len(self.lines)

    def column_named(self, *names: str) -> str | None:
        """The column with the first of these lower-case names that there is, in any letter case."""
        columns = {column.lower(): column for column in reversed(self.cells)}
        return next((columns[name] for name in names if name in columns), None)

    def take(self, rows: slice | NDArray[np.intp]) -> "DataTable":
        cells = {name: column[rows] for name, column in self.cells.items()}
        return replace(self, cells=cells, lines=self.lines[rows])

    def where(self, chosen: NDArray[np.bool_]) -> "DataTable":
        return self if chosen.all() else self.take(np.flatnonzero(chosen))

    def without(self, *columns: str | None) -> "DataTable":
        return replace(self, cells={name: cells for name, cells in self.cells.items() if name not in columns})

    def line(self, row: int | np.integer) -> int:
        return int(self.lines[row])

    def error(self, cause: str) -> InputError:
        return self.file.error(cause, self.header_line)


def make_table(
    file: DataFile,
    header: Sequence[str],
    columns: Sequence[pl.Series],
    lines: NDArray[np.int64],
    header_line: int | None = None,
) -> DataTable:
    """Tidy names and cells, and leave out empty rows."""
    cells: dict[str, pl.Series] = {}
    is_filled = np.zeros(len(lines), dtype=np.bool_)
    for i, (title, column) in enumerate(zip(header, map(_tidied, columns), strict=True)):
        name = tidy_name(title)
        if not name and column.is_null().all():
            continue
        if name in cells:
            raise file.error(f"two columns are named {quoted(name)}; rename one", header_line)
        cells[name or f"Unnamed: {i}"] = column
        is_filled |= column.is_not_null().to_numpy()
    return DataTable(file, cells, lines, header_line).where(is_filled)


def tidy_name(name: str) -> str:
    """macOS writes an accent as a character of its own, which would not match the name in a config."""
    return unicodedata.normalize("NFC", " ".join(name.strip(_BLANKS).split("\n")))


def is_unnamed(column: str) -> bool:
    """Whether the column had no name, here or when pandas read it."""
    return column.startswith(("Unnamed: ", "__index_level_"))


def distinct(cells: pl.Series) -> tuple[list[str | None], NDArray[np.int32]]:
    """The different cells in order of appearance, and each row's place among them.

    A rule then runs once for each, in plain Python, however many rows there are.
    """
    different = cells.unique(maintain_order=True)
    return different.to_list(), places_among(different, cells)


def places_among(different: pl.Series, cells: pl.Series) -> NDArray[np.int32]:
    if len(different) < 2:
        return np.zeros(len(cells), dtype=np.int32)
    return cells.replace_strict(
        different, pl.int_range(len(different), dtype=pl.Int32, eager=True)
    ).to_numpy()


def _tidied(cells: pl.Series) -> pl.Series:
    """Most columns need no trimming, and are not copied."""
    trimmed = cells.str.strip_chars(_BLANKS)
    return cells if ((trimmed == cells) & (cells != "")).all() else trimmed.replace("", None)
