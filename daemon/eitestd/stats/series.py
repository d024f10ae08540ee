"""EITEST on a whole series."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from eitestd.stats.arrays import Floats
from eitestd.stats.inputs import as_event_steps, as_numbers, as_objects, encoded, is_categorical, kind_of
from eitestd.stats.options import Adjust, Kernel, Kind, Null, Signal, Test, TwoSampleTest, require_steps
from eitestd.stats.result import EITestResult
from eitestd.stats.sampling import cut_episodes
from eitestd.stats.window import WindowOptions, eitest_window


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
