"""Tells what kind of file each is, and merges them."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from eitestd.files import parquet
from eitestd.files.clashes import FileParts, merge_files
from eitestd.files.content import to_utf8, unpack
from eitestd.files.data_file import DataFile, quoted
from eitestd.files.delimited import read_section, split_sections
from eitestd.files.json_lines import is_json, read_json
from eitestd.files.parts import read_table
from eitestd.files.recording import Recording
from eitestd.model.batch import Batch
from eitestd.model.errors import InputError
from eitestd.model.words import listed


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
