"""How often EITEST-MMD finds a planted impact, and how often it finds one where there is none."""

import argparse
from functools import partial

import numpy as np

from benchmarks.common import figure
from benchmarks.streams import KINDS, random_events
from eitestd import eitest, mean_impact, tail_impact, variance_impact

ALPHA = 0.05
MODELS = {
    "mean": (mean_impact, 97),
    "variance": (variance_impact, 97),
    "tails": (tail_impact, 97),
    "variance, r_v = 2": (partial(variance_impact, increase=2), 90),
}


def impact_at_lag_one(make, seed):
    events = random_events(seed, 4096, 128)
    return make(seed, np.roll(events, 1)), events


def measure(name, simulate, runs, max_lag, least_power):
    """The uncoupled pair is the coupled one with its events permuted, as in the paper."""
    found = np.zeros(2)
    for run in range(runs):
        rng = np.random.default_rng([run, *name.encode()])
        series, events = simulate(seed=rng)
        found += [eitest(series, e, max_lag).pvalue < ALPHA for e in (events, rng.permutation(events))]
    figure(f"{name}: found", 100 * found[0] / runs, "%", at_least=least_power)
    figure(f"{name}: false positives", 100 * found[1] / runs, "%", at_most=7)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    runs = parser.parse_args().runs
    print(f"The paper's models at its defaults, K = 32, {runs} runs")
    for name, (simulate, least_power) in MODELS.items():
        measure(name, simulate, runs, 32, least_power)
    print(f"Other kinds: T = 4,096, N = 128, K = 16, an impact at lag 1, {runs} runs")
    for name, make in KINDS.items():
        measure(name, partial(impact_at_lag_one, make), runs, 16, 90)


if __name__ == "__main__":
    main()
