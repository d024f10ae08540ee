import pytest

from tests.support.registry import Registry


@pytest.fixture
def registry():
    with Registry() as server:
        yield server


@pytest.fixture
def samples(shared):
    def read(name):
        lines = (shared / "messages" / f"{name}.txt").read_bytes().splitlines()
        return [line for line in lines if not line.startswith(b"## ")]

    return read
