"""What the container image holds, built without a Docker engine."""

import os
import re
import shutil
import sys
from pathlib import Path

from tests.support import REPOSITORY
from tests.support.process import output_of


class Image:
    """The Dockerfile's build stage, carried out on this machine: the same files, environment and commands."""

    def __init__(self, folder):
        self.prefix = folder / "opt"
        self.env = {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
        text = (
            (REPOSITORY / "Dockerfile")
            .read_text()
            .replace("\\\n", "")
            .replace("/opt/eitestd", str(self.prefix))
        )
        self.instructions = re.findall(r"^([A-Z]+) (.*)", text, re.MULTILINE)
        allowed = re.findall(r"^!(.*)", (REPOSITORY / ".dockerignore").read_text(), re.MULTILINE)
        last_stage = max(i for i, (verb, _) in enumerate(self.instructions) if verb == "FROM")
        source = folder / "src"
        source.mkdir()
        for verb, argument in self.instructions[:last_stage]:
            if verb == "ENV":
                settings = (word.split("=") for word in argument.split())
                self.env |= {name: value.replace("$PATH", self.env["PATH"]) for name, value in settings}
            elif verb == "COPY":
                *names, target = argument.split()
                assert set(names) <= set(allowed), ".dockerignore leaves it out"
                for name in names:
                    _copy(REPOSITORY / name, source / target)
            elif verb == "RUN":
                # Writing bytecode for every dependency would take longer than all the rest.
                env = {**os.environ, **self.env, "PIP_COMPILE": "false"}
                output_of("sh", "-c", argument, cwd=source, env=env)
        shutil.rmtree(source)
        # An image's layers do not keep file times exactly.
        for path in self.prefix.glob("lib/*/site-packages/eitestd/**/*.py"):
            os.utime(path, (0, 0))
        self.eitestd = self.prefix / "bin" / "eitestd"


def _copy(path, target):
    if path.is_dir():
        shutil.copytree(path, target, ignore=shutil.ignore_patterns("__pycache__"))
    else:
        shutil.copy(path, target)
