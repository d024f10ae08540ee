import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

from eitestd.cli.main import app

COMMANDS = [command.callback.__name__.replace("_", "-") for command in app.registered_commands]


def test_version(cli):
    assert cli("--version") == (0, f"eitestd {version('eitestd')}\n", "")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_is_listed_and_has_help(cli, command):
    assert command in cli("--help").stdout
    assert cli(command, "--help").status == 0


def test_help_imports_no_numeric_stack():
    command = [sys.executable, "-X", "importtime", "-m", "eitestd", "--help"]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in log.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "scipy", "numba", "polars", "pydantic", "aiokafka"}


@pytest.mark.parametrize("arguments", [[], ["frobnicate"], ["replay"], ["demo", "--listen", "nowhere"]])
def test_bad_usage_is_status_2(cli, arguments):
    assert cli(*arguments).status == 2


def test_check_config_sums_up_a_good_file(cli):
    path = Path(__file__).parents[2] / "config" / "household.yaml"
    assert cli("check-config", path) == (0, f"{path} is valid: 1 monitor, 2 inputs\n", "")


def test_check_config_names_the_mistake_on_stderr(cli):
    Path("home.yaml").write_text("monitors:\n  - {name: a, event: {name: b}, step: 60}\n")
    message = 'home.yaml:2: monitors[0].step: "60" has no unit; write 60s or 1m\n'
    assert cli("check-config", "home.yaml") == (2, "", message)


def test_a_missing_config_is_named(cli):
    assert cli("check-config", "a.yaml") == (
        2,
        "",
        "a.yaml: cannot read the config: No such file or directory\n",
    )
