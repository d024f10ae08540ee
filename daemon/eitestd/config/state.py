"""The `state` section."""

from pathlib import Path
from typing import Self

from pydantic import model_validator

from eitestd.config.base import Duration, Section, default_duration
from eitestd.model.times import MILLISECOND


class StateStore(Section):
    path: Path | None = None
    """The folder that holds checkpoints. Without it, a restart begins with empty windows."""
    save_every: Duration = default_duration("30s")
    """Time between two checkpoints. After a crash, the input since the last one is read again."""

    @model_validator(mode="after")
    def _leaves_time_for_work(self) -> Self:
        if self.save_every < 10 * MILLISECOND:
            raise ValueError("save_every is too short; write 10ms or more")
        return self
