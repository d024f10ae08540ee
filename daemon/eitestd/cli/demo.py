"""`eitestd demo`."""

from pathlib import Path
from typing import Annotated

import typer


def demo(
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to serve the results.")
    ] = "127.0.0.1:9787",
    save: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Only write the recording, fault included, as CSV for other commands. - is standard output.",
        ),
    ] = None,
) -> None:
    """Run the daemon on a bundled recording of a real house. No broker is needed.

    Coupling appears on the whole-house meter, then an injected fault makes it vanish. Serves until Ctrl-C.
    """
    if save is not None:
        _save(save)
        return

    from eitestd.config.base import split_address
    from eitestd.model.errors import InputError

    try:
        split_address(listen)
    except ValueError as error:
        raise InputError(f"--listen: {error}") from None

    from eitestd.cli.demo_story import play

    play(listen)


def _save(path: Path) -> None:
    from eitestd.cli.terminal import note, write_output
    from eitestd.demo.scenario import CREDIT, SWAP_TIME, SWAPPED_STREAM, demo_csv

    write_output(path, demo_csv())
    note(f"Data: {CREDIT}. Injected fault: {SWAPPED_STREAM} is swapped from {SWAP_TIME:%Y-%m-%d}.")
