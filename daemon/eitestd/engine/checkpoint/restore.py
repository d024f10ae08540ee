"""Filling new fleets from a checkpoint, or from the fleets of the config before."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eitestd.config.globs import matches
from eitestd.config.monitors import Monitor
from eitestd.engine.checkpoint import entries
from eitestd.engine.checkpoint.entries import Extent, key, pages
from eitestd.engine.checkpoint.ledger import Ledger, site_snapshot
from eitestd.engine.checkpoint.settings import Settings, settings_of, what_is_kept
from eitestd.engine.fleet import Fleet
from eitestd.engine.intake import Intake
from eitestd.engine.pair import Pair
from eitestd.engine.rows import Rows
from eitestd.engine.saved import decode, encode, load
from eitestd.model.results import State

_REMOVED = "it is no longer in the config, so its state is dropped"


def restore(stored: Mapping[str, bytes], intake: Intake, ledger: Ledger) -> dict[str, str]:
    """Fill the intake's empty fleets. Returns why, for each monitor whose state is not kept whole."""
    if entries.MONITORS not in stored:
        return {}
    settings = {name: Settings(**each) for name, each in decode(stored[entries.MONITORS]).items()}
    shared = decode(stored[entries.CLOCKS])
    intake.clocks.restore(shared["clocks"])
    for site in shared["sites"]:
        intake.site(site)
    resets = dict.fromkeys(settings.keys() - {fleet.monitor.name for fleet in intake.fleets}, _REMOVED)
    unused = {name for name in stored if name.startswith(entries.PREFIX)} - {entries.MONITORS, entries.CLOCKS}
    for fleet in intake.fleets:
        name = fleet.monitor.name
        if name not in settings:
            continue
        kept = what_is_kept(settings[name], fleet.monitor)
        if kept.reason:
            resets[name] = kept.reason
        if not kept.windows:
            continue
        for site_name, site in intake.sites.items():
            site_keys = key("site", name, site_name), key("events", name, site_name)
            if site_keys[0] in stored and matches(site_name, fleet.monitor.sites):
                unused.difference_update(site_keys)
                for pair, extent in _fill_site(stored, fleet, site_name, site, kept.verdicts):
                    ledger.note_restored(pair, extent, kept.verdicts)
                    unused.difference_update(entries.pair_keys(pair.key, extent))
        _fill_waiting(decode(stored[key("waiting", name)]), fleet, intake)
    ledger.delete(unused)
    return resets


def carry_over(
    intake: Intake, monitors: Sequence[Monitor], ledger: Ledger
) -> tuple[list[Fleet], dict[str, str]]:
    """Fleets for `monitors`, with what still holds of the old ones. Sites move singly, to spare memory."""
    before = {fleet.monitor.name: fleet for fleet in intake.fleets}
    fleets, resets = [], {}
    for monitor in monitors:
        old = before.pop(monitor.name, None)
        fleet = old if old is not None and old.monitor == monitor else Fleet(monitor)
        fleets.append(fleet)
        if old is None or old is fleet:
            continue
        kept = what_is_kept(settings_of(old.monitor), monitor)
        if kept.reason:
            resets[monitor.name] = kept.reason
        if kept.windows:
            _move(old, fleet, intake, ledger, kept.verdicts)
        _drop(old, ledger)
    for name, old in before.items():
        resets[name] = _REMOVED
        _drop(old, ledger)
    return fleets, resets


def _move(old: Fleet, new: Fleet, intake: Intake, ledger: Ledger, with_verdicts: bool) -> None:
    waiting = decode(encode(entries.waiting_entry(old)))
    for site, watch in list(old.watches.items()):
        if not matches(watch.site, new.monitor.sites):
            continue
        stored = dict(site_snapshot(old, site, watch))
        moved = {pair.key for pair, _ in _fill_site(stored, new, watch.site, site, with_verdicts)}
        for pair in old.watches.pop(site).pairs.values():
            if pair.key in moved:
                ledger.rewrite_verdict(pair.key)
            else:
                ledger.delete_pair(pair.key)
    _fill_waiting(waiting, new, intake)


def _drop(fleet: Fleet, ledger: Ledger) -> None:
    name = fleet.monitor.name
    ledger.delete([key("waiting", name)])
    for watch in fleet.watches.values():
        ledger.delete([key("site", name, watch.site), key("events", name, watch.site)])
        for pair in watch.pairs.values():
            ledger.delete_pair(pair.key)


def _fill_site(
    stored: Mapping[str, bytes], fleet: Fleet, site_name: str, site: int, with_verdicts: bool
) -> list[tuple[Pair, Extent]]:
    """Returns the pairs that the monitor still wants, each with the extent of its stored pages."""
    entry = decode(stored[key("site", fleet.monitor.name, site_name)])
    watch = fleet.watch(site, site_name)
    load(watch, entry["watch"])
    watch.set_event_steps(decode(stored[key("events", fleet.monitor.name, site_name)]))
    fleet.open_from[site] = entry["open_from"]
    filled = []
    for name, first_stream in entry["pairs"].items():
        fleet.slot((site_name, first_stream, False), site)
        if pair := watch.pairs.get(name):
            filled.append((pair, _fill_pair(stored, pair, with_verdicts)))
    return filled


def _fill_pair(stored: Mapping[str, bytes], pair: Pair, with_verdict: bool) -> Extent:
    entry = decode(stored[key("pair", *pair.key)])
    load(pair, entry["pair"])
    extent = Extent(tuple(entry["window"]), tuple(entry["history"]))

    first, count = extent.window
    prefix = key("window", *pair.key)
    parts = [decode(stored[f"{prefix}/{start}"]) for start in pages(first, count, entries.WINDOW_PAGES)]
    steps = np.concatenate([pair.window.steps, *(part["steps"] for part in parts)])
    values = np.concatenate([pair.window.values, *(part["values"] for part in parts)])
    surplus = len(steps) - (count - first)
    pair.window.restore(steps[surplus:], values[surplus:].copy(), count)
    pair.is_tested = not len(pair.window)

    prefix = key("history", *pair.key)
    if starts := pages(*extent.history, entries.HISTORY_PAGES):
        pair.history.begin(extent.history[0])
        pair.history.extend(
            min(starts), np.concatenate([decode(stored[f"{prefix}/{start}"]) for start in starts])
        )

    if with_verdict:
        entry = decode(stored[key("verdict", *pair.key)])
        load(pair.verdict, entry["verdict"])
        load(pair.trail, entry["trail"])
    elif pair.state is not State.STALE:
        pair.state, pair.previous = State.WARMING, None
    return extent


def _fill_waiting(entry: Mapping[str, Any], fleet: Fleet, intake: Intake) -> None:
    slots = [
        fleet.slot((site, name, is_event), intake.site(site)) for site, name, is_event in entry["sources"]
    ]
    texts = None if entry["texts"] is None else np.array(entry["texts"], dtype=object)
    row_slots = np.array(slots, dtype=np.int64)[entry["source_ids"]]
    rows = Rows(row_slots, entry["times_us"], entry["values"], entry["partitions"], texts)
    fleet.waiting.add(rows[row_slots >= 0])
