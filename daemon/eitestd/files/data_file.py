"""One file as it is being read, and what the user will be told about it."""

import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from eitestd.files.options import ReadOptions
from eitestd.model.errors import InputError

_MOST_UNREADABLE = 0.1
"""Past this share of bad rows it is the file that is misunderstood, not a few rows that are damaged."""

_LONGEST_QUOTE = 60


class DataFile:
    def __init__(self, name: str, load: Callable[[], bytes], options: ReadOptions | None = None) -> None:
        self.name = name
        self.load = load
        self.options = options or ReadOptions()
        self.rows_read = 0
        self.dropped: Counter[str] = Counter()
        self.units: dict[str, str] = {}
        """By stream, the unit that was taken off its cells."""
        self.notes: dict[str, str] = {}
        """Each remark, and the place that it was first made about."""
        self._first_drops: dict[str, str] = {}

    @classmethod
    def at(cls, path: Path, options: ReadOptions | None = None) -> "DataFile":
        """The file at `path`, or standard input for `-`."""
        if str(path) == "-":
            return cls("stdin", sys.stdin.buffer.read, options)
        return cls(str(path), path.read_bytes, options)

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(self._message(cause, line))

    def note(self, remark: str, line: int | None = None) -> None:
        self.notes.setdefault(remark, self._place(line))

    def drop(self, reason: str, cause: str, line: int, count: int = 1) -> None:
        """Count unreadable rows. `cause` and `line` are those of the first."""
        self.dropped[reason] += count
        if reason not in self._first_drops:
            self._first_drops[reason] = self._message(cause, line)

    def judge_drops(self) -> list[str]:
        """Refuse a file with many unreadable rows. Of a few, return a note that names the first."""
        rows = self.rows_read + self.dropped.total()
        counts = [(self._first_drops[reason], count) for reason, count in self.dropped.most_common()]
        if self.dropped.total() > _MOST_UNREADABLE * rows:
            raise InputError(f"{counts[0][0]} ({counts[0][1]:,} of {rows:,} rows)")
        return [f"{first} (left out {count:,} of {rows:,} rows)" for first, count in counts]

    def _message(self, text: str, line: int | None) -> str:
        return f"{self._place(line)}: {text}"

    def _place(self, line: int | None) -> str:
        return self.name if line is None else f"{self.name}:{line}"


def quoted(cell: str | None) -> str:
    cell = (cell or "").replace("\n", " ")
    return f'"{cell}"' if len(cell) <= _LONGEST_QUOTE else f'"{cell[:_LONGEST_QUOTE]}..."'
