import random
import tempfile
import tracemalloc

import pytest

from eitestd.model.errors import RunError
from eitestd.state import format as stored_format
from eitestd.state import spool
from eitestd.state.records import CHUNK_BYTES, Reading
from tests.state.history import applied, random_changes


def read(log):
    reading = Reading("somewhere")
    for record in log:
        reading.add(*record)
    entries, ledger = reading.finish()
    return dict(entries), reading.is_damaged, ledger


def compacted(log, cleaned, keeps_tombstones):
    """Kafka's cleaner, on the first `cleaned` records."""
    last = {key: index for index, (key, _) in enumerate(log[:cleaned])}
    kept = [log[index] for index in sorted(last.values())]
    return [record for record in kept if keeps_tombstones or record[1] is not None] + log[cleaned:]


def test_compaction_up_to_any_record_changes_nothing():
    choices, log, expected = random.Random(0), [], {}
    ledger = read(log)[2]
    for number in range(25):
        log += ledger.records(changes := random_changes(number, largest_bytes=3 * CHUNK_BYTES))
        expected = applied(expected, changes)
        log = compacted(log, choices.randint(0, len(log)), choices.random() < 0.5)
        entries, is_damaged, new_ledger = read(log)
        assert entries == expected and not is_damaged
        ledger = choices.choice([ledger, new_ledger])
    assert max(len(value or b"") for _, value in log) == CHUNK_BYTES


def test_a_deleted_entry_leaves_no_chunk_and_an_unchanged_one_is_not_sent():
    ledger = read([])[2]
    log = list(ledger.records({"large": random.Random(0).randbytes(3 * CHUNK_BYTES), "same": b"1"}))
    second = list(ledger.records({"large": None, "same": b"1", "never there": None}))
    assert [value for _, value in second[:-1]] == [None] * 4
    assert [key for key, _ in compacted(log + second, 99, False)] == [b"entry/0/same", b"head"]


@pytest.mark.parametrize("harm", ["lost", "altered"])
def test_damage_to_any_record_falls_back_and_the_next_save_repairs_it(harm):
    ledger, before = read([])[2], applied({}, random_changes(0))
    first, second = list(ledger.records(random_changes(0))), list(ledger.records(random_changes(1)))
    for index, (key, value) in enumerate(second):
        instead = [] if harm == "lost" else [(key, b"x" + (value or b""))]
        log = first + second[:index] + instead + second[index + 1 :]
        entries, is_damaged, ledger = read(log)
        assert entries == before and is_damaged
        log += ledger.records({"next": b"1"})
        assert read(compacted(log, len(log), False))[:2] == (before | {"next": b"1"}, False)


def test_records_of_a_stray_producer_are_passed_over():
    log = list(read([])[2].records({"key": b"1"}))
    assert read([(None, b"hello"), log[0], (b"other", b"x"), log[1], (b"\xff", None)])[:2] == (
        {"key": b"1"},
        False,
    )


def test_a_newer_format_is_refused(monkeypatch):
    with monkeypatch.context() as later_release:
        later_release.setattr(stored_format, "FORMAT", 3)
        log = list(read([])[2].records({}))
    with pytest.raises(RunError, match="somewhere: the checkpoint has format 3"):
        read(log)


@pytest.mark.parametrize("has_room", [True, False])
def test_a_large_checkpoint_is_read_through_a_temporary_file_if_there_is_room(
    monkeypatch, tmp_path, has_room
):
    monkeypatch.setattr(spool, "IN_MEMORY_BYTES", 1_000_000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path if has_room else tmp_path / "missing"))
    expected = {str(n): random.Random(n).randbytes(100_000) for n in range(200)}
    records, reading = read([])[2].records(expected), Reading("somewhere")
    tracemalloc.start()
    try:
        for record in records:
            reading.add(*record)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert dict(reading.finish()[0]) == expected
    assert (peak_bytes < 3_000_000) is has_room
