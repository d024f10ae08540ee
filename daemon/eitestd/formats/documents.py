"""Any tree of objects and lists, to readings and events by paths."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from eitestd.config.inputs import Input
from eitestd.config.paths import Paths, Steps, Template, parse_path, parse_template
from eitestd.formats.base import Read, Record, RowSink, Unreadable
from eitestd.formats.json_body import MOST_NESTING, TOO_DEEP, load_json_or_text
from eitestd.formats.message import MISSING, SITE_KEYS, Message, no_name, unnamed_site, walk
from eitestd.formats.trees import on_the_way_to, tree_reader
from eitestd.formats.values import edge_list, parse_value

_GRAPH_KEYS = {"edges", "links", "nodes", "directed", "multigraph", "graph"}


@dataclass(frozen=True)
class DefaultPaths:
    """Where a format has what `paths` leaves out. Of several places, the first that is filled counts."""

    site: tuple[str, ...] = SITE_KEYS
    stream: tuple[str, ...] = ("stream",)
    stream_parts: tuple[str, ...] = ()
    """Failing `stream`, all of these that are filled are joined, so that no two series merge."""
    event: tuple[str, ...] = ("event",)
    time: tuple[str, ...] = ("time", "timestamp", "ts")
    value: tuple[str, ...] = ()
    """With none, every field that is not taken for a name or the time."""
    main_field: str = "value"
    """The field that is the stream itself, so that its name is not added."""


ANY_DOCUMENT = DefaultPaths(
    stream_parts=("device", "device_id", "entity_id", "sensor", "sensor_id", "metric", "name")
)


def reader(input_: Input) -> Read:
    """The `json` format with `paths`."""
    documents = Documents(input_)

    def read(record: Record, body: object, rows: RowSink) -> None:
        documents.read(Message(record, body), rows)

    return tree_reader(load_json_or_text, read, on_the_way_to(documents.deciding_paths), input_.paths)


class Documents:
    def __init__(self, input_: Input, defaults: DefaultPaths = ANY_DOCUMENT) -> None:
        self._input = input_
        self._paths = paths = input_.paths or Paths()
        self._sites = _templates(paths.site, defaults.site)
        self._streams = _templates(paths.stream, defaults.stream)
        self._stream_parts = [] if paths.stream else list(map(parse_template, defaults.stream_parts))
        self._events = _templates(paths.event, defaults.event)
        self._times = [paths.time] if paths.time else list(map(parse_path, defaults.time))
        self._values = paths.value or tuple(map(parse_path, defaults.value))
        self._main_field = defaults.main_field
        names = [*self._sites, *self._streams, *self._stream_parts, *self._events]
        self.measuring_paths = [*self._times, *self._values]
        self.deciding_paths = [path for name in names for path in name.paths]
        """Where a message has what decides its rows. The way to a value or a time may lead through a text."""
        self.deciding_paths += [path[:-1] for path in self.measuring_paths]
        self.deciding_paths += [(*paths.each, "0")] if paths.each else []

    def read(self, message: Message, rows: RowSink) -> None:
        """A message that is a list of objects is read as so many messages."""
        body = message.scopes[0]
        if body == "null":
            raise Unreadable("null", "the message is JSON null")
        if isinstance(body, str) and self._paths.stream is None and _is_mere_text(body):
            raise Unreadable("malformed", "not JSON; to read bare text as a value, set paths.stream")
        if isinstance(body, list) and body and isinstance(body[0], dict) and edge_list(body) is None:
            rows.read_parts(map(message.item, body), partial(self._read_items, rows=rows))
        else:
            self._read_items(message, rows)

    def place(self, message: Message, rows: RowSink) -> tuple[str, str | None, int, set[Steps]]:
        """A message's site, stream and time, and the paths that they took."""
        site, site_paths = message.first_name(self._sites, rows)
        site = site or unnamed_site(self._input)
        stream, stream_paths = message.first_name(self._streams, rows)
        if stream is None:
            parts = [(name, part) for part in self._stream_parts if (name := message.name(part, rows))]
            stream = ".".join(name for name, _ in parts) or None
            stream_paths = [part.paths[0] for _, part in parts]
        taken, time = {*site_paths, *stream_paths}, None
        for path in self._times:
            if (found := message.find(path)) is not MISSING:
                taken.add(path)
                time = found
                break
        return site, stream, rows.device_time_of(time, message.record, (site, stream)), taken

    def _read_items(self, message: Message, rows: RowSink) -> None:
        items = walk(message.scopes[0], self._paths.each) if self._paths.each else None
        if isinstance(items, list):
            rows.read_parts(map(message.item, items), partial(self._read_one, rows=rows))
        else:
            self._read_one(message, rows)

    def _read_one(self, message: Message, rows: RowSink) -> None:
        site, stream, time_us, taken = self.place(message, rows)
        event, event_paths = message.first_name(self._events, rows)
        if event is not None:
            rows.add_event(site, event, time_us)
        if stream is None and self._paths.stream is not None:
            if event is None:
                raise no_name("stream", self._paths.stream)
            return
        taken.update(event_paths)
        unnamed = stream or message.record.topic

        def add(field: tuple[str, object]) -> None:
            name, value = field
            if name in ("", self._main_field):
                name = unnamed
            elif stream is not None:
                name = f"{stream}.{name}"
            rows.add_reading(site, name, time_us, value)

        for path in self._values or [()]:
            # Only the item's own: a value around the list would be repeated for every item.
            value = message.find(path) if path and path[0][0] == "$" else walk(message.scopes[0], path)
            if value is not MISSING:
                is_named = len(self._values) > 1 or (stream is None and not isinstance(value, dict))
                name = path[-1] if path and is_named else ""
                rows.read_parts(fields_of(value, name, rows, path, taken), add)


def fields_of(
    node: Any, name: str, rows: RowSink, path: Steps = (), taken: Collection[Steps] = ()
) -> Iterator[tuple[str, object]]:
    """The values under `node`, each named by the keys that lead to it. Those at `taken` are left out."""
    if not isinstance(node, dict | list):
        if not isinstance(node, bytes):
            yield name, node
    elif edge_list(node) is not None and (isinstance(node, list) or node.keys() <= _GRAPH_KEYS):
        yield name, node
    elif len(path) > MOST_NESTING:
        raise Unreadable("too_deep", TOO_DEEP)
    else:
        rows.check_name(name)
        for key, child in node.items() if isinstance(node, dict) else enumerate(node):
            if (child_path := (*path, *str(key).split(".", MOST_NESTING))) not in taken:
                yield from fields_of(child, f"{name}.{key}" if name else str(key), rows, child_path, taken)


def _is_mere_text(body: str) -> bool:
    number, text = parse_value(body)
    return text is not None and math.isnan(number)


def _templates(given: Template | None, defaults: tuple[str, ...]) -> list[Template]:
    return [given] if given else list(map(parse_template, defaults))
