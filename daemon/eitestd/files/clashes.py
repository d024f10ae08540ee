"""Files that give one name to different streams, as two meters' exports often do."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import PurePath
from typing import NamedTuple

import numpy as np

from eitestd.files.data_file import quoted
from eitestd.files.recording import by_source, renamed
from eitestd.model.batch import Batch

_MOST_DIFFERING = 0.01
"""Overlapping exports of one sensor agree at nearly all their common times."""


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
