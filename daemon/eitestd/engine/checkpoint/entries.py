"""The entries of a checkpoint, and which of them a save has to write. Keys and names are the stored format.

engine/config                               the monitors
engine/names/{partitions,sites,series}/N    names from number N on
engine/TABLE/FIELD/N                        a column from row N on; `_tables` lists the tables
engine/labels/N                             the categories of series N
engine/grid/G/waiting/N                     rows whose steps are open; G is step and lateness in microseconds
engine/grid/G/{recent,history}/steps/R/N    steps of the streams from number R on: see `segments`
engine/monitor/NAME/events/N                the steps of the recent events of site state N
engine/monitor/NAME/pairs/N                 the state, verdict and trail of pair N
engine/monitor/NAME/pairs/N/E               the episodes of its window from the Eth on
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from eitestd.config.events import EventRule
from eitestd.config.monitors import Monitor, Window
from eitestd.config.verdict import VerdictRule
from eitestd.engine.checkpoint.saved import decode, encode, load
from eitestd.engine.checkpoint.segments import SegmentLogs
from eitestd.engine.grid import Grid
from eitestd.engine.monitor import MonitorState
from eitestd.engine.pair import Figures, Pair
from eitestd.engine.shard import ShardState
from eitestd.engine.tables import Table
from eitestd.engine.waiting import Rows
from eitestd.model.results import PairKey

PREFIX = "engine/"
_CONFIG = PREFIX + "config"
_LABELS = PREFIX + "labels"

_ROWS_AN_ENTRY = 4_096
_NAMES_AN_ENTRY = 512
_EPISODES_AN_ENTRY = 16

Change = tuple[str, bytes | None]
_Part = tuple[str, object, Callable[[], bytes]]
"""An entry's key; something that is equal or identical for as long as the entry is unchanged; its value."""


class _Item(NamedTuple):
    """An entry of which there are too many to look at each, so that its owner lists those that changed."""

    content: object
    pair: Pair | None = None


class Entries:
    def __init__(self, shard: ShardState) -> None:
        self._shard = shard
        self._versions: dict[str, object] = {}
        """Of the parts that the checkpoint holds."""
        self._items: dict[str, tuple[object, dict[int, range]]] = {}
        """By folder: the owner, and the items that the checkpoint holds, each with its episodes' entries."""
        self._logs: dict[str, SegmentLogs] = {}

    def changes(self) -> Iterator[Change]:
        before, self._versions = self._versions, {}
        for key, version, value in self._parts():
            old, self._versions[key] = before.pop(key, None), version
            if old is not version and not (isinstance(version, bytes | list) and old == version):
                yield key, value()
        yield from dict.fromkeys(before).items()

        earlier, self._items = self._items, {}
        for folder, owner, numbers, unsaved, item in self._folders():
            old_owner, stored = earlier.pop(folder, (None, {}))
            self._items[folder] = owner, stored
            for number in unsaved if owner is old_owner else {*numbers, *stored}:
                yield from _item_changes(
                    folder, number, item(number) if number in numbers else None, stored, owner is old_owner
                )
            unsaved.clear()
        for folder, (_, stored) in earlier.items():
            yield from (
                change
                for number in list(stored)
                for change in _item_changes(folder, number, None, stored, False)
            )

    def restore(self, stored: Mapping[str, bytes]) -> None:
        """Fill the shard if the checkpoint has this format. The next save deletes what is not used."""
        keys = [key for key in stored if key.startswith(PREFIX)]
        self._versions = dict.fromkeys(keys)
        if _CONFIG not in self._versions:
            return
        shard, catalog = self._shard, self._shard.catalog
        folders: defaultdict[str, list[str]] = defaultdict(list)
        for key in sorted(keys, key=lambda key: (len(key), key)):
            folders[key.rpartition("/")[0]].append(key)

        def read(key: str) -> Any:
            self._versions[key] = data = stored[key]
            return decode(data)

        for settings in read(_CONFIG):
            shard.add_monitor(_monitor(settings))
        for folder, names in self._names():
            for key in folders[folder]:
                self._versions[key] = some = [
                    tuple(n) if isinstance(n, list) else n for n in decode(stored[key])
                ]
                names += some
        for folder, table in self._tables():
            columns = {name: list(map(read, folders[f"{folder}/{name}"])) for name in table.fields}
            table.load({name: np.concatenate(parts) for name, parts in columns.items() if parts})
        catalog.index()
        for folder, grid in self._grids():
            self._restore_grid(stored, folders, folder, grid)

        for folder, owner, numbers, unsaved, _ in self._folders():
            held = dict.fromkeys((_number(key) for key in folders[folder]), range(0))
            self._items[folder] = owner, held
            for number, key in zip(list(held), folders[folder], strict=True):
                content = decode(stored[key])
                if isinstance(owner, MonitorState) and numbers is owner.pairs:
                    episodes = [decode(stored[each]) for each in folders[key]]
                    held[number] = _episode_entries(_restore_pair(owner, number, content, episodes))
                else:
                    numbers[number] = content
                for each in (key, *folders[key]):
                    del self._versions[each]
            unsaved.clear()
        for state in shard.monitors.values():
            state.state_of_site = {int(state.site_states["site"][number]): number for number in state.events}

    def _restore_grid(
        self, stored: Mapping[str, bytes], folders: Mapping[str, list[str]], folder: str, grid: Grid
    ) -> None:
        streams = grid.streams
        streams.shared = {streams.recipe(stream): stream for stream in streams.table.used()[::-1].tolist()}
        for key in folders[f"{folder}/waiting"]:
            columns = decode(stored[key])
            texts = columns.pop("texts")
            self._versions[key] = rows = Rows(
                **columns, texts=None if texts is None else np.array(texts, object)
            )
            grid.waiting.add(rows, _number(key))
        for name, logs in self._logs_of(folder, grid):
            logs.rings.index()
            for key in [key for log, keys in list(folders.items()) if log.startswith(name) for key in keys]:
                self._versions[key] = logs.load(key.removeprefix(name), decode(stored[key]))

    def _parts(self) -> Iterator[_Part]:
        yield _plain(
            _CONFIG, [state.monitor.model_dump(warnings=False) for state in self._shard.monitors.values()]
        )
        for folder, names in self._names():
            for first in range(0, len(names), _NAMES_AN_ENTRY):
                some = names[first : first + _NAMES_AN_ENTRY]
                yield f"{folder}/{first}", some, partial(encode, some)
        for folder, table in self._tables():
            for first in range(0, len(table.rows), _ROWS_AN_ENTRY):
                rows = table.rows[first : first + _ROWS_AN_ENTRY]
                yield from (_plain(f"{folder}/{name}/{first}", rows[name]) for name in table.fields)
        in_use = {}
        for folder, grid in self._grids():
            for number, chunk in grid.waiting.chunks.items():
                yield f"{folder}/waiting/{number}", chunk, partial(_encode_rows, chunk)
            for name, logs in self._logs_of(folder, grid):
                in_use[name] = logs
                for key, segment, content in logs.update():
                    yield name + key, segment, lambda content=content: encode(content())  # type: ignore[misc]
        self._logs = in_use

    def _names(self) -> Iterator[tuple[str, list[Any]]]:
        yield PREFIX + "names/partitions", self._shard.watermarks.names
        yield PREFIX + "names/sites", self._shard.catalog.site_names
        yield PREFIX + "names/series", self._shard.catalog.keys

    def _tables(self) -> Iterator[tuple[str, Table]]:
        shard = self._shard
        yield PREFIX + "partitions", shard.watermarks.partitions
        yield PREFIX + "clocks", shard.watermarks.clocks
        yield PREFIX + "sites", shard.catalog.sites
        yield PREFIX + "series", shard.catalog.series
        for folder, grid in self._grids():
            yield f"{folder}/sites", grid.sites
            yield f"{folder}/streams", grid.streams.table
            yield f"{folder}/folds", grid.streams.folds.table
            yield f"{folder}/recent/rings", grid.streams.recent.table
            yield f"{folder}/history/rings", grid.streams.history.table
        for name, state in shard.monitors.items():
            yield f"{_folder_of(name)}/site_states", state.site_states
            yield f"{_folder_of(name)}/presence", state.table

    def _grids(self) -> Iterator[tuple[str, Grid]]:
        return (
            (f"{PREFIX}grid/{step}-{lateness}", grid) for (step, lateness), grid in self._shard.grids.items()
        )

    def _logs_of(self, folder: str, grid: Grid) -> Iterator[tuple[str, SegmentLogs]]:
        for kind, rings in (("recent", grid.streams.recent), ("history", grid.streams.history)):
            name = f"{folder}/{kind}/steps/"
            if name not in self._logs or self._logs[name].rings is not rings:
                self._logs[name] = SegmentLogs(rings)
            yield name, self._logs[name]

    def _folders(self) -> Iterator[tuple[str, object, dict[int, Any], set[int], Callable[[int], _Item]]]:
        """Each with its owner, its items by number, the numbers that changed, and a way to get an item."""
        catalog = self._shard.catalog
        yield _LABELS, catalog, catalog.labels, catalog.unsaved_labels, partial(_plain_item, catalog.labels)
        for name, state in self._shard.monitors.items():
            events = partial(_plain_item, state.events)
            yield f"{_folder_of(name)}/events", state, state.events, state.unsaved_events, events
            yield f"{_folder_of(name)}/pairs", state, state.pairs, state.unsaved, partial(_pair_item, state)


def _item_changes(
    folder: str, number: int, item: _Item | None, stored: dict[int, range], is_known: bool
) -> Iterator[Change]:
    key, before, now = f"{folder}/{number}", stored.pop(number, None), range(0)
    if item is not None:
        yield key, encode(item.content)
        if (pair := item.pair) is not None:
            window, now, saved = pair.window, _episode_entries(pair), pair.saved_episodes * is_known
            first, pair.saved_episodes = window.count - len(window), window.count
            for start in now:
                if min(start + now.step, window.count) > saved:
                    part = slice(max(start - first, 0), start + now.step - first)
                    yield (
                        f"{key}/{start}",
                        encode({"steps": window.steps[part], "values": window.values[part]}),
                    )
        stored[number] = now
    elif before is not None:
        yield key, None
    yield from ((f"{key}/{start}", None) for start in before or () if start not in now)


def _episode_entries(pair: Pair) -> range:
    count, size = pair.window.count, len(pair.window)
    return range(
        (count - size) // _EPISODES_AN_ENTRY * _EPISODES_AN_ENTRY, count * (size > 0), _EPISODES_AN_ENTRY
    )


def _pair_item(state: MonitorState, number: int) -> _Item:
    pair = state.pairs[number]
    window = pair.window.count, len(pair.window)
    return _Item({"key": pair.key, "pair": pair, "verdict": state.dump_verdict(pair), "window": window}, pair)


def _restore_pair(state: MonitorState, number: int, content: dict[str, Any], episodes: list[Any]) -> Pair:
    pair = state.make_pair(PairKey(*content["key"]), number)
    load(pair, content["pair"])
    pair.figures = Figures(*pair.figures)
    state.load_verdict(pair, content["verdict"])
    pair.saved_episodes, size = content["window"]
    pair.window.restore(episodes, pair.saved_episodes, size)
    state.touch(pair)
    return pair


def _monitor(settings: dict[str, Any]) -> Monitor:
    """It was checked when it was configured, and its durations are numbers now."""
    sections: dict[str, Any] = {"event": EventRule, "window": Window, "verdict": VerdictRule}
    fields: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in settings.items()
    }
    return Monitor.model_construct(
        **fields | {name: each.model_construct(**fields[name]) for name, each in sections.items()}
    )


def _encode_rows(rows: Rows) -> bytes:
    columns = {name: getattr(rows, name) for name in ("series", "times_us", "values", "partitions")}
    return encode(columns | {"texts": None if rows.texts is None else rows.texts.tolist()})


def _plain(key: str, content: object) -> _Part:
    data = encode(content)
    return key, data, lambda: data


def _plain_item(contents: Mapping[int, object], number: int) -> _Item:
    return _Item(contents[number])


def _folder_of(monitor: str) -> str:
    return f"{PREFIX}monitor/{quote(monitor, safe='')}"


def _number(key: str) -> int:
    return int(key.rpartition("/")[2])
