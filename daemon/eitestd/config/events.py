"""A monitor's `event` section."""

from typing import Self

from pydantic import Field, FiniteFloat, model_validator

from eitestd.config.base import Duration, Name, Section

_RULES = ("above", "below", "jump", "to")


class EventRule(Section):
    name: Name | None = None
    """An event that is sent as a message."""
    stream: Name | None = None
    """The stream that the event is derived from, by one of `above`, `below`, `jump` and `to`."""
    above: FiniteFloat | None = None
    """The event is a step above this level."""
    below: FiniteFloat | None = None
    """The event is a step below this level."""
    jump: FiniteFloat | None = None
    """The event is a rise of at least this much from one step to the next; if negative, a fall."""
    to: Name | None = None
    """The event is a change of state to this one. Letter case is ignored; `on`, `true` and 1 are alike."""
    from_: Name | None = Field(None, alias="from")
    """With `to`: only a change from this state counts."""
    quiet_for: Duration | None = None
    """With `above`, `below` or `jump`: how long the stream must have been present without meeting the rule.
    Default: one step."""
    debounce: Duration | None = None
    """A trigger this soon after the last trigger is the same event."""

    @model_validator(mode="after")
    def _one_kind_of_event(self) -> Self:
        rules = [rule for rule in _RULES if getattr(self, rule) is not None]
        if (self.name is None) == (self.stream is None):
            raise ValueError("give either name (an event sent as a message) or stream (a derived event)")
        if self.name is not None and (rules or self.quiet_for is not None):
            raise ValueError("an event given by name takes no rule; to derive it, write stream for name")
        if self.stream is not None and not rules:
            raise ValueError("a derived event needs a rule; add above, below, jump or to")
        if len(rules) > 1:
            raise ValueError(f"{' and '.join(rules)} are separate rules; keep one, or use a monitor for each")
        if self.from_ is not None and self.to is None:
            raise ValueError("from narrows a change of state; add to")
        if self.to is not None and self.quiet_for is not None:
            raise ValueError("quiet_for does not apply to a change of state; write debounce")
        if self.jump == 0:
            raise ValueError(
                "a jump of 0 is every step; give the size of the rise, or of the fall with a minus"
            )
        return self
