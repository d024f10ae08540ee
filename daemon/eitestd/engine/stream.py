"""What a pair tests: one stream, or several as a vector."""

from collections.abc import Mapping

import numpy as np

from eitestd.config.globs import matches
from eitestd.config.monitors import Monitor
from eitestd.engine.arrays import Floats
from eitestd.engine.grid import Grid
from eitestd.engine.kinds import numbered
from eitestd.engine.rows import NO_ROWS, Rows


def pair_stream(monitor: Monitor, stream: str) -> str | None:
    """The `stream` label of the monitor's pair that reads this stream, if it has one."""
    if monitor.kind == "vector":
        return "+".join(monitor.streams) if stream in monitor.streams else None
    return stream if matches(stream, monitor.streams) else None


class Stream:
    SAVED = ("grids",)

    def __init__(self, monitor: Monitor, name: str) -> None:
        self.kind = monitor.kind
        names = monitor.streams if monitor.kind == "vector" else (name,)
        self.grids = [Grid(monitor, each, monitor.kind) for each in names]
        self.width = sum(len(grid.held) for grid in self.grids)

    @property
    def holds(self) -> bool:
        return any(grid.hold_steps for grid in self.grids)

    @property
    def held_until(self) -> int:
        return min(grid.held_until for grid in self.grids)

    def fold(self, rows: Mapping[int, Rows], start: int, stop: int) -> Floats:
        """(steps, width), from the rows by slot. A vector is missing where any component is."""
        parts = [grid.fold(rows.get(grid.slot, NO_ROWS), start, stop) for grid in self.grids]
        if len(parts) == 1:
            return parts[0]
        values = np.hstack(parts)
        values[np.isnan(values).any(axis=1)] = np.nan
        return values

    def labelled(self, values: Floats) -> tuple[Floats, tuple[str, ...]]:
        """Values as people read them: with a vector's components named, or categories numbered and named."""
        if self.kind == "category":
            return numbered(values, self.grids[0].labels)
        return values, tuple(grid.stream for grid in self.grids) if self.kind == "vector" else ()
