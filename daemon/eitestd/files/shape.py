"""What a table's columns mean."""

from collections.abc import Callable, Sequence
from typing import NamedTuple


class Field(NamedTuple):
    """A column of readings, or the events of a table."""

    column: str | None
    """None for events, which have no values."""
    naming: tuple[str, ...]
    """The columns that say which stream or event a row belongs to."""
    name: Callable[..., str]
    """Makes the name from a row's cells in `naming`; an empty cell is ""."""
    empty_is_gap: bool = False
    """Otherwise an empty cell is no reading at all, which lets a held value go on."""


class Shape(NamedTuple):
    site: str | None
    fields: Sequence[Field]
    change_only: bool = False

    @property
    def keys(self) -> list[str]:
        """The columns that tell whose a row is."""
        naming = (column for field in self.fields for column in field.naming)
        return list(dict.fromkeys(filter(None, (self.site, *naming))))
