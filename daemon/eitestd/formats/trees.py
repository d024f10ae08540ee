"""Finds the plan of a message that parses into nested objects, by its keys and the names that it holds."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial, reduce
from itertools import repeat
from operator import getitem, itemgetter
from typing import Any

import msgspec

from eitestd.config.paths import HEADERS, KEY, Paths, Steps
from eitestd.formats.base import Record, body_of, column_of
from eitestd.formats.plans import NO_PLAN, PlannedReader, Planner, ReadDocument, Split
from eitestd.model.times import SECOND

THIS_CENTURY_S = range(946_684_800, 4_102_444_800)
parse_json = msgspec.json.Decoder().decode

_MOST_LEAVES = 500
_MOST_DEPTH = 16
_INDEX = re.compile(r"-?[0-9]+\+?")
_encode = msgspec.msgpack.Encoder().encode

IsFixed = Callable[[Steps], bool]
"""Whether a plan depends on the leaf at a path, as it does on a name. It must not for a value or a time."""


def tree_reader(
    load: Callable[[bytes], object],
    read: ReadDocument,
    is_fixed: IsFixed,
    paths: Paths | None,
    parse: Callable[[bytes], Any] = parse_json,
) -> PlannedReader:
    """`parse` is a quicker `load`, which raises for any body that it would make something else of."""
    given = paths or Paths()
    names = (path for name in (given.site, given.stream, given.event) if name for path in name.paths)
    return PlannedReader(
        lambda record, rows: read(record, load(body_of(record)), rows),
        partial(_split, read, is_fixed, list(filter(None, (*names, *given.value, given.time))), parse),
        (THIS_CENTURY_S.start * SECOND, THIS_CENTURY_S.stop * SECOND),
    )


def on_the_way_to(paths: Iterable[Steps]) -> IsFixed:
    """Whether a leaf is at one of the paths, or where it passes. All the items of a list count alike."""

    def blurred(path: Steps) -> Steps:
        return tuple("0" if _INDEX.fullmatch(step) else step for step in path)

    starts = {blurred(path[:end]) for path in paths for end in range(1, len(path) + 1)}
    return lambda path: blurred(path) in starts


class _Layout:
    """A message's leaves so far: the route to each, those that are fixed, and the next that holds more."""

    __slots__ = ("fixed", "next", "opens", "pick_fixed", "plans", "routes")

    def __init__(self, routes: list[tuple[str | int, ...]], fixed: list[int], opens: int) -> None:
        self.routes, self.fixed, self.opens = routes, fixed, opens
        self.pick_fixed = itemgetter(*fixed) if fixed else None
        self.next: dict[Hashable, _Layout] = {}
        """By what is in the leaf at `opens`: an object's keys, a list's length, or None."""
        self.plans: dict[Hashable, bytes] = {}

    def grow(self, keys: Any, leaves: list[Any], is_fixed: IsFixed, planner: Planner) -> "_Layout":
        route, inside = self.routes[self.opens], range(keys) if isinstance(keys, int) else keys or ()
        may_be_an_edge = keys is not None and int in map(type, route)  # That depends on its values.
        if may_be_an_edge or len(leaves) > _MOST_LEAVES or len(route) > _MOST_DEPTH:
            raise ValueError("the message gets no plan")
        routes, fixed = self.routes.copy(), [i for i in self.fixed if i != self.opens or keys is None]
        for key in inside:
            if is_fixed(tuple(".".join(map(str, (*route, key))).split("."))):
                fixed.append(len(routes))
            routes.append((*route, key))
        # A null may stand for an object that other messages have.
        nested = (i for i in range(self.opens + 1, len(leaves)) if isinstance(leaves[i], dict | list | None))
        planner.cache.count(600 + 16 * len(routes) + 150 * len(inside) + len(_encode(keys)))
        return self.next.setdefault(keys, _Layout(routes, fixed, next(nested, 0)))

    def mark(self, document: Any, leaves: list[object]) -> list[object]:
        """Replace each leaf that is not fixed by a marker, and return the leaves as they then are."""
        marked = leaves.copy()
        for i, (*way, key) in enumerate(self.routes[1:], 1):
            parent = reduce(getitem, way, document)
            if parent[key] is leaves[i] and i not in self.fixed:
                parent[key] = marked[i] = object()
        return marked


def _split(
    read: ReadDocument,
    is_fixed: IsFixed,
    paths: list[Steps],
    parse: Callable[[bytes], Any],
    records: Sequence[Record],
    learnt: dict[str, _Layout],
    planner: Planner,
) -> Split:
    root = learnt.setdefault(records[0].topic, _Layout([()], [], 0))
    plans: list[bytes] = []
    every_leaf: list[object] = []
    starts = []
    for body, names in zip(column_of(records, "value"), _keys_and_headers(records, paths), strict=False):
        starts.append(len(every_leaf))
        try:
            document = parse(body)
            keys: Hashable = tuple(document)
            leaves = [None, *document.values()]
            layout = root.next.get(keys) or root.grow(keys, leaves, is_fixed, planner)
            while at := layout.opens:
                node, keys = leaves[at], None
                if type(node) is dict:
                    keys, leaves[at] = tuple(node), None
                    leaves += node.values()
                elif type(node) is list:
                    keys, leaves[at] = len(node), None
                    leaves += node
                layout = layout.next.get(keys) or layout.grow(keys, leaves, is_fixed, planner)
            if pick := layout.pick_fixed:
                names = _encode((names, pick(leaves)))  # A tuple would not tell 1 from 1.0 and true.
            if (plan := layout.plans.get(names)) is None:
                plan = planner.plan(read, records[len(plans)], document, layout.mark(document, leaves))
                layout.plans[names] = plan
                planner.cache.count(len(_encode(names)) + len(plan))
            every_leaf += leaves
        except Exception:  # Each parser has errors of its own. The ordinary reader says what is wrong.
            plan = NO_PLAN
        plans.append(plan)
    return plans, every_leaf, starts


def _keys_and_headers(records: Sequence[Record], paths: list[Steps]) -> Iterable[Hashable]:
    """What the paths can reach of each record, besides its body and its topic."""
    keys = column_of(records, "key") if any(path[0] == KEY for path in paths) else repeat(None)
    names = {".".join(path[1 : end + 1]) for path in paths if path[0] == HEADERS for end in range(len(path))}
    if not names:
        return keys
    headers = (tuple(h for h in some or () if h[0] in names) for some in column_of(records, "headers"))
    return zip(keys, headers, strict=False)
