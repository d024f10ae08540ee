"""The messages that wait for one receiver."""

from collections import OrderedDict
from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import msgspec


class Item(NamedTuple):
    slot: str
    number: int
    body: bytes


class Outbox:
    """Oldest first. A message takes the place of one that still waits in the same slot."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._items: OrderedDict[str, Item] = OrderedDict()
        self._next_number = 0
        self._changed: set[str] = set()

    def __len__(self) -> int:
        return len(self._items)

    def restore(self, entries: Iterable[tuple[str, bytes]]) -> None:
        decoded = (Item(slot, *msgspec.msgpack.decode(value)) for slot, value in entries)
        for item in sorted(decoded, key=lambda item: item.number):
            self._items[item.slot] = item
            self._next_number = item.number + 1

    def put(self, slot: str, body: bytes) -> None:
        self._items.pop(slot, None)
        self._items[slot] = Item(slot, self._next_number, body)
        self._next_number += 1
        self._changed.add(slot)

    def withdraw(self, slot: str) -> None:
        self.remove([self._items[slot]] if slot in self._items else [])

    def trim(self, size: int) -> int:
        """Drop the oldest messages past `size`, and return how many."""
        excess = self.first(max(0, len(self) - size))
        self.remove(excess)
        return len(excess)

    def first(self, count: int) -> list[Item]:
        return list(islice(self._items.values(), count))

    def remove(self, items: Iterable[Item]) -> None:
        """A message that took the place of one of `items` meanwhile stays."""
        for item in items:
            if self._items.get(item.slot) is item:
                del self._items[item.slot]
                self._changed.add(item.slot)

    @property
    def has_changed(self) -> bool:
        return bool(self._changed)

    def changes(self, is_whole: bool) -> dict[str, bytes | None]:
        slots, self._changed = self._items.keys() if is_whole else self._changed, set()
        return {self._prefix + slot: self._encode(slot) if slot in self._items else None for slot in slots}

    def _encode(self, slot: str) -> bytes:
        return msgspec.msgpack.encode(self._items[slot][1:])
