"""Sensors and links, as outputs see them."""

from collections import Counter
from collections.abc import Container, Iterable, Iterator

import numpy as np

from eitestd.engine.arrays import NEVER
from eitestd.engine.health.finding import SITE
from eitestd.engine.health.lesson import IS_FALL, TIME
from eitestd.engine.health.link import Link as LinkState
from eitestd.engine.health.recordings import Ends
from eitestd.engine.health.site import SiteHealth
from eitestd.engine.health.tracker import Health
from eitestd.engine.shard import ShardState
from eitestd.model.faults import Comparison, Link, Sensor, SensorDetail, SensorKey, Standing
from eitestd.model.results import PairKey, State

_EPISODES_SHOWN = 12
_PLAIN_STRENGTH, _FAINT_STRENGTH = 0.5, 0.2
_NO_SITE = SiteHealth("")


def sensors(health: Health, site: str | None = None) -> list[Sensor]:
    return [_sensor(*each) for each in _watched(health, site)]


def standings(health: Health, without_sites: Container[str]) -> Counter[Standing]:
    return Counter(standing for _, site, _, standing, _ in _watched(health) if site not in without_sites)


def _watched(health: Health, site: str | None = None) -> Iterator[tuple[SiteHealth, str, str, Standing, int]]:
    """The arguments of `_sensor` for each."""
    shard, catalog = health.shard, health.shard.catalog
    is_watched = catalog.series["readers"] > 0
    if shard.discovered:
        is_watched[[series for series, _ in shard.discovered.watched()]] = True
    if site is not None:
        is_watched &= catalog.series["site"] == catalog.site_numbers.get(site, -1)
    by_site: dict[str, dict[str, int]] = {}
    numbers = np.flatnonzero(is_watched)
    for series, newest_us in zip(
        numbers.tolist(), catalog.series["newest_us"][numbers].tolist(), strict=True
    ):
        site_name, name, _ = catalog.key(series)
        by_site.setdefault(site_name, {})[name] = newest_us
    warming = _warming(shard, site)
    for site_name, newest in sorted(by_site.items()):
        record = health.sites.get(site_name, _NO_SITE)
        known = _standings(record)
        for name in sorted(newest.keys() | known.keys()):
            usual = Standing.LEARNING if (site_name, name) in warming else Standing.UNVOUCHED
            yield record, site_name, name, known.get(name, usual), newest.get(name, NEVER)


def sensor(health: Health, key: SensorKey) -> Sensor | None:
    """As in `sensors`, at a cost that depends on its site alone."""
    catalog, name, record = health.shard.catalog, key.stream or SITE, health.sites.get(key.site, _NO_SITE)
    numbers = [
        catalog.numbers[each]
        for is_event in (False, True)
        if (each := (key.site, name, is_event)) in catalog.numbers
    ]
    standing = _standings(record).get(name)
    if not numbers and standing is None and (name != SITE or key.site not in catalog.site_numbers):
        return None
    newest_us = int(catalog.series["newest_us"][numbers].max(initial=NEVER))
    return _sensor(record, key.site, name, standing or Standing.UNVOUCHED, newest_us)


def links(health: Health, site: str | None = None) -> list[Link]:
    """A discovered pair is one from the start, and any other once it has been coupled."""
    shard = health.shard
    records: Iterable[SiteHealth] = (
        health.sites.values() if site is None else [health.sites.get(site, _NO_SITE)]
    )
    known = {
        PairKey(each.monitor, record.name, each.stream): each
        for record in records
        for each in record.responses.links.values()
    }
    for key, pair in shard.discovered.by_key.items() if shard.discovered else ():
        if key not in known and site in (None, key.site):
            known[key] = LinkState(
                key.monitor, Ends(shard.state_of(key.monitor), pair).event or "", key.stream
            )
    return [_link(shard, key, link) for key, link in sorted(known.items())]


def detail(health: Health, key: SensorKey) -> SensorDetail | None:
    own = next((each for each in sensors(health, key.site) if each.key == key), None) or sensor(health, key)
    if own is None:
        return None
    record, comparisons = health.sites.get(key.site, _NO_SITE), []
    for link in record.responses.at(key.stream or SITE):
        if link.reference is None:
            continue
        pair_key = PairKey(link.monitor, key.site, link.stream)
        state = health.shard.state_of(link.monitor)
        window = state.by_key[pair_key].window
        lags = min(link.picture.shape[1], window.values.shape[1])
        shown = link.episodes_from(link.broken_us)
        steps = shown[shown[:, IS_FALL] == link.shows_falls, TIME][-_EPISODES_SHOWN:] // link.step_us
        after = window.values[np.isin(window.steps, steps), :lags, 0]
        before = link.picture[:, :lags].astype(np.float64)
        comparisons.append(Comparison(_link(health.shard, pair_key, link), link.step_us, before, after))
    comparisons.sort(key=lambda each: (not each.link.is_broken, -each.link.strength))
    return SensorDetail(own, tuple(comparisons), tuple(record.past.get(key.stream or SITE, ())))


def last_events(shard: ShardState) -> dict[tuple[str, str], int]:
    found: dict[tuple[str, str], int] = {}
    for name, state in shard.monitors.items():
        rows = state.site_states.rows
        numbers = np.flatnonzero((rows["last_event"] != NEVER) & (rows["fold"] >= 0))
        for number, site, step in zip(
            *(each.tolist() for each in (numbers, rows["site"][numbers], rows["last_event"][numbers])),
            strict=True,
        ):
            key = (
                name + state.event_name(number) if state is shard.discovered else name,
                shard.catalog.site_name(site),
            )
            found[key] = max(found.get(key, NEVER), step * state.monitor.step)
    return found


def _standings(record: SiteHealth) -> dict[str, Standing]:
    """Of those that have a fault, or a link that says something. A faulty sensor vouches for nothing."""
    found: dict[str, Standing] = {}
    for link in record.responses.links.values() if SITE not in record.faults else ():
        if link.is_broken or link.event in record.faults or link.stream in record.faults:
            continue
        for end in (link.event, link.stream):
            if link.is_learning:
                found.setdefault(end, Standing.LEARNING)
            elif link.can_vouch:
                found[end] = Standing.HEALTHY
    return found | dict.fromkeys(record.faults, Standing.FAULTY)


def _warming(shard: ShardState, site: str | None) -> set[tuple[str, str]]:
    """Both ends of the pairs that have had too few events for a verdict."""
    found = set()
    for state in shard.monitors.values():
        named = None if state is shard.discovered else state.names()[0][0]
        for key, pair in state.by_key.items():
            if pair.state is State.WARMING and site in (None, key.site):
                found |= {key[1:], (key.site, named or key.monitor.removeprefix(state.monitor.name))}
    return found


def _sensor(record: SiteHealth, site: str, name: str, standing: Standing, newest_us: int) -> Sensor:
    unit = units[-1][1] if (units := record.units.get(name)) else None
    last_us = None if newest_us == NEVER else newest_us
    return Sensor(
        SensorKey(site, name or None),
        standing,
        record.faults.get(name),
        record.names.get(name),
        unit,
        last_us,
    )


def _link(shard: ShardState, key: PairKey, link: LinkState) -> Link:
    state = shard.state_of(key.monitor)
    pair = state.by_key[key]
    strength, lag, size = (
        _PLAIN_STRENGTH if link.is_plain else _FAINT_STRENGTH,
        pair.figures.peak_lag or 0,
        None,
    )
    if link.reference is not None:
        strength, size = 1 - link.reference.spread, link.height
        lag = int((np.abs(np.nan_to_num(link.picture[1, 1:])) >= abs(size) / 2).argmax())
    found_us = state.found_us(pair) or link.found_us
    return Link(
        key.site,
        link.event,
        key.stream,
        key.monitor,
        found_us,
        round(strength, 2),
        lag * state.monitor.step,
        size,
        link.is_broken,
    )
