"""EITEST on a whole series: what a caller passes is checked, turned into arrays and cut into episodes."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from eitestd.stats.arrays import Floats, Ints
from eitestd.stats.encodings import WIDTH, edges_of, graph_features, string_features
from eitestd.stats.options import (
    Adjust,
    Kernel,
    Kind,
    Null,
    Signal,
    Test,
    TwoSampleTest,
    WindowOptions,
    require_steps,
)
from eitestd.stats.sampling import cut_episodes
from eitestd.stats.window import EITestResult, eitest_window

MOST_CATEGORIES = 32
"""Text with more distinct values is taken for strings, unless the kind is given."""


def eitest(
    series: Any,
    events: Any,
    max_lag: int = 32,
    test: Test | TwoSampleTest = "mmd",
    *,
    signal: Signal = "level",
    kind: Kind | None = None,
    kernel: Kernel | None = None,
    null: Null = "three_moment",
    adjust: Adjust = "simes",
    min_lag: int = 0,
    min_distance: int = 1,
    min_lag_distance: int = 1,
    overlap: bool = False,
) -> EITestResult:
    """Test whether a series carries information about events.

    T_k holds the values whose most recent event was k steps earlier. Every pair of T_0..T_K gets a
    two-sample test, and Simes' rule makes one p-value of them: Algorithm 1 of Scharwächter and Müller,
    "Two-Sample Testing for Event Impacts in Time Series", SDM 2020.

    Args:
        series: One value a step, as a list, an array, or a pandas or polars series or frame. None and NaN
            are missing.
        events: 0 or 1 for each step of `series`.
        max_lag: K, in steps.
        test: "mmd", "ks", "t", or a function of two samples that returns a p-value.
        signal: Test the values ("level"), their changes from step to step ("change"), or "both".
        kind: "number", "vector", "category", "string" or "graph". By default it is read from the values.
        kernel: A function of two values for MMD to use in place of the kind's own kernel.
        null: MMD's null distribution: "three_moment", or the paper's "gamma".
        adjust: "simes", "bonferroni" or "holm".
        min_lag: The first lag that is tested. 1 leaves out the step of the event itself.
        min_distance: The fewest steps between two values of one T_k.
        min_lag_distance: The fewest steps between two lags that are compared.
        overlap: Let an episode run on past the next event.

    >>> rng = np.random.default_rng(0)
    >>> events = rng.random(4000) < 0.02
    >>> series = rng.normal(size=4000) + 2 * np.roll(events, 3)
    >>> result = eitest(series, events, max_lag=8)
    >>> result.pvalue < 1e-6, result.peak_lag, result.shows_in, result.direction
    (True, 3, 'level', 1)
    """
    options = WindowOptions(
        test, signal, kind or "number", null, adjust, min_lag, min_distance, min_lag_distance, kernel
    )
    require_steps("max_lag", max_lag, least=min_lag + 1)
    if kind is None and is_categorical(series):
        kind = "category"
    numbers = as_numbers(series) if kind in (None, "number", "vector") else None
    if numbers is None and kind in ("number", "vector"):
        raise ValueError(f"series must hold one {kind} a step, with NaN for a missing value")
    event_steps = as_event_steps(events, len(series))

    if numbers is not None:
        numbers, kind = _shaped(numbers, kind)
        episodes = cut_episodes(numbers, event_steps, max_lag, overlap)
        return eitest_window(episodes, event_steps, replace(options, kind=kind))

    objects = as_objects(series)
    steps = np.array(
        [np.nan if item is None else step for step, item in enumerate(objects)], dtype=np.float64
    )
    episodes = cut_episodes(steps, event_steps, max_lag, overlap)
    if callable(test) or kernel is not None:
        return replace(eitest_window(episodes, event_steps, _looking_up(objects, options)), options=options)
    options = replace(options, kind=kind or kind_of(objects))
    return eitest_window(_encoded(episodes, objects, options.kind), event_steps, options)


def _shaped(numbers: Floats, kind: Kind | None) -> tuple[Floats, Kind]:
    """A table of one column is numbers, unless the caller says otherwise."""
    columns = numbers if numbers.ndim == 2 else numbers[:, None]
    if kind == "vector" or (kind is None and columns.shape[1] > 1):
        return columns, "vector"
    if columns.shape[1] != 1:
        raise ValueError(f'series has {columns.shape[1]} numbers a step; pass one column, or kind="vector"')
    return columns[:, 0], "number"


def _encoded(steps: Floats, objects: list[Any], kind: Kind) -> Floats:
    """Episodes of steps to episodes of values. Only what falls in an episode is encoded."""
    values = encoded([None if np.isnan(step) else objects[int(step)] for step in steps.flat], kind)
    return values.reshape(steps.shape + values.shape[1:])


def _looking_up(objects: list[Any], options: WindowOptions) -> WindowOptions:
    """Options for episodes of steps, under which the caller's function gets the objects at those steps."""
    if options.signal != "level":
        raise ValueError('with your own test or kernel only numbers have changes; use signal="level"')
    if (kernel := options.kernel) is not None:
        return replace(options, kind="category", kernel=lambda a, b: kernel(objects[int(a)], objects[int(b)]))
    test: Callable[..., Any] = options.test  # type: ignore[assignment]
    return replace(
        options, kind="category", test=lambda *samples: test(*([objects[int(s)] for s in x] for x in samples))
    )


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
