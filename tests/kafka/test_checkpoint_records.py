import random
import tempfile
import tracemalloc

import pytest

from eitestd.kafka import checkpoint_records
from eitestd.kafka.checkpoint_records import CHUNK_BYTES, CheckpointReader
from eitestd.model.errors import RunError
from eitestd.state import format as stored_format
from tests.state.history import applied, random_changes


def read(log):
    reader = CheckpointReader("somewhere")
    for record in log:
        reader.add(*record)
    entries, writer = reader.finish()
    return dict(entries), reader.is_damaged, writer


def compacted(log, cleaned, keeps_tombstones):
    """Kafka's cleaner, on the first `cleaned` records."""
    last = {key: index for index, (key, _) in enumerate(log[:cleaned])}
    kept = [log[index] for index in sorted(last.values())]
    return [record for record in kept if keeps_tombstones or record[1] is not None] + log[cleaned:]


def test_compaction_up_to_any_record_changes_nothing():
    choices, log, expected = random.Random(0), [], {}
    writer = read(log)[2]
    for number in range(25):
        log += writer.records((changes := random_changes(number, largest_bytes=3 * CHUNK_BYTES)).items())
        expected = applied(expected, changes)
        log = compacted(log, choices.randint(0, len(log)), choices.random() < 0.5)
        entries, is_damaged, new_writer = read(log)
        assert entries == expected and not is_damaged
        writer = choices.choice([writer, new_writer])
    assert max(len(value or b"") for _, value in log) == CHUNK_BYTES


def test_a_deleted_entry_leaves_no_chunk_and_an_unchanged_one_is_not_sent():
    writer = read([])[2]
    log = list(writer.records({"large": random.Random(0).randbytes(3 * CHUNK_BYTES), "same": b"1"}.items()))
    second = list(writer.records({"large": None, "same": b"1", "never there": None}.items()))
    assert [value for _, value in second[:-1]] == [None] * 4
    assert [key for key, _ in compacted(log + second, 99, False)] == [b"entry/0/same", b"head"]


def test_a_whole_checkpoint_deletes_every_other_key_and_chunk():
    writer, large = read([])[2], random.Random(0).randbytes(3 * CHUNK_BYTES)
    log = list(writer.records([("gone", large), ("shrinks", large), ("same", b"1")]))
    entries = {"shrinks": b"small", "same": b"1", "new": b"2"}
    log += read(log)[2].records(entries.items(), is_whole=True)
    assert read(log)[:2] == (entries, False)
    assert len(compacted(log, len(log), False)) == len(entries) + 1


@pytest.mark.parametrize("harm", ["lost", "altered"])
def test_damage_to_any_record_falls_back_and_the_next_save_repairs_it(harm):
    writer, before = read([])[2], applied({}, random_changes(0))
    first, second = (
        list(writer.records(random_changes(0).items())),
        list(writer.records(random_changes(1).items())),
    )
    for index, (key, value) in enumerate(second):
        instead = [] if harm == "lost" else [(key, b"x" + (value or b""))]
        log = first + second[:index] + instead + second[index + 1 :]
        entries, is_damaged, writer = read(log)
        assert entries == before and is_damaged
        log += writer.records({"next": b"1"}.items())
        assert read(compacted(log, len(log), False))[:2] == (before | {"next": b"1"}, False)


def test_records_of_a_stray_producer_are_passed_over():
    log = list(read([])[2].records({"key": b"1"}.items()))
    assert read([(None, b"hello"), log[0], (b"other", b"x"), log[1], (b"\xff", None)])[:2] == (
        {"key": b"1"},
        False,
    )


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as later_release:
        later_release.setattr(stored_format, "FORMAT", 3)
        log = list(read([])[2].records([]))
    with pytest.raises(RunError, match="somewhere: the checkpoint has format 3"):
        read(log)


@pytest.mark.parametrize("has_room", [True, False])
def test_a_large_checkpoint_is_read_through_a_temporary_file_if_there_is_room(
    monkeypatch, tmp_path, has_room
):
    monkeypatch.setattr(checkpoint_records, "IN_MEMORY_BYTES", 1_000_000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path if has_room else tmp_path / "missing"))
    expected = {str(n): random.Random(n).randbytes(100_000) for n in range(200)}
    records, reader = read([])[2].records(expected.items()), CheckpointReader("somewhere")
    tracemalloc.start()
    try:
        for record in records:
            reader.add(*record)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert dict(reader.finish()[0]) == expected
    assert (peak_bytes < 3_000_000) is has_room
