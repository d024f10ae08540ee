"""What the commands share in writing to a terminal. Results go to stdout, all else to stderr."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import msgspec
from rich.cells import cell_len
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.text import Text

from eitestd.model.errors import InputError
from eitestd.model.words import printable

STATE_STYLES = {"coupled": "green", "lost": "bold red", "stale": "yellow", "warming": "dim"}


def figure(value: float | None, spec: str = ".2g") -> str:
    return "-" if value is None else format(value, spec)


def note(message: str) -> None:
    print(printable(message), file=sys.stderr)


def note_dropped(by_reason: Mapping[str, int]) -> None:
    if reasons := [f"{count:,} {reason}" for reason, count in sorted(by_reason.items()) if count]:
        note(f"Dropped: {', '.join(reasons)}")


def print_bytes(content: bytes) -> None:
    """JSON and CSV are UTF-8 whatever the locale."""
    sys.stdout.buffer.write(content)
    sys.stdout.flush()


def print_json_lines(documents: Iterable[object]) -> None:
    print_bytes(msgspec.json.Encoder().encode_lines(documents))


def write_output(path: Path, content: bytes) -> None:
    """Write a file that the user asked for, or standard output for `-`."""
    if str(path) == "-":
        print_bytes(content)
        return
    try:
        path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def progress_bar() -> Progress:
    """Bars that show on a terminal only, and leave nothing behind."""
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        disable=not sys.stderr.isatty(),
    )


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int) -> None:
    """Print one line a row, never wrapped or cut. Columns after the first `text_columns` align right."""
    lines = [list(header), *([printable(cell) for cell in row] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    table = Text()
    for line in lines:
        for i, (title, cell, width) in enumerate(zip(header, line, widths, strict=True)):
            style = STATE_STYLES.get(cell, "") if title in ("state", "from", "to") else ""
            padding = " " * (width - cell_len(cell))
            is_last = i == len(header) - 1
            padded = padding + cell if i >= text_columns else cell if is_last else cell + padding
            table.append(padded, "bold" if line is lines[0] else style)
            table.append("\n" if is_last else "  ")
    Console(soft_wrap=True).print(table, end="")
