"""The whole config file."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from eitestd.config.alerts import Alerts
from eitestd.config.base import Duration, Section, default_duration
from eitestd.config.http import Http
from eitestd.config.inputs import Input
from eitestd.config.kafka import Kafka
from eitestd.config.limits import Limits
from eitestd.config.monitors import Monitor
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


class Config(Section):
    monitors: tuple[Monitor, ...] = Field(min_length=1)
    """What to test: each entry holds some streams against one event."""
    kafka: Kafka = Kafka()
    """How to reach the brokers."""
    inputs: tuple[Input, ...] = ()
    """The topics to read. `run` and `publish` need at least one."""
    alerts: Alerts = Alerts()
    """Where transitions are sent."""
    http: Http = Http()
    """Where metrics are served."""
    state: StateStore = StateStore()
    """Where checkpoints are kept."""
    limits: Limits = Limits()
    """Caps on what producers can make the daemon hold."""

    @model_validator(mode="before")
    @classmethod
    def _drop_empty_sections(cls, sections: object) -> object:
        """A section whose keys are all commented out is as good as absent."""
        if not isinstance(sections, dict):
            return sections
        return {name: body for name, body in sections.items() if body is not None}
