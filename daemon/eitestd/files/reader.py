"""Tells what kind of file each is, and merges them. Two meters' exports often give their streams one name."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from eitestd.files import parquet
from eitestd.files.content import to_utf8, unpack
from eitestd.files.data_file import DataFile, quoted
from eitestd.files.delimited import read_section, split_sections
from eitestd.files.json_lines import is_json, read_json
from eitestd.files.parts import read_table
from eitestd.files.recording import Recording, by_source, renamed
from eitestd.model.batch import Batch
from eitestd.model.errors import InputError
from eitestd.model.words import listed

_MOST_DIFFERING = 0.01
"""Overlapping exports of one sensor agree at nearly all their common times."""


def read_recording(files: Iterable[DataFile], *, keep_apart: bool = False) -> Recording:
    """Read data files whole, so that their rows may come in any order.

    Streams of one name are merged, unless `keep_apart` is set and their files disagree at the same times.
    """
    by_file: list[FileParts] = []
    dropped: Counter[str] = Counter()
    places: defaultdict[str, list[str]] = defaultdict(list)
    drop_notes: list[str] = []
    units: dict[str, tuple[str, str]] = {}
    for file in files:
        found = [part for part in _read(file) if len(part)]
        if not found:
            file.note("holds no readings or events")
        drop_notes += file.judge_drops()
        for remark, place in file.notes.items():
            places[remark].append(place)
        if found:
            by_file.append(FileParts(file.name, found))
        dropped += file.dropped
        for stream, unit in file.units.items():
            first_unit, first_file = units.setdefault(stream, (unit, file.name))
            if unit != first_unit:
                cause = f"{quoted(stream)} is in {unit} here and in {first_unit} in {first_file}"
                raise file.error(f"{cause}; export both in one unit, or as plain numbers")
    notes = [f"{listed(where, most=1)}: {remark}" for remark, where in places.items()] + drop_notes
    if not by_file:
        raise InputError("\n".join(notes))
    parts, clash_notes = merge_files(by_file, keep_apart)
    return Recording(parts, dropped, notes + clash_notes)


def _read(file: DataFile) -> list[Batch]:
    content = unpack(file)
    if content.startswith(parquet.MAGIC):
        return read_table(parquet.read_parquet(file, content))
    content = to_utf8(file, content)
    if is_json(content):
        return read_json(file, content)
    # A large file's text is let go before its cells are read, and that is most of the memory.
    sections = split_sections(file, content)
    del content
    tables = [read_section(file, *section) for section in sections]
    del sections
    return [part for table in tables for part in read_table(table)]


class FileParts(NamedTuple):
    name: str
    parts: list[Batch]

    @property
    def streams(self) -> set[str]:
        return {name for part in self.parts for _, name, is_event in part.sources if name and not is_event}


def merge_files(files: Sequence[FileParts], keep_apart: bool) -> tuple[list[Batch], list[str]]:
    """All the parts, and a note if files clash. Streams are kept apart by their file's name."""
    spans = [(min(p.times_us[0] for p in f.parts), max(p.times_us[-1] for p in f.parts)) for f in files]
    shared: list[set[str]] = [set() for _ in files]
    notes: list[str] = []
    for i, j in combinations(range(len(files)), 2):
        if max(spans[i][0], spans[j][0]) > min(spans[i][1], spans[j][1]):
            continue
        names = files[i].streams & files[j].streams
        is_known = names <= shared[i] and names <= shared[j]
        if not is_known and (stream := _clashing_stream(files[i], files[j])):
            shared[i] |= names
            shared[j] |= names
            cause = f"{files[i].name} and {files[j].name} have different {quoted(stream)} at the same times"
            merged = "they are read as one stream; to keep them apart, rename one or add a site column"
            notes.append(f"{cause}: " + ("such streams are named after their file" if keep_apart else merged))
    if not keep_apart:
        return [part for file in files for part in file.parts], notes[:1]
    parts = []
    for file, label, names in zip(files, _labels([file.name for file in files]), shared, strict=True):
        parts += [renamed(part, {name: f"{label}.{name}" for name in names}) for part in file.parts]
    return parts, notes[:1]


def _clashing_stream(one: FileParts, other: FileParts) -> str | None:
    ours = {source: rows for part in one.parts for source, rows in by_source(part)}
    for source, theirs in (found for part in other.parts for found in by_source(part)):
        if source in ours:
            _, i, j = np.intersect1d(ours[source].times_us, theirs.times_us, return_indices=True)
            left, right = ours[source].values[i], theirs.values[j]
            if ((left < right) | (left > right)).sum() > _MOST_DIFFERING * len(i):
                return source[1]
    return None


def _labels(paths: list[str]) -> list[str]:
    stems = [PurePath(path).name.partition(".")[0] for path in paths]
    if len(set(stems)) == len(stems):
        return stems
    in_folder = [f"{PurePath(path).parent.name}/{stem}" for path, stem in zip(paths, stems, strict=True)]
    return in_folder if len(set(in_folder)) == len(paths) else paths
