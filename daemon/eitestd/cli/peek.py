"""`eitestd peek`."""

from typing import Annotated

import typer

from eitestd.cli.data_files import ConfigOption


def peek(
    config_path: ConfigOption,
    messages: Annotated[
        int, typer.Option("--messages", "-n", min=1, help="How many of each topic's newest to read.")
    ] = 5_000,
) -> None:
    """Sample the topics, show how they decode, and suggest monitors.

    Joins no consumer group and moves no offsets. The config needs no monitors yet.
    """
    from eitestd.cli.peek_run import run_peek

    run_peek(config_path, messages)
