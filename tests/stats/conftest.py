import numpy as np
import pytest

STREAMS = {
    "gaussian": lambda rng, n: rng.normal(size=n),
    "cauchy": lambda rng, n: rng.standard_cauchy(n),
    "integer": lambda rng, n: rng.poisson(3, n) - 3.0,
    "mostly zero": lambda rng, n: (rng.random(n) < 0.1) * rng.exponential(30, n),
    "standby and load": lambda rng, n: np.where(rng.random(n) < 0.2, 1000, 0.01) * rng.normal(1, 0.3, n),
    "large offset": lambda rng, n: 1e12 + rng.normal(size=n),
}


@pytest.fixture(params=STREAMS)
def untidy(request):
    """A series with gaps, and events close enough to cut episodes short."""
    rng = np.random.default_rng(7)
    series = STREAMS[request.param](rng, 1500)
    series[rng.random(1500) < 0.05] = np.nan
    return series, rng.random(1500) < 0.08
