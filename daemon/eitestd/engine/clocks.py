"""Each site's event-time clock, and how far its steps may close.

A site has a clock in every partition, and a row is late against that one alone. Lateness therefore does not
depend on how the partitions were interleaved, and a backlog drops nothing that live reading would keep.

A row that leaps ahead does not move the clock until the next two distinct times agree with it, so a wrong
date cannot make the rows after it late. If the clock is still far behind it after three, it is refuted.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import FOREVER, NEVER, Ints, Mask, with_room
from eitestd.engine.saved import load
from eitestd.model.times import HOUR
from eitestd.stats.compiled import kernel

_FAR_US = 12 * HOUR
_FAR_STEPS = 30

# Columns of a partition's table, which has one row a site.
_CLOCK = 0  # newest time that is believed
_READING = 1  # newest time of a reading, believed or not
_OFFSET = 2  # how far the site's last row was behind the partition's most advanced site
_CLEARED = 3  # the partition was read to its end when the site's clock stood here
_RECENT = 4  # the last distinct times, newest first
_WITNESSES = 3
_COLUMNS = _RECENT + _WITNESSES


@dataclass(frozen=True, slots=True)
class Arrivals:
    """How a batch's rows stand to their sites' clocks."""

    behind_us: Ints
    refuted: Mask
    refuted_earlier: Ints
    """(site, time) of refuted rows that earlier batches may have brought."""


class Clocks:
    SAVED = ("partitions", "tables")

    def __init__(self) -> None:
        self.leap_us = 0
        """A time further ahead needs witnesses."""
        self.far_us = _FAR_US
        """A time that stays further ahead is refuted."""
        self.is_read: set[int] = set()
        self.partitions: dict[str, int] = {}
        self.tables: list[Ints] = []
        self._sites = 0

    def restore(self, saved: Mapping[str, Any]) -> None:
        """Take up stored clocks. Of their partitions, only those that are opened hold steps open."""
        opened = [name for name, number in self.partitions.items() if number in self.is_read]
        load(self, saved)
        self.is_read = set()
        for name in opened:
            self.open(name)

    def suit(self, monitors: Sequence[Monitor]) -> None:
        self.leap_us = min((each.lateness + each.step for each in monitors), default=0)
        self.far_us = max([_FAR_US, *(each.lateness + _FAR_STEPS * each.step for each in monitors)])

    def open(self, partition: str) -> int:
        """The partition's number. From now on no step closes without it."""
        if partition not in self.partitions:
            self.partitions[partition] = len(self.tables)
            self.tables.append(np.full((self._sites, _COLUMNS), NEVER))
        self.is_read.add(self.partitions[partition])
        return self.partitions[partition]

    def close(self, partition: str) -> None:
        self.is_read.discard(self.partitions.get(partition, -1))

    def fit(self, sites: int) -> None:
        if sites > self._sites:
            self._sites = sites
            self.tables = [with_room(table, sites, NEVER) for table in self.tables]

    def observe(self, partition: int, sites: Ints, times_us: Ints, is_event: Mask) -> Arrivals:
        """Move the clocks by rows in order of arrival. Rows of a negative site are passed over."""
        table = self.tables[partition][: self._sites]
        behind_us = np.zeros(len(sites), np.int64)
        refuted = np.zeros(len(sites), np.bool_)
        earlier = np.empty((len(sites), 2), np.int64)
        links = np.full(len(sites) + self._sites, -1)
        count = _observe(
            table, sites, times_us, is_event, self.leap_us, self.far_us, links, behind_us, refuted, earlier
        )
        return Arrivals(behind_us, refuted, earlier[:count])

    def clear(self, partition: int, mark: Ints) -> None:
        """Let steps close up to `mark`, an earlier `now()`, without further rows from the partition."""
        cleared = self.tables[partition][: len(mark), _CLEARED]
        np.maximum(cleared, mark, out=cleared)

    def now(self) -> Ints:
        """Each site's newest believed time."""
        return self._newest(self._column(_CLOCK))

    def now_by_readings(self) -> Ints:
        """As `now`, but events do not count: events that run ahead must not make readings late."""
        return self._newest(np.minimum(self._column(_CLOCK), self._column(_READING)))

    def delivered(self) -> Ints:
        """(partitions, sites): the time up to which a partition is known to have delivered a site."""
        delivered = np.maximum(self._column(_CLOCK), self._column(_CLEARED))
        if not self.is_read:
            return np.full_like(delivered, NEVER)
        delivered[[number not in self.is_read for number in range(len(delivered))]] = FOREVER
        return delivered

    def presumed_delivered(self) -> Ints:
        """As `delivered`, taking a site to keep pace with the other sites of a partition.

        A partition that never carries a site would otherwise hold it back for a whole backlog.
        """
        offsets = self._column(_OFFSET)
        seen = offsets != NEVER
        usual = np.where(seen, offsets, FOREVER).min(axis=0, initial=FOREVER)
        fronts = self._column(_CLOCK).max(axis=1, initial=NEVER, keepdims=True)
        presumed: Ints = np.maximum(self.delivered(), fronts - np.where(seen, offsets, usual))
        return presumed

    def credible(self) -> Ints:
        """By site, the time from which a row that nothing has confirmed is taken to be wrong."""
        now_us = self.now()
        return np.where(now_us == NEVER, FOREVER, now_us + self.far_us + 1)

    def _column(self, column: int) -> Ints:
        columns = [table[: self._sites, column] for table in self.tables]
        return np.array(columns, dtype=np.int64).reshape(len(self.tables), self._sites)

    @staticmethod
    def _newest(times_us: Ints) -> Ints:
        newest: Ints = times_us.max(axis=0, initial=NEVER)
        return newest


@kernel
def _observe(
    table: Ints,
    sites: Ints,
    times: Ints,
    is_event: Mask,
    leap: int,
    far: int,
    links: Ints,
    behind: Ints,
    refuted: Mask,
    earlier: Ints,
) -> int:
    # links[i] is the row of the same site before row i; links[rows + site] is the site's last row.
    rows, count, front = len(sites), 0, NEVER
    for site in range(len(table)):
        front = max(front, table[site, _CLOCK])
    for i in range(rows):
        site, time = sites[i], times[i]
        if site < 0:
            continue
        clock = table[site, _CLOCK]
        behind[i] = clock - time
        links[i], links[rows + site] = links[rows + site], i
        if time != table[site, _RECENT]:
            a, b, suspect = table[site, _RECENT], table[site, _RECENT + 1], table[site, _RECENT + 2]
            table[site, _RECENT], table[site, _RECENT + 1], table[site, _RECENT + 2] = time, a, b
            clock = max(clock, min(time, a, b))
            for believed in (b, a, time):
                if clock < believed <= clock + leap:
                    clock = believed
            if table[site, _CLOCK] == NEVER and NEVER < front < clock - leap:
                # A newcomer with a later clock is no progress for the other sites.
                for other in range(len(table)):
                    if table[other, _OFFSET] != NEVER:
                        table[other, _OFFSET] += clock - front
            table[site, _CLOCK] = clock
            front = max(front, clock)
            table[site, _OFFSET] = max(front - time, 0)
            if suspect > clock + far:
                table[site, _READING] = min(table[site, _READING], max(time, a, b))
                row, changes, current = links[i], 0, time
                while row >= 0 and changes <= _WITNESSES:
                    if times[row] != current:
                        changes, current = changes + 1, times[row]
                    if changes == _WITNESSES:
                        refuted[row] = True
                    row = links[row]
                if changes <= _WITNESSES:
                    earlier[count, 0], earlier[count, 1] = site, suspect
                    count += 1
        if not is_event[i]:
            table[site, _READING] = max(table[site, _READING], time)
    return count
