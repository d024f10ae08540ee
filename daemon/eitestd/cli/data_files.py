"""The arguments of the commands that read data files."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from eitestd.inputs.files.recording import Recording

ConfigOption = Annotated[Path, typer.Option("--config", "-c", metavar="FILE", help="The config file.")]
DataArgument = Annotated[
    list[Path],
    typer.Argument(
        metavar="DATA...",
        help="Tables or JSON lines, plain or compressed, in any order. - is standard input.",
    ),
]


def read_data(paths: list[Path]) -> "Recording":
    from eitestd.cli.terminal import note, progress_bar
    from eitestd.inputs.files.data_file import DataFile
    from eitestd.inputs.files.reader import read_recording

    with progress_bar() as progress:
        recording = read_recording(map(DataFile.at, progress.track(paths, description="Reading")))
    for remark in recording.notes:
        note(remark)
    return recording
