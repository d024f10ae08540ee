"""Fill the installed package's kernel cache, so that a container compiles nothing when it starts."""

import numpy as np

from eitestd import eitest

series = np.random.default_rng(0).normal(size=4_000)
events = np.arange(series.size) % 50 == 0
for test in ("ks", "mmd"):
    eitest(series, events, max_lag=8, test=test)
