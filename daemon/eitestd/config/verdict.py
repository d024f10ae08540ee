"""A monitor's `verdict` section."""

from typing import Self

from pydantic import Field, model_validator

from eitestd.config.base import Section


class VerdictRule(Section):
    fire_below: float = Field(0.001, gt=0, lt=1)
    """The pair is coupled once its p-value is below this."""
    clear_above: float = Field(0.05, gt=0, lt=1)
    """A coupled pair is lost once its p-value is above this."""

    @model_validator(mode="after")
    def _levels_in_order(self) -> Self:
        if self.fire_below > self.clear_above:
            raise ValueError("fire_below is over clear_above; lower it, or the state would flap")
        return self
