import csv
import lzma
import subprocess
import sys

import numpy as np
import polars as pl
import pytest
from scipy import stats

from eitestd import eitest
from tests.stats.samples import lag_samples


def test_household_matches_the_authors_pvalues(shared):
    folder = shared / "data" / "household"
    table = pl.read_csv(lzma.decompress((folder / "household-2007-2008.csv.xz").read_bytes()))
    rows = list(csv.DictReader((folder / "expected-ks.csv").read_text().splitlines()))
    assert len(rows) == 28
    for row in rows:
        cut = table.filter(pl.col("time").is_between(pl.lit(row["first"]), pl.lit(row["last"])))
        above = pl.col(row["event_stream"]) > float(row["above"])
        quiet = above.cast(int).rolling_sum(int(row["quiet_steps"])).shift(1) == 0
        events = cut.select((above & quiet).fill_null(False)).to_series()
        result = eitest(cut[row["stream"]], events, int(row["max_lag"]), test="ks")
        assert result.n_events == int(row["events"])
        assert result.pvalue == pytest.approx(float(row["p_value"]), rel=1e-6, abs=0)


def test_own_test_gets_every_pair_and_simes(untidy):
    samples = lag_samples(*untidy, max_lag=4)
    result = eitest(*untidy, max_lag=4, test=stats.mannwhitneyu)
    pvalues = [stats.mannwhitneyu(samples[i], samples[j]).pvalue for i in range(5) for j in range(i + 1, 5)]
    assert list(result.pairwise[np.triu_indices(5, 1)]) == pvalues
    assert result.pvalue == pytest.approx(stats.false_discovery_control(pvalues).min())
    assert list(result.sample_sizes) == [len(sample) for sample in samples]


@pytest.mark.parametrize("test", ["ks", "mmd"])
def test_a_lag_with_one_value_is_left_out(test):
    # event   E     E     E
    # lag     0  1  0  1  0  1  2
    result = eitest([1, 2, 3, 4, 5, 6, 7], [1, 0, 1, 0, 1, 0, 0], max_lag=3, test=test)
    assert list(result.sample_sizes) == [3, 3, 1, 0]
    assert np.argwhere(np.isfinite(result.pairwise)).tolist() == [[0, 1], [1, 0]]
    assert result.pvalue == result.pairwise[0, 1]


@pytest.mark.parametrize("test", ["ks", "mmd"])
@pytest.mark.parametrize(
    ("series", "events"),
    [
        ([], []),
        ([1, 2, 3], [0, 0, 0]),
        ([1, 2, 3], [1, 0, 0]),
        ([1, 2, 3], [1, 1, 1]),
        ([None] * 4, [1, 0] * 2),
    ],
)
def test_too_few_events_give_no_pvalue(series, events, test):
    result = eitest(series, events, test=test)
    assert np.isnan(result.pvalue)
    assert result.reason.startswith("too few events")
    assert result.peak_lag is None


@pytest.mark.parametrize("test", ["ks", "mmd"])
def test_a_constant_stream_is_no_evidence(test):
    result = eitest(np.full(500, 3.3), np.arange(500) % 17 == 0, test=test)
    assert (result.pvalue, result.effect_size) == (1, 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"events": [1, 0]}, "same length, but have 3 and 2"),
        ({"events": [1, 2, 0]}, r"binary \(0 or 1\), but events\[1\] is 2"),
        ({"events": [1, 0, np.nan]}, r"events\[2\] is nan"),
        ({"events": [1, 0, None]}, r"events\[2\] is None"),
        ({"events": [[1, 0, 0]]}, "one dimension"),
        ({"max_lag": 0}, "max_lag must be"),
        ({"max_lag": 2.5}, "max_lag must be"),
        ({"test": "anova"}, "not 'anova'"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        eitest(**{"series": [1, 2, 3], "events": [1, 0, 0], **arguments})


def test_importing_the_package_leaves_the_numeric_stack_alone():
    code = "import sys, eitestd; print({'numpy', 'scipy', 'numba', 'polars'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
