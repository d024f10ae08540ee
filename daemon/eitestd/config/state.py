"""The `state` section."""

from pathlib import Path

from eitestd.config.base import Section


class StateStore(Section):
    path: Path | None = None
    """The folder that holds checkpoints. Without it, a restart begins with empty windows."""
