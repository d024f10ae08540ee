"""What a caller passes, checked and turned into arrays."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.edges import edges_of
from eitestd.stats.encodings import WIDTH, graph_features, string_features
from eitestd.stats.options import Kind

MOST_CATEGORIES = 32
"""Text with more distinct values is taken for strings, unless the kind is given."""


def as_event_steps(events: Any, length: int) -> Ints:
    """The steps at which a 0/1 series of the given length is 1."""
    flags = np.asarray(events)
    if flags.ndim != 1:
        raise ValueError(f"events must have one dimension, but its shape is {flags.shape}")
    if len(flags) != length:
        raise ValueError(
            f"series and events must have the same length, but have {length} and {len(flags)}; "
            "give events as one 0 or 1 for each step"
        )
    if flags.dtype.kind not in "biuf":
        flags = np.array(
            [flag if isinstance(flag, Real | np.bool_) else repr(flag) for flag in flags], object
        )
    steps = np.flatnonzero(flags if flags.dtype == bool else flags != 0)
    wrong = steps[flags[steps] != 1]
    if len(wrong):
        raise ValueError(f"events must be binary (0 or 1), but events[{wrong[0]}] is {flags[wrong[0]]}")
    return steps.astype(np.int64, copy=False)


def as_numbers(series: Any) -> Floats | None:
    """Numbers or vectors as an array with NaN for what is missing, or None for any other series."""
    if isinstance(series, np.ma.MaskedArray) and series.dtype.kind in "biuf":
        series = np.where(np.ma.getmaskarray(series), np.nan, series.data)
    try:
        # Left to itself, NumPy would pad every text to the length of the longest.
        array = np.fromiter(series, dtype=object) if _starts_with_text(series) else np.asarray(series)
    except ValueError:  # rows of unequal lengths
        array = np.fromiter(series, dtype=object)
    if array.ndim == 0:
        raise ValueError(f"series must be a list, array or series with one value a step, not {type(series)}")
    if array.dtype.kind in "biuf":
        return array.astype(np.float64, copy=False) if array.ndim <= 2 else None
    if array.dtype.kind not in "OUST":
        raise ValueError(f"series must hold real numbers, vectors, text or graphs, not {array.dtype}")
    try:
        cells = [None if _is_missing(cell) else np.asarray(cell, dtype=np.float64) for cell in array.flat]
        gap = np.full(next((cell.shape for cell in cells if cell is not None), ()), np.nan)
        numbers = np.array([gap if cell is None else cell for cell in cells]).reshape(array.shape + gap.shape)
    except (TypeError, ValueError):
        return None
    return numbers if numbers.ndim <= 2 and gap.size else None


def as_objects(series: Any) -> list[Any]:
    """One object a step, and None for what is missing."""
    items = series.to_list() if hasattr(series, "to_list") else series
    if hasattr(series, "columns"):  # iterating over a data frame gives its columns
        items = [row[0] if len(row) == 1 else tuple(row) for row in np.asarray(series)]
    return [None if _is_missing(item) else item for item in items]


def is_categorical(series: Any) -> bool:
    """Whether a pandas or polars series says that it holds categories."""
    return type(getattr(series, "dtype", None)).__name__ in ("CategoricalDtype", "Categorical", "Enum")


def kind_of(objects: list[Any]) -> Kind:
    """The kind of a series that is not numbers."""
    present = [item for item in objects if item is not None]
    if all(isinstance(item, str) for item in present):
        return "category" if len(set(present)) <= MOST_CATEGORIES else "string"
    if all(
        isinstance(item, list | tuple | set | np.ndarray | Mapping) or hasattr(item, "edges")
        for item in present
    ):
        return "graph"
    raise ValueError(
        "series must hold only numbers, only vectors of one length, only text or only edge lists, "
        'with None or NaN for a missing value; for anything else give kind="category", a kernel or a test'
    )


def encoded(objects: list[Any], kind: Kind) -> Floats:
    """(N,) codes of categories, or (N, d) features of strings or graphs."""
    codes: dict[Any, int] = {}
    encoders: dict[Kind, Callable[[Any], Floats | int]] = {
        "category": lambda item: codes.setdefault(item, len(codes)),
        "string": lambda item: string_features(str(item)),
        "graph": lambda item: graph_features(edges_of(item)),
    }
    values = np.full(len(objects) if kind == "category" else (len(objects), WIDTH), np.nan)
    for step, item in enumerate(objects):
        if item is not None:
            try:
                values[step] = encoders[kind](item)
            except (TypeError, ValueError) as error:
                raise ValueError(f"series holds {item!r:.60}, which is not a {kind}: {error}") from None
    return values


def _starts_with_text(series: Any) -> bool:
    if not isinstance(series, list | tuple):
        return str(getattr(series, "dtype", None)) == "String"  # polars
    return isinstance(next((item for item in series if not _is_missing(item)), None), str)


def _is_missing(item: object) -> bool:
    if isinstance(item, float | np.floating):
        return math.isnan(item)
    return item is None or item is np.ma.masked or type(item).__name__ == "NAType"
