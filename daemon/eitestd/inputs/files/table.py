"""Named columns of cells, which still know the lines that they came from."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eitestd.errors import InputError
from eitestd.inputs.files.data_file import DataFile


@dataclass(frozen=True)
class Table:
    file: DataFile
    cells: pl.DataFrame
    """Text without surrounding spaces; an empty cell is null."""
    lines: NDArray[np.int64]
    header_line: int

    def __len__(self) -> int:
        return len(self.lines)

    def column_named(self, *names: str) -> str | None:
        """The column with the first of these lower-case names that there is, in any letter case."""
        columns = {column.lower(): column for column in reversed(self.cells.columns)}
        return next((columns[name] for name in names if name in columns), None)

    def take(self, rows: slice | NDArray[np.intp]) -> "Table":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def error(self, cause: str, row: int | None = None) -> InputError:
        return self.file.error(cause, self.header_line if row is None else int(self.lines[row]))


def distinct(cells: pl.Series) -> tuple[list[str | None], NDArray[np.int32]]:
    """The different cells in order of appearance, and each row's place among them.

    A rule then runs once for each, in plain Python, however many rows there are.
    """
    different = cells.unique(maintain_order=True)
    places = cells.replace_strict(different, pl.int_range(len(different), dtype=pl.Int32, eager=True))
    return different.to_list(), places.cast(pl.Int32).to_numpy()
