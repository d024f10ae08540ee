"""Where episodes begin and end, as in line 3 of the paper's Algorithm 1."""

from typing import NamedTuple

import numpy as np

from eitestd.engine.arrays import FOREVER, Ints, edges_of


class Episodes(NamedTuple):
    """Lags 0..K after each event of some sites, or fewer where the next event came first.

    They are in order of site and then of time.
    """

    edges: Ints
    """By site."""
    steps: Ints
    stops: Ints
    """The step after an episode's last."""
    known_at: Ints
    """It is finished once the steps before this one have closed. A cut is only known a step later."""

    @classmethod
    def of(cls, events: dict[int, Ints], sites: int, max_lag: int, overlap: bool) -> "Episodes":
        """From the rising steps of each site's events. The sites rise too."""
        owners = np.repeat(np.fromiter(events, np.int64), [len(each) for each in events.values()])
        steps = np.concatenate([owners[:0], *events.values()])
        stops = steps + max_lag + 1
        following = np.full(len(steps), FOREVER)
        if not overlap:
            following[:-1] = np.where(owners[1:] == owners[:-1], steps[1:], FOREVER)
        known_at = np.minimum(following + 1, stops)
        return cls(edges_of(owners, sites), steps, np.minimum(following, stops), known_at)

    @property
    def owners(self) -> Ints:
        return np.arange(len(self.edges) - 1).repeat(np.diff(self.edges))
