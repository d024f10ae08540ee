"""Finds sites whose records lie in partitions of different numbers, and so in different shards.

No instance can see that alone. Each publishes a claim for every site that it reads, and reads all claims.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

from aiokafka import TopicPartition

from eitestd.formats.base import Record

VALID_DAYS = 7
"""A claim is renewed daily while the site is heard from. Events can be days apart."""


class Claim(NamedTuple):
    topic: str
    partition: int
    key: Literal["site", "other", "none"]
    day: int
    """Days since the epoch."""


class Claims:
    def __init__(self, most_sites: int, name_length: int) -> None:
        self.unsent: dict[tuple[str, int], Claim] = {}
        """By site and partition number."""
        self.split: dict[str, tuple[Claim, Claim]] = {}
        """The sites in more than one shard, each with two claims that show it."""
        self._most_sites = most_sites
        self._name_length = name_length
        self._newest: dict[str, Claim] = {}
        self._distinct: dict[Claim, Claim] = {}
        self._made_today: dict[int, set[str]] = {}
        self._today = 0

    def start_day(self, today: int) -> None:
        if today != self._today:
            self._today = today
            self._made_today.clear()
            self._newest = {site: claim for site, claim in self._newest.items() if self._is_valid(claim)}
            self.split = {site: two for site, two in self.split.items() if all(map(self._is_valid, two))}

    def see(self, sites: set[str], partition: TopicPartition, records: Sequence[Record]) -> None:
        """Claim the `sites` that `records` of one partition were about."""
        made = self._made_today.setdefault(partition.partition, set())
        if sites <= made:
            return
        keys = {record.key for record in records}
        for site in sites - made:
            if len(site) <= self._name_length and len(made) < self._most_sites:
                made.add(site)
                key: Literal["site", "other", "none"] = (
                    "site" if site.encode() in keys else "none" if None in keys else "other"
                )
                claim = Claim(partition.topic, partition.partition, key, self._today)
                self.unsent[site, partition.partition] = claim
                self.learn(site, claim)

    def learn(self, site: str, claim: Claim) -> None:
        if not self._is_valid(claim):
            return
        claim = self._distinct.setdefault(claim, claim)  # a million sites share a few hundred
        other = self._newest.get(site)
        if other is None and len(self._newest) >= self._most_sites:
            return
        if other is not None and other.partition != claim.partition:
            self.split[site] = (min(other, claim), max(other, claim))
        self._newest[site] = claim

    def problem(self) -> str | None:
        if not self.split:
            return None
        site = min(self.split)
        one, other = self.split[site]
        if "none" in (one.key, other.key):
            cause = f"records of {(one if one.key == 'none' else other).topic} have no key"
        elif "other" in (one.key, other.key):
            cause = f"records of {(one if one.key == 'other' else other).topic} are not keyed by site"
        else:
            cause = "their producers hash keys differently"
        return (
            f'The inputs are not co-partitioned: site "{site}" is in partition {one.partition} of '
            f"{one.topic} and in partition {other.partition} of {other.topic}, because {cause}. "
            "Such sites are not tested. Set kafka.repartition: true."
        )

    def _is_valid(self, claim: Claim) -> bool:
        return claim.day + VALID_DAYS >= self._today
