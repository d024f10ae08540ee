import json
import sys
from typing import NamedTuple

import pytest

from eitestd.cli.main import main


class Outcome(NamedTuple):
    status: int
    stdout: str
    stderr: str

    def json_lines(self, type_=None):
        assert self.status == 0, self.stderr
        lines = map(json.loads, self.stdout.splitlines())
        return [line for line in lines if type_ in (None, line.get("type"))]


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """Runs `eitestd` in this process, which spares each test the imports, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["eitestd", *map(str, arguments)])
        with pytest.raises(SystemExit) as exit_:
            main()
        return Outcome(exit_.value.code, *capsys.readouterr())

    return run
