import numpy as np
import pandas as pd
import polars as pl
import pytest

from benchmarks.streams import KINDS, random_events
from eitestd import eitest
from tests.stats.samples import lag_samples

EVENTS = np.arange(240) % 4 == 0
NUMBERS = [None if step % 11 == 0 else step * 7 % 5 + 3 * (step % 4 == 1) for step in range(240)]
WORDS = [None if number is None else "abcdefgh"[number] for number in NUMBERS]


@pytest.mark.parametrize("signal", ["level", "both"])
@pytest.mark.parametrize("name", KINDS)
def test_an_impact_is_found_in_each_kind_and_only_at_its_events(name, signal):
    rng = np.random.default_rng(0)
    events = random_events(rng, 3000, 200)
    series = KINDS[name](rng, np.roll(events, 2))
    result = eitest(series, events, 5, signal=signal)
    assert name.startswith(result.options.kind)
    assert result.pvalue < 1e-4
    assert result.peak_lag in ((2,) if result.signal == "level" else (2, 3))
    assert 0.05 < result.effect_size < 1
    assert eitest(series, rng.permutation(events), 5, signal=signal).pvalue > 0.01


def test_the_units_of_a_vectors_components_do_not_matter():
    vectors = np.random.default_rng(0).normal(size=(240, 2))
    assert eitest(vectors * [1e9, 1e-9], EVENTS, 3).pvalue == eitest(vectors, EVENTS, 3).pvalue


def test_categories_use_the_delta_kernel():
    shares = [np.bincount(s.astype(int), minlength=8) / len(s) for s in lag_samples(NUMBERS, EVENTS, 3)]
    assert eitest(WORDS, EVENTS, 3).statistics[0, 1] == pytest.approx(np.sum((shares[0] - shares[1]) ** 2))


def test_a_kernel_of_ones_own_gets_the_values_themselves():
    built_in = eitest(WORDS, EVENTS, 3)
    own = eitest(WORDS, EVENTS, 3, kernel=lambda a, b: a.upper() == b.upper())
    np.testing.assert_allclose(own.statistics, built_in.statistics)
    assert own.effect_size == pytest.approx(built_in.effect_size)
    assert np.log(own.pvalue) == pytest.approx(np.log(built_in.pvalue), rel=0.2)

    first, second, *_ = lag_samples(NUMBERS, EVENTS, 3)
    linear = eitest(NUMBERS, EVENTS, 3, kernel=lambda a, b: a * b)
    assert linear.statistics[0, 1] == pytest.approx((first.mean() - second.mean()) ** 2)


def test_a_test_of_ones_own_gets_the_values_themselves():
    result = eitest(WORDS, EVENTS, 3, test=lambda x, y: 0.001 if ("h" in x) != ("h" in y) else 1)
    assert (result.pvalue, result.peak_lag) == (0.002, 1)


@pytest.mark.parametrize(
    "container",
    [
        tuple,
        lambda values: np.array(values, dtype=np.float32),
        lambda values: np.ma.masked_equal([-1 if v is None else v for v in values], -1),
        pd.Series,
        lambda values: pd.Series(values, dtype="Int64", index=range(240, 0, -1)),
        lambda values: pd.Series(values, dtype=object).fillna(pd.NA),
        pd.DataFrame,
        pl.Series,
        pl.DataFrame,
    ],
)
def test_containers_of_numbers(container):
    events = container(EVENTS.astype(int).tolist())
    events = np.asarray(events)[:, 0] if hasattr(events, "columns") else events
    assert eitest(container(NUMBERS), events, 3).pvalue == eitest(NUMBERS, EVENTS, 3).pvalue < 0.01


@pytest.mark.parametrize(
    ("series", "kind"),
    [
        (np.array(WORDS, dtype=object), None),
        (pd.Series(WORDS), None),
        (pd.Series(NUMBERS, dtype="category"), None),
        (pl.Series(WORDS), None),
        (pd.DataFrame({"mode": WORDS}), None),
        (pl.Series(WORDS, dtype=pl.Categorical), None),
        (NUMBERS, "category"),
    ],
)
def test_containers_of_categories(series, kind):
    assert eitest(series, EVENTS, 3, kind=kind).pvalue == eitest(WORDS, EVENTS, 3).pvalue < 0.01


def test_containers_of_vectors():
    columns = {"a": NUMBERS, "b": list(range(240))}
    rows = [None if a is None else [a, b] for a, b in zip(*columns.values(), strict=True)]
    containers = [rows, pd.DataFrame(columns), pl.DataFrame(columns), pd.Series(rows), pl.Series(rows)]
    results = [eitest(container, EVENTS, 3) for container in containers]
    assert {(result.options.kind, result.pvalue) for result in results} == {("vector", results[0].pvalue)}


def test_graphs_of_equal_size_or_of_none_are_not_taken_for_vectors():
    for other in [(0, 1), (0, 2)], []:
        result = eitest([[(0, 1), (1, 2)] if event else other for event in EVENTS], EVENTS, 3)
        assert (result.options.kind, result.peak_lag) == ("graph", 0)


@pytest.mark.parametrize(
    ("series", "options", "message"),
    [
        ([1.5, "unavailable", 2.0], {}, "only numbers, only vectors"),
        ([[1, 2], [1], [3, 4]], {}, "not a graph"),
        (["a", "b", "c"], {"test": "ks"}, 'use "mmd" for a category'),
        (["a", "b", "c"], {"kind": "number"}, "one number a step"),
        (np.ones((3, 2)), {"kind": "number"}, "2 numbers a step"),
        (np.ones((3, 4, 4)), {}, "an edge must be two nodes"),
        (np.ones(3, complex), {}, "real numbers"),
        (3.0, {}, "one value a step"),
        ([1, 2, 3], {"kernel": lambda a, b: abs(a - b)}, "a similarity, not a distance"),
        (["a", "b", "c"], {"kernel": str.__eq__, "signal": "both"}, 'use signal="level"'),
    ],
)
def test_what_cannot_be_tested_is_named(series, options, message):
    with pytest.raises(ValueError, match=message):
        eitest(series, [1, 0, 0], 2, **options)
