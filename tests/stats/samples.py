import numpy as np

from eitestd.stats.sampling import cut_episodes, samples_of


def lag_samples(series, events, max_lag):
    """T_0..T_K of a numeric series."""
    return samples_of(cut_episodes(np.asarray(series, np.float64), np.flatnonzero(events), max_lag))
