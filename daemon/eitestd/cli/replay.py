"""`eitestd replay`."""

from typing import TYPE_CHECKING, Annotated

import typer

from eitestd.cli.data_files import ConfigOption, DataArgument, read_data

if TYPE_CHECKING:
    from eitestd.engine import Engine
    from eitestd.inputs.files.recording import Recording
    from eitestd.results import Transition

_BATCH_ROWS = 250_000


def replay(
    config_path: ConfigOption,
    data: DataArgument,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON lines: every transition, then each pair's result.")
    ] = False,
) -> None:
    """Run the daemon's engine over files, as fast as it can.

    Prints the transitions that the daemon would have made, and where each pair stands at the end.
    """
    from eitestd.config.loader import load_config

    config = load_config(config_path)
    recording = read_data(data)

    from eitestd.cli.replay_output import explain_idle_monitors, print_json, print_tables
    from eitestd.cli.terminal import note_dropped
    from eitestd.engine import Engine

    engine = Engine(config.monitors, config.limits)
    transitions = _feed(engine, recording) + engine.finish()
    # Each site has its own clock, so one site's transitions can be found after another's later ones.
    transitions.sort(key=lambda transition: (transition.time_us, transition.pair.key))
    results = sorted(engine.results(), key=lambda pair: pair.key)
    (print_json if as_json else print_tables)(transitions, results)
    explain_idle_monitors(config.monitors, results, recording)
    note_dropped(recording.dropped + engine.rejected)


def _feed(engine: "Engine", recording: "Recording") -> "list[Transition]":
    from eitestd.cli.terminal import progress_bar

    transitions = []
    with progress_bar() as progress:
        task = progress.add_task("Replaying", total=len(recording))
        for batch in recording.batches(_BATCH_ROWS):
            engine.ingest(batch)
            transitions += engine.advance()
            progress.advance(task, len(batch))
    return transitions
