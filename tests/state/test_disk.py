import random
import resource
import shutil
import sqlite3
import subprocess
import sys
import time
import tracemalloc
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from eitestd.model.errors import RunError
from eitestd.state import format as stored_format
from eitestd.state.disk import DAMAGED_KEPT, DiskStore
from eitestd.state.format import Damaged
from tests.state.history import applied, random_changes
from tests.support import REPOSITORY
from tests.support.released import released_env

OLDER, NEWEST = "checkpoint-a.db", "checkpoint-b.db"


def reopened(folder):
    with DiskStore(folder) as store:
        return dict(store.load()), store.damage


@pytest.fixture
def saved(tmp_path):
    """A folder with four checkpoints behind it, and the last two of them."""
    states = [{}]
    with DiskStore(tmp_path / "state") as store:
        for number in range(4):
            store.save(changes := random_changes(number, largest_bytes=6_000))
            states.append(applied(states[-1], changes))
    return tmp_path / "state", *states[-2:]


def test_holds_what_a_dict_holds_across_restarts(tmp_path):
    expected, restarts = {}, random.Random(0)
    store = DiskStore(tmp_path)
    for number in range(40):
        store.save(changes := random_changes(number))
        expected = applied(expected, changes)
        if restarts.random() < 0.4:
            store.close()
            store = DiskStore(tmp_path)
            assert dict(store.load()) == expected
            assert store.damage == []
    store.close()


def test_a_second_instance_is_refused_until_the_first_has_closed(tmp_path):
    with DiskStore(tmp_path), pytest.raises(RunError, match="locked by another eitestd"):
        DiskStore(tmp_path)
    assert reopened(tmp_path) == ({}, [])


def test_a_path_that_is_a_file_is_refused(tmp_path):
    (tmp_path / "state").touch()
    with pytest.raises(RunError, match=r"it is a file; set state\.path"):
        DiskStore(tmp_path / "state")


HARMS = {
    "emptied": lambda data: b"",
    "cut in half": lambda data: data[: len(data) // 2],
    "last page cut": lambda data: data[:-4_096],
    "garbage": lambda data: random.Random(0).randbytes(len(data)),
    "zeroed": lambda data: bytes(len(data)),
    "middle overwritten": lambda data: data[: len(data) // 2] + b"x" * 8_192 + data[len(data) // 2 + 8_192 :],
}


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("name", [OLDER, NEWEST])
def test_a_damaged_file_is_kept_aside_and_the_other_is_used(saved, name, harm):
    folder, before, last = saved
    damaged = HARMS[harm]((folder / name).read_bytes())
    (folder / name).write_bytes(damaged)
    expected = before if name == NEWEST else last
    with DiskStore(folder) as store:
        assert dict(store.load()) == expected
        [kept] = (folder / "damaged").iterdir()
        assert kept.read_bytes() == damaged
        [report] = store.damage
        assert f"{name} is damaged" in report and str(kept) in report
        store.save({"next": b"1"})
    assert reopened(folder) == (expected | {"next": b"1"}, [])


def test_no_flipped_bit_is_ever_misread_or_stops_the_next_save(saved, tmp_path):
    folder, before, last = saved
    whole = (folder / NEWEST).read_bytes()
    choices, page_bytes = random.Random(1), int.from_bytes(whole[16:18])
    # SQLite's header, the schema at the end of the first page, and anywhere.
    places = [
        *range(16, 100),
        *choices.sample(range(page_bytes - 300, page_bytes), 40),
        *choices.sample(range(len(whole)), 80),
    ]
    noticed = 0
    for place in places:
        copy = shutil.copytree(folder, tmp_path / "copy")
        data = bytearray(whole)
        data[place] ^= 1 << choices.randrange(8)
        (copy / NEWEST).write_bytes(data)
        with DiskStore(copy) as store:
            entries = dict(store.load())
            assert entries == (before if store.damage else last), place
            noticed += bool(store.damage)
            store.save({"one": b"1"})
            store.save({"two": b"2"})
        assert reopened(copy) == (entries | {"one": b"1", "two": b"2"}, []), place
        shutil.rmtree(copy)
    assert noticed > len(places) / 3


def test_a_lost_row_is_damage_although_sqlite_sees_none(saved):
    folder, before, _ = saved
    with closing(sqlite3.connect(folder / NEWEST)) as database, database:
        database.execute("DELETE FROM entries WHERE rowid = (SELECT min(rowid) FROM entries)")
    entries, [report] = reopened(folder)
    assert entries == before and "entries are missing" in report


def test_a_missing_file_is_reported(saved):
    folder, before, _ = saved
    (folder / NEWEST).unlink()
    entries, [report] = reopened(folder)
    assert entries == before and "is missing" in report


def test_with_both_files_damaged_it_starts_empty_and_keeps_only_the_newest_wrecks(tmp_path):
    for _ in range(DAMAGED_KEPT):
        for name in (OLDER, NEWEST):
            (tmp_path / name).write_bytes(b"garbage")
        entries, reports = reopened(tmp_path)
        assert entries == {} and ["start empty" in report for report in reports] == [True, True]
    assert len(list((tmp_path / "damaged").iterdir())) == DAMAGED_KEPT


@pytest.mark.parametrize("harmed", [[OLDER], [NEWEST], [OLDER, NEWEST], "the folder"])
def test_damage_under_a_running_store_is_mended(saved, harmed):
    folder, _, last = saved
    expected = last | {"next": b"1"}
    with DiskStore(folder) as store:
        store.load()
        if harmed == "the folder":
            shutil.rmtree(folder)
        else:
            for name in harmed:
                (folder / name).write_bytes(b"garbage" * 9_000)
        if harmed == [OLDER]:
            store.save({"next": b"1"})
        else:
            with pytest.raises(Damaged):
                store.save({"next": b"1"})
            store.replace(expected.items())
        assert store.damage
        with pytest.raises(RunError, match="locked"):
            DiskStore(folder)
    assert reopened(folder) == (expected, [])


def test_a_newer_format_is_refused_and_left_as_it_is(saved, monkeypatch):
    folder, *_ = saved
    with monkeypatch.context() as later_release, DiskStore(folder) as store:
        later_release.setattr(stored_format, "FORMAT", 3)
        store.save({"new": b"layout"})
    files = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(RunError, match="has format 3, and this release reads up to 2; upgrade"):
        reopened(folder)
    assert {path: path.read_bytes() for path in folder.iterdir()} == files


@contextmanager
def files_limited_to(size_bytes):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize("room_bytes", [0, 5_000, 60_000, 500_000])
@pytest.mark.parametrize("earlier_saves", [0, 1, 3])
def test_a_full_disk_raises_loses_nothing_and_is_no_damage(tmp_path, room_bytes, earlier_saves):
    folder, expected = tmp_path / "state", {}
    large = {"large": random.Random(0).randbytes(1_000_000), "key/1": None}
    with DiskStore(folder) as store:
        for number in range(earlier_saves):
            store.save(changes := random_changes(number))
            expected = applied(expected, changes)
        with files_limited_to(room_bytes), pytest.raises(OSError) as failure:
            store.save(large)
        assert not isinstance(failure.value, Damaged)
        assert reopened(shutil.copytree(folder, tmp_path / "copy")) == (expected, [])
        store.save(large)
        assert store.damage == []
    assert reopened(folder) == (applied(expected, large), [])


WRITER = """
import itertools, sys
from eitestd.state.disk import DiskStore
from tests.state.history import random_changes
store = DiskStore(sys.argv[1])
for number in itertools.count(int(store.load().get("number", -1)) + 1):
    print(number, flush=True)
    store.save(random_changes(number))
"""


def test_kill_9_leaves_the_last_checkpoint_or_the_one_being_written(tmp_path):
    delays, states = random.Random(0), [{}]
    for _ in range(20):
        command = [sys.executable, "-c", WRITER, tmp_path]
        with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=REPOSITORY) as writer:
            first = writer.stdout.readline()
            time.sleep(delays.uniform(0, 0.03))
            writer.kill()
            begun = int((first + writer.stdout.read()).split()[-1])
        while len(states) < begun + 2:
            states.append(applied(states[-1], random_changes(len(states) - 1)))
        entries, damage = reopened(tmp_path)
        assert entries in states[begun : begun + 2] and damage == []


def test_a_small_change_writes_little_and_files_shrink_again(tmp_path):
    values = random.Random(0)
    with DiskStore(tmp_path) as store:
        store.replace((f"key/{n}", values.randbytes(3_000)) for n in range(1_000))
        full_bytes = store.size_bytes
        for number in range(30):
            before = [(tmp_path / name).read_bytes() for name in (OLDER, NEWEST)]
            store.save({f"key/{number}": None, f"new/{number}": values.randbytes(3_000)})
        after = [(tmp_path / name).read_bytes() for name in (OLDER, NEWEST)]
        old, new = b"".join(before), b"".join(after)
        assert sum(old[at : at + 4_096] != new[at : at + 4_096] for at in range(0, len(new), 4_096)) < 20
        assert store.size_bytes < 1.02 * full_bytes
        store.save({f"key/{n}": None for n in range(1_000)})
        store.save({})
        assert store.size_bytes < full_bytes / 10


def test_saving_and_loading_stream_and_compress(tmp_path):
    tracemalloc.start()
    try:
        with DiskStore(tmp_path) as store:
            store.replace((str(n), n.to_bytes(4) * 50_000) for n in range(500))
            assert store.size_bytes < 1_000_000
            assert sum(map(len, store.load().values())) == 100_000_000
        assert tracemalloc.get_traced_memory()[1] < 5_000_000
    finally:
        tracemalloc.stop()


def test_replace_leaves_exactly_its_entries_in_both_files(saved):
    folder, *_ = saved
    with DiskStore(folder) as store:
        store.replace([("seed", b"1")])
    for name in (OLDER, NEWEST):
        copy = shutil.copytree(folder, folder.with_name(name))
        (copy / name).write_bytes(b"")
        assert reopened(copy)[0] == {"seed": b"1"}


def test_replacing_format_1_leaves_a_whole_checkpoint_at_every_line_that_a_crash_could_stop_at(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "state")
    new = {f"key/{n}": random.Random(n).randbytes(5_000) for n in range(3)}
    wrecks = []

    def note_files(frame, *_):
        if "eitestd/state/" not in frame.f_code.co_filename:
            return None
        files = {path.name: path.read_bytes() for path in folder.glob("checkpoint-*")}
        if files not in wrecks:
            wrecks.append(files)
        return note_files

    with DiskStore(folder) as store:
        old = dict(store.load())
        sys.settrace(note_files)
        try:
            store.replace(new.items())
        finally:
            sys.settrace(None)
    outcomes = []
    for number, files in enumerate(wrecks):
        (copy := tmp_path / str(number)).mkdir()
        for name, content in files.items():
            (copy / name).write_bytes(content)
        outcomes.append(reopened(copy))
    before, after = outcomes.count((old, [])), outcomes.count((new, []))
    assert before > 1 and after > 1 and outcomes == before * [(old, [])] + after * [(new, [])]


def test_the_released_version_refuses_this_format_and_says_why(saved):
    folder, _, last = saved
    script = "import sys, eitestd.state.disk as disk; disk.DiskStore(sys.argv[1]).load()"
    run = subprocess.run([sys.executable, "-c", script, folder], env=released_env(), capture_output=True)
    assert b"has format 2, and this release reads up to 1; upgrade eitestd" in run.stderr
    assert reopened(folder) == (last, [])


@pytest.mark.parametrize("value", [b"", b"\0", bytes(999), stored_format.pack(bytes(999))])
def test_a_value_that_looks_packed_comes_back_as_it_was(value):
    assert stored_format.unpack(stored_format.pack(value)) == value
