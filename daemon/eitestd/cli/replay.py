"""`eitestd replay`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from eitestd.cli.data_files import (
    ConfigOption,
    DataArgument,
    DatesOption,
    DecimalOption,
    EncodingOption,
    TimeColumnOption,
    TimezoneOption,
    batches_with_progress,
    names_in,
    read_data,
)
from eitestd.files.options import ReadOptions
from eitestd.model.errors import InputError, RunError

if TYPE_CHECKING:
    from eitestd.engine import Engine
    from eitestd.state.disk import DiskStore


def replay(
    config_path: ConfigOption,
    data: DataArgument,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON lines: every transition, then each pair's result.")
    ] = False,
    checkpoint: Annotated[
        bool,
        typer.Option("--checkpoint", help="Also save a checkpoint in state.path, for `run` to go on from."),
    ] = False,
    time_column: TimeColumnOption = None,
    dates: DatesOption = None,
    timezone: TimezoneOption = None,
    decimal: DecimalOption = None,
    encoding: EncodingOption = None,
) -> None:
    """Run the daemon's engine over files, as fast as it can.

    Prints the transitions that the daemon would have made, and where each pair stands at the end.
    """
    from eitestd.config.loader import load_config

    config = load_config(config_path)
    if checkpoint and config.state.path is None:
        raise InputError(f"{config_path}: --checkpoint needs a folder; add state: {{path: ./eitestd-state}}")

    from eitestd.cli.compiling import compiling
    from eitestd.cli.replay_output import explain_idle_monitors, print_json, print_tables
    from eitestd.cli.terminal import note, note_dropped
    from eitestd.engine import Engine

    with compiling(config.monitors, note), ExitStack() as stack:
        store = _empty_store(stack, config.state.path) if checkpoint and config.state.path else None
        options = ReadOptions(time_column, dates, timezone, decimal, encoding)
        recording = read_data(data, options, names_in(config.monitors))
        engine = Engine(config.monitors, config.limits)
        transitions = []
        for batch in batches_with_progress(recording, "Replaying"):
            engine.ingest(batch)
            transitions += engine.advance()
        # Before finish(), which cuts short the episodes that the daemon will complete.
        if store:
            _save(store, engine, config.state.path)
        transitions += engine.finish()
        results = sorted(engine.results(), key=lambda pair: pair.key)
    # Each site has its own clock, so one site's transitions can be found after another's later ones.
    transitions.sort(key=lambda transition: (transition.time_us, transition.pair.key))
    (print_json if as_json else print_tables)(transitions, results)
    explain_idle_monitors(config.monitors, results, recording)
    note_dropped(recording.dropped + engine.rejected)


def _empty_store(stack: ExitStack, path: Path) -> "DiskStore":
    from eitestd.state.disk import DiskStore

    store = stack.enter_context(DiskStore(path))
    if store.load():
        raise InputError(f"{path} holds a checkpoint already; move it away, or change state.path")
    return store


def _save(store: "DiskStore", engine: "Engine", path: Path | None) -> None:
    from eitestd.cli.terminal import note

    try:
        store.replace(engine.snapshot())
    except OSError as error:
        raise RunError(f"cannot save the checkpoint in {path}: {error.strerror}") from None
    note(f"Saved a checkpoint in {path}")
