import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pytest

from eitestd.stats.compiled import kernel

INNER = "from eitestd.stats.compiled import kernel\n@kernel\ndef inner():\n    return {}\n"
OUTER = """
from eitestd.stats.compiled import kernel
from inner import inner
@kernel
def outer():
    return inner()
print(outer(), "compiled" if outer.stats.cache_misses else "cached")
"""
# Root ignores permissions, so the write that Numba probes a directory with is made to fail.
READ_ONLY = """
import errno, tempfile
def refuse(*args, **kwargs):
    raise OSError(errno.EROFS, "Read-only file system")
tempfile.TemporaryFile = refuse
"""


@pytest.fixture
def run(tmp_path):
    (tmp_path / "inner.py").write_text(INNER.format(1))
    (tmp_path / "outer.py").write_text(OUTER)
    env = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    env |= {"HOME": str(tmp_path / "home"), "XDG_CACHE_HOME": str(tmp_path / "home")}

    def run(prelude=""):
        command = [sys.executable, "-B", "-c", f"{prelude}\nimport outer"]
        return subprocess.check_output(command, cwd=tmp_path, env=env, text=True).strip()

    return run


def test_a_read_only_system_compiles_or_reads_what_was_compiled_ahead(run):
    assert run(READ_ONLY) == "1 compiled"
    assert run() == "1 compiled"
    assert run(READ_ONLY) == "1 cached"


def test_a_stale_or_damaged_cache_is_replaced(run, tmp_path):
    run()
    (tmp_path / "inner.py").write_text(INNER.format(2))
    assert run() == "2 compiled"
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(b"damaged")
    assert run() == "2 compiled"
    assert run() == "2 cached"


def test_of_processes_that_start_together_one_compiles_and_the_others_wait_for_it(run):
    with ThreadPoolExecutor() as threads:
        assert sorted(threads.map(run, ["", ""])) == ["1 cached", "1 compiled"]


def test_other_numba_code_can_use_what_was_compiled_for_a_kernel():
    @kernel
    def inner(size):
        return np.zeros(size, np.int16)

    @kernel
    def outer():
        return inner(2)

    assert outer().tolist() == [0, 0]
    assert inner(1).tolist() == [0]
    assert numba.njit(lambda size: np.zeros(size, np.int16).size + inner(size).size)(3) == 6
