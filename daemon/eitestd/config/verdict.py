"""A monitor's `verdict` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from eitestd.config.base import Section

_RULE_OF_KEY = {"events_per_false_alarm": "sequential", "fire_below": "p_value", "clear_above": "p_value"}


class VerdictRule(Section):
    rule: Literal["sequential", "p_value"] = "sequential"
    """What decides a pair's state: evidence against placebo episodes, or the window's p-value."""
    events_per_false_alarm: int = Field(10_000, ge=10, le=10**15)
    """The false-alarm budget of the sequential rule: at most one false alert per this many events of a
    pair, on average. Each tenfold increase delays a verdict by about a quarter."""
    fire_below: float = Field(0.001, gt=0, lt=1)
    """With `rule: p_value`, the pair is coupled once its p-value is below this."""
    clear_above: float = Field(0.05, gt=0, lt=1)
    """With `rule: p_value`, a coupled pair is lost once its p-value is above this."""

    @model_validator(mode="after")
    def _keys_fit_the_rule(self) -> Self:
        for key, rule in _RULE_OF_KEY.items():
            if rule != self.rule and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(
                    f"{key} has no effect on the {self.rule} rule; remove it, or write rule: {rule}"
                )
        if self.fire_below > self.clear_above:
            raise ValueError("fire_below is over clear_above; lower it, or the state would flap")
        return self
