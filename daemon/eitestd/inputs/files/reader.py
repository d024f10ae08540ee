"""Tells what kind of file each is, and merges them."""

import re
from collections import Counter
from collections.abc import Iterable

from eitestd.batch import Batch
from eitestd.errors import InputError
from eitestd.inputs.files.data_file import DataFile
from eitestd.inputs.files.delimited import read_delimited
from eitestd.inputs.files.json_lines import read_json_lines
from eitestd.inputs.files.layouts import read_table
from eitestd.inputs.files.recording import Recording


def read_recording(files: Iterable[DataFile]) -> Recording:
    """Read data files whole, so that their rows may come in any order."""
    parts: list[Batch] = []
    dropped: Counter[str] = Counter()
    notes: list[str] = []
    for file in files:
        found = [part for part in _read(file) if len(part)]
        if not found:
            file.note("holds no readings or events")
        parts += found
        dropped += file.dropped
        notes += file.notes
    if not parts:
        raise InputError("\n".join(notes))
    return Recording(parts, dropped, notes)


def _read(file: DataFile) -> list[Batch]:
    content = file.to_utf8(file.read_bytes())
    if not content or content.isspace():
        return []
    if re.match(rb"\s*\{", content):
        return read_json_lines(file, content)
    table = read_delimited(file, content)
    del content
    return read_table(table)
