"""A column of cells to readings. A cell means what the same value means in a message."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from eitestd.inputs.files.table import distinct
from eitestd.inputs.values import parse_value


def read_values(cells: pl.Series) -> tuple[NDArray[np.float64], NDArray[np.object_] | None]:
    numbers = cells.cast(pl.Float64, strict=False)
    values: NDArray[np.float64] = numbers.to_numpy(writable=True)
    values[np.isinf(values)] = np.nan
    others = (numbers.is_null() & cells.is_not_null()).arg_true().to_numpy()
    if not len(others):
        return values, None
    words, places = distinct(cells[others])
    word_values, word_texts = zip(*map(parse_value, words), strict=True)
    values[others] = np.array(word_values)[places]
    if not any(word_texts):
        return values, None
    texts = np.full(len(cells), None)
    texts[others] = np.array(word_texts, dtype=object)[places]
    return values, texts
