"""The `monitors` section."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, FiniteFloat, PlainValidator, WithJsonSchema, model_validator

from eitestd.config.base import Duration, Section, default_duration
from eitestd.config.verdict import VerdictRule
from eitestd.times import MILLISECOND, parse_duration

MAX_LAG = 1_024
MAX_WINDOW_EVENTS = 100_000

Name = Annotated[str, Field(min_length=1)]
Globs = Annotated[
    tuple[Name, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v), Field(min_length=1)
]


_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def _hold(value: object) -> bool | int:
    switch = _SWITCHES.get(str(value).lower())
    return parse_duration(str(value)) if switch is None else switch


def _season(value: object) -> int | None:
    return None if str(value).lower() in ("none", "off", "false") else parse_duration(str(value)) or None


Hold = Annotated[bool | int, PlainValidator(_hold), WithJsonSchema({"type": ["boolean", "string"]})]
Season = Annotated[int | None, PlainValidator(_season), WithJsonSchema({"type": ["string", "null"]})]


class EventRule(Section):
    name: Name | None = None
    """An event that is sent as a message."""
    stream: Name | None = None
    """The stream that the event is derived from."""
    above: FiniteFloat | None = None
    """The event is a step above this level."""
    quiet_for: Duration | None = None
    """How long the stream must have been present and not past the level before. Default: one step."""

    @model_validator(mode="after")
    def _one_kind_of_event(self) -> Self:
        if (self.name is None) == (self.stream is None):
            raise ValueError("give either name (an event sent as a message) or stream (a derived event)")
        if self.name is not None and self.model_fields_set != {"name"}:
            raise ValueError("an event given by name takes no rule; to derive it, write stream for name")
        if self.stream is not None and self.above is None:
            raise ValueError("a derived event needs a rule; add above")
        return self


class Window(Section):
    events: int = Field(64, ge=2, le=MAX_WINDOW_EVENTS)
    """How many of the newest episodes are tested."""
    max_age: Duration | None = None
    """Episodes older than this leave the window."""


class Monitor(Section):
    name: Name
    """The `monitor` label of its pairs."""
    event: EventRule
    streams: Globs = ("*",)
    """Globs of the streams to hold against the event."""
    sites: Globs = ("*",)
    """Globs of the sites to watch."""
    kind: Literal["number", "vector", "category", "string", "graph"] = "number"
    """What a reading is. For `vector`, `streams` names the components, which form one pair a site."""
    step: Duration = default_duration("1m")
    """Width of one step of the grid."""
    aggregate: Literal["mean", "last", "sum", "min", "max", "count"] = "mean"
    """How a step's readings become its value."""
    hold: Hold | None = None
    """Carry a reading forward over silent steps: `true`, `false`, or for how long. Default: `true` for
    producers that only send changes, else `false`."""
    max_lag: int = Field(32, ge=1, le=MAX_LAG)
    """K: the last lag of an episode, in steps."""
    window: Window = Window()
    test: Literal["mmd", "ks"] = "mmd"
    """The two-sample test."""
    signal: Literal["level"] = "level"
    """What is tested."""
    verdict: VerdictRule = VerdictRule()
    season: Season = default_duration("1d")
    """The rhythm that streams and events may share without being coupled, or `none`."""
    lateness: Duration = default_duration("5m")
    """How far out of order readings and events may arrive."""
    stale_after: Duration | None = None
    """Silence after which a pair is stale. Default: three episodes, and at least 30 steps."""
    retest_every: Duration = default_duration("10s")
    """Shortest time between two tests of one pair."""

    @model_validator(mode="after")
    def _step_is_usable(self) -> Self:
        if self.step < MILLISECOND:
            raise ValueError("step is under a millisecond; write 1ms or more")
        return self
