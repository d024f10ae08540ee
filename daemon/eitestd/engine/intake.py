"""Batches to the fleets that want their rows, with a count of every row that none takes."""

from collections import Counter

import numpy as np

from eitestd.config.globs import matches
from eitestd.config.limits import Limits
from eitestd.engine.arrays import Ints, Mask, with_room
from eitestd.engine.clocks import Clocks
from eitestd.engine.fleet import REFUSED, UNWANTED, Fleet
from eitestd.engine.rows import Rows
from eitestd.model.batch import Batch, SeriesKey
from eitestd.model.results import Drop

# In a route's site column.
_NO_SITE, _NAME_TOO_LONG, _TOO_MANY_SITES = -1, -2, -3
_SPARE_ROUTES = 100_000


class Intake:
    def __init__(self, clocks: Clocks) -> None:
        self.fleets: list[Fleet] = []
        self.clocks = clocks
        self.limits = Limits()
        self.sites: dict[str, int] = {}
        self.rejected: Counter[str] = Counter()
        self.matched = 0
        self.unmatched = 0
        self.drops: dict[str, Drop] = {}
        """The newest example of each reason."""
        self.heard: Mask = np.empty(0, np.bool_)
        """By site: a reading came since this was last reset."""
        self._route_ids: dict[SeriesKey, int] = {}
        self._routes: Ints = np.empty((0, 2), np.int64)
        """By route: the site, whether it is an event, and the slot in each fleet."""

    def reroute(self, fleets: list[Fleet], limits: Limits) -> None:
        self.fleets, self.limits = fleets, limits
        self._route_ids.clear()
        self._routes = np.empty((0, 2 + len(fleets)), np.int64)

    def count_duplicates(self) -> None:
        """Monitors that share a stream see the same duplicates, so the one that saw most speaks for all."""
        if count := max((fleet.duplicates for fleet in self.fleets), default=0):
            self.rejected["duplicate"] += count
        for fleet in self.fleets:
            fleet.duplicates = 0

    def site(self, name: str) -> int:
        """The site's number, given now if it is new."""
        site = self.sites.setdefault(name, len(self.sites))
        self.heard = with_room(self.heard, len(self.sites), False)
        self.clocks.fit(len(self.sites))
        return site

    def ingest(self, batch: Batch, partition: str) -> None:
        number = self.clocks.open(partition)
        routes = self._route_all(batch).T
        sites, is_event = routes[0][batch.source_ids], routes[1].astype(np.bool_)[batch.source_ids]
        arrivals = self.clocks.observe(number, sites, batch.times_us, is_event)
        self.heard[sites[(sites >= 0) & ~is_event]] = True
        self._withdraw(arrivals.refuted_earlier, number)

        change_only = np.broadcast_to(batch.change_only, len(batch.sources))[batch.source_ids]
        partitions = np.full(len(batch), number, np.int16)
        wanted, late, refused, taken = np.zeros((4, len(batch)), np.bool_)
        for fleet, source_slots in zip(self.fleets, routes[2:], strict=True):
            slots = source_slots[batch.source_ids]
            refused |= slots == REFUSED
            wanted |= slots >= 0
            chosen = np.flatnonzero((slots >= 0) & ~arrivals.refuted)
            is_late = fleet.is_late(sites[chosen], batch.times_us[chosen], arrivals.behind_us[chosen])
            late[chosen[is_late]] = True
            chosen = chosen[~is_late]
            rows = Rows(slots, batch.times_us, batch.values, partitions, batch.texts)
            if len(chosen) < len(rows):
                rows = rows[chosen]
            taken[chosen[~fleet.unreadable(rows)]] = True
            # A reading of the wrong kind still ends a held value.
            fleet.add(rows, change_only[chosen])

        self.matched += int(wanted.sum())
        self.unmatched += int((~wanted & ~refused & (sites >= _NO_SITE)).sum())
        for reason, dropped in (
            ("name_too_long", sites == _NAME_TOO_LONG),
            ("too_many_sites", sites == _TOO_MANY_SITES),
            ("too_many_pairs", refused),
            ("future", arrivals.refuted & wanted),
            ("late", late),
            ("wrong_kind", wanted & ~taken & ~late & ~arrivals.refuted),
        ):
            if count := int(dropped.sum()):
                row = int(dropped.argmax())
                source = batch.sources[batch.source_ids[row]]
                self._reject(reason, count, source, int(batch.times_us[row]), partition)

    def reject_waiting(self, reason: str, chosen: list[Mask]) -> None:
        """Take back waiting rows, given a mask for each fleet. A row that several hold counts once."""
        taken: Counter[tuple[SeriesKey, int, int]] = Counter()
        for fleet, mask in zip(self.fleets, chosen, strict=True):
            if len(rows := fleet.waiting.take(mask)):
                names = [fleet.sources[slot] for slot in rows.slots.tolist()]
                taken |= Counter(zip(names, rows.times_us.tolist(), rows.partitions.tolist(), strict=True))
        if taken:
            source, time_us, partition = next(iter(taken))
            self._reject(reason, taken.total(), source, time_us, list(self.clocks.partitions)[partition])

    def _withdraw(self, refuted: Ints, partition: int) -> None:
        if not len(refuted):
            return
        wrong = set(map(tuple, refuted.tolist()))
        chosen = []
        for fleet in self.fleets:
            rows = fleet.waiting.rows
            mask = np.isin(rows.times_us, refuted[:, 1]) & (rows.partitions == partition)
            found = zip(fleet.sites_of(rows[mask]).tolist(), rows.times_us[mask].tolist(), strict=True)
            mask[mask] = [row in wrong for row in found]
            chosen.append(mask)
        self.reject_waiting("future", chosen)

    def _reject(self, reason: str, count: int, source: SeriesKey, time_us: int, partition: str) -> None:
        self.rejected[reason] += count
        longest = self.limits.name_length
        self.drops[reason] = Drop(reason, source[0][:longest], source[1][:longest], time_us, partition)

    def _route_all(self, batch: Batch) -> Ints:
        # Only a cache: emptying it bounds the memory that endless unwanted names can take.
        if len(self._route_ids) > self.limits.pairs + _SPARE_ROUTES:
            self._route_ids.clear()
        ids = list(map(self._route_ids.get, batch.sources))
        if None in ids:
            ids = [
                self._route(source) if id_ is None else id_
                for source, id_ in zip(batch.sources, ids, strict=True)
            ]
        return self._routes[np.array(ids, dtype=np.int64)]

    def _route(self, source: SeriesKey) -> int:
        site_name, name, is_event = source
        slots = [UNWANTED] * len(self.fleets)
        if max(len(site_name), len(name)) > self.limits.name_length:
            site, source = _NAME_TOO_LONG, ("", "", True)  # One route serves all, and keeps no long name.
        elif not any(matches(site_name, fleet.monitor.sites) for fleet in self.fleets):
            site = _NO_SITE
        elif site_name not in self.sites and len(self.sites) >= self.limits.sites:
            site = _TOO_MANY_SITES
        else:
            site = self.site(site_name)
            for i, fleet in enumerate(self.fleets):
                may_add_pair = sum(each.pair_count for each in self.fleets) < self.limits.pairs
                slots[i] = fleet.slot(source, site, may_add_pair)
        route = self._route_ids.setdefault(source, len(self._route_ids))
        self._routes = with_room(self._routes, route + 1, 0)
        self._routes[route] = (site, is_event, *slots)
        return route
