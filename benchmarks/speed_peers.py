"""What `speed` is measured against: Algorithm 1 written plainly on SciPy, and the paper's authors' code."""

import importlib.util
from itertools import combinations

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist, pdist


def plain_eitest(series, events, max_lag, test):
    steps = np.arange(len(events))
    latest = np.maximum.accumulate(np.where(events == 1, steps, -len(events) - max_lag))
    lags = steps - latest
    samples = [series[lags == k] for k in range(max_lag + 1)]
    two_sample = _plain_ks if test == "ks" else _plain_mmd
    pvalues = np.sort([two_sample(x, y) for x, y in combinations(samples, 2)])
    return np.min(pvalues * len(pvalues) / np.arange(1, len(pvalues) + 1))


def _plain_ks(x, y):
    return stats.ks_2samp(x, y, method="asymp").pvalue


def _plain_mmd(x, y):
    """The quadratic statistic with a Gamma null, as in the paper."""
    pooled = np.concatenate([x, y])[:, None]
    gram = np.exp(-cdist(pooled, pooled, "sqeuclidean") / (2 * np.median(pdist(pooled)) ** 2))
    weights = np.concatenate([np.full(len(x), 1 / len(x)), np.full(len(y), -1 / len(y))])
    statistic = len(x) * len(y) / len(pooled) * (weights @ gram @ weights)
    means = gram.mean(axis=0)
    centred = (gram - means - means[:, None] + means.mean()) / len(pooled)
    mean, variance = np.trace(centred), 2 * np.sum(centred**2)
    return stats.gamma.sf(statistic, mean**2 / variance, scale=variance / mean)


def authors_eitest(folder):
    """The three calls of github.com/diozaka/eitest as one function, from a copy in `folder`."""
    spec = importlib.util.spec_from_file_location("authors_eitest", folder / "eitest.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)

    def run(series, events, max_lag, test):
        _, pvalues = module.pairwise_twosample_tests(module.obtain_samples(events, series, max_lag), test)
        return module.multitest(np.sort(pvalues), "simes").min()

    return run
