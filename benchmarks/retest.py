"""Retesting 10,000 pairs on one core and on two."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.common import figure
from eitestd.config.monitors import Monitor
from eitestd.engine.pair import Pair
from eitestd.engine.retests import Retester
from eitestd.model.results import PairKey

PAIRS, EVENTS, MAX_LAG = 10_000, 64, 60
ROUNDS = 3


def full_pairs():
    monitor = Monitor.model_validate({"name": "m", "event": {"name": "e"}, "max_lag": MAX_LAG})
    rng = np.random.default_rng(0)
    pairs = [Pair(PairKey("m", str(i), "x"), monitor, monitor.window_options) for i in range(PAIRS)]
    for pair in pairs:
        pair.window.restore(np.arange(EVENTS) * 1_000, rng.normal(size=(EVENTS, MAX_LAG + 2, 1)), EVENTS)
    return pairs


def seconds_to_retest(pairs, threads):
    for pair in pairs:
        pair.is_tested = False
    with ThreadPoolExecutor(threads) as pool:
        started = time.perf_counter()
        tested = Retester().run(pairs, None, pool.map)
        seconds = time.perf_counter() - started
    assert tested == len(pairs)
    return seconds


def main():
    pairs = full_pairs()
    seconds_to_retest(pairs[:100], 1)
    rounds = [(seconds_to_retest(pairs, 1), seconds_to_retest(pairs, 2)) for _ in range(ROUNDS)]
    one, two = np.median(rounds, axis=0)
    figure("10,000 pairs, MMD on both signals, one thread", one, "s")
    figure("two threads", two, "s")
    figure("two threads over one", one / two, "x", at_least=1.7)


if __name__ == "__main__":
    main()
