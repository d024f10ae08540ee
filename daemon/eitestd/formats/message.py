"""A parsed message with its record, in which paths are looked up."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any
from uuid import UUID

from eitestd.config.inputs import Input
from eitestd.config.paths import HEADERS, KEY, TOPIC, Steps, Template
from eitestd.formats.base import Record, RowSink, Unreadable, header_of
from eitestd.formats.json_body import load_json_or_text
from eitestd.model.batch import DEFAULT_SITE

MISSING: Any = object()
"""What a path that leads nowhere finds. None is a value: a gap."""

SITE_KEYS = ("site", "site_id", "site.id", "home", "home_id", "home.id")
"""Where the site is looked for when `paths` does not say."""

ReadKey = Callable[[bytes], object]

_PLACE = re.compile(r"(-?[0-9]{1,9})(\+?)")
_LONGEST_SPLIT = 4_096


class Message:
    """`scopes` are searched in turn: an item of a list, then the message around it."""

    __slots__ = ("_read_key", "record", "scopes")

    def __init__(self, record: Record, *scopes: object, read_key: ReadKey = load_json_or_text) -> None:
        self.record = record
        self.scopes = scopes
        self._read_key = read_key

    def item(self, item: object) -> "Message":
        return Message(self.record, item, *self.scopes, read_key=self._read_key)

    def find(self, path: Steps) -> Any:
        record = self.record
        if path[0] == KEY:
            key = record.key
            return walk(self._read_key(key), path[1:]) if key and len(key) <= _LONGEST_SPLIT else MISSING
        if path[0] == TOPIC:
            return walk(record.topic, path[1:], separator=".")
        if path[0] == HEADERS:
            for end in range(len(path), 1, -1):
                if (header := header_of(record, ".".join(path[1:end]))) is not None:
                    return walk(header[:_LONGEST_SPLIT].decode(errors="replace"), path[end:])
            return MISSING
        for scope in self.scopes:
            if (found := walk(scope, path)) is not MISSING:
                return found
        return MISSING

    def name(self, template: Template, rows: RowSink) -> str | None:
        """The template filled in, or None unless every path in it leads to a name."""
        name = ""
        for piece in template.pieces:
            found = piece if isinstance(piece, str) else self.find(piece)
            if not isinstance(found, str | int | UUID) or found == "" or isinstance(found, bool):
                return None
            rows.check_name(str(found))
            name += str(found)
        return name

    def first_name(self, templates: Sequence[Template], rows: RowSink) -> tuple[str | None, list[Steps]]:
        """The first of `templates` that can be filled in, and the paths that it took."""
        for template in templates:
            if (name := self.name(template, rows)) is not None:
                return name, template.paths
        return None, []


def walk(node: Any, path: Steps, separator: str = "/") -> Any:
    """Follow a path. A key may itself hold dots; a number picks from a list, or a part of a text."""
    if not path:
        return node
    if isinstance(node, Mapping):
        for end in range(1, len(path) + 1):
            child = node.get(path[0] if end == 1 else ".".join(path[:end]), MISSING)
            if child is not MISSING and (found := walk(child, path[end:])) is not MISSING:
                return found
        return MISSING
    place = _PLACE.fullmatch(path[0])
    if place is None:
        return MISSING
    is_text = isinstance(node, str) and len(node) <= _LONGEST_SPLIT
    items, index = node.strip(separator).split(separator) if is_text else node, int(place[1])
    if not isinstance(items, list) or not -len(items) <= index < len(items):
        return MISSING
    return walk(separator.join(items[index:]) if is_text and place[2] else items[index], path[1:])


def unnamed_site(input_: Input) -> str:
    """The site of a message that names none. Where `paths` says that all do, homes must not merge."""
    if input_.paths is not None and input_.paths.site is not None and input_.site is None:
        raise no_name("site", input_.paths.site)
    return DEFAULT_SITE


def no_name(key: str, template: Template) -> Unreadable:
    return Unreadable("no_name", f"the message has no name at paths.{key} ({template.text})")
