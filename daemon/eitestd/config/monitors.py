"""The `monitors` section."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, WithJsonSchema, model_validator

from eitestd.config.base import DURATION_PATTERN, Duration, Name, Section, default_duration
from eitestd.config.events import EventRule
from eitestd.config.verdict import VerdictRule
from eitestd.model.times import MILLISECOND, parse_duration
from eitestd.stats.options import Adjust, Kind, Null, Signal, Test, WindowOptions

MAX_LAG = 1_024
MAX_WINDOW_EVENTS = 100_000
MAX_COMPONENTS = 32
MAX_WINDOW_VALUES = 2**25


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


_ONE_OR_MORE = WithJsonSchema({"type": ["array", "string"], "items": {"type": "string"}})
Globs = Annotated[tuple[Name, ...], BeforeValidator(_listed), Field(min_length=1), _ONE_OR_MORE]


_SWITCHES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def _hold(value: object) -> bool | int:
    switch = _SWITCHES.get(str(value).lower())
    return parse_duration(str(value)) if switch is None else switch


def _season(value: object) -> int | None:
    return None if str(value).lower() in ("none", "off", "false") else parse_duration(str(value)) or None


Hold = Annotated[
    bool | int,
    PlainValidator(_hold),
    WithJsonSchema({"type": ["boolean", "string"], "pattern": DURATION_PATTERN}),
]
Season = Annotated[
    int | None,
    PlainValidator(_season),
    WithJsonSchema({"type": ["string", "null"], "pattern": DURATION_PATTERN}),
]


class Window(Section):
    events: int = Field(64, ge=2, le=MAX_WINDOW_EVENTS)
    """How many of the newest episodes are tested."""
    max_age: Duration | None = None
    """Episodes older than this leave the window."""


class Monitor(Section):
    name: Name
    """The `monitor` label of its pairs."""
    event: EventRule
    """What the streams should respond to."""
    streams: Globs = ("*",)
    """Globs of the streams to hold against the event."""
    sites: Globs = ("*",)
    """Globs of the sites to watch."""
    kind: Kind = "number"
    """What a reading is. For `vector`, `streams` names the components, which form one pair a site."""
    step: Duration = default_duration("1m")
    """Width of one step of the grid."""
    aggregate: Literal["mean", "last", "sum", "min", "max", "count"] = "mean"
    """How a step's readings become its value. A category takes the last; strings and graphs their mean."""
    counters: Annotated[tuple[Name, ...], BeforeValidator(_listed), _ONE_OR_MORE] = ()
    """Globs of the streams that are cumulative. Their readings become rates per second."""
    hold: Hold | None = None
    """Carry a reading forward over silent steps: `true`, `false`, or for how long. Default: `true` for
    producers that only send changes, else `false`."""
    max_lag: int = Field(32, ge=1, le=MAX_LAG)
    """K: the last lag of an episode, in steps."""
    window: Window = Window()
    """The episodes that the p-value is computed from."""
    test: Test = "mmd"
    """The two-sample test."""
    signal: Signal = "both"
    """Test the values (`level`, as the paper does), their step-to-step changes, or both."""
    mmd_null: Null = "three_moment"
    """How MMD's null distribution is fitted. `gamma` is the paper's, and rejects too often."""
    adjust: Adjust = "simes"
    """How the p-values of all pairs of lags become one."""
    overlap: bool = False
    """Let an episode run on past the next event, which in the paper cuts it short."""
    min_lag: int = Field(0, ge=0)
    """The first lag that is tested; 1 leaves out the event's own step."""
    min_distance: int = Field(1, ge=1)
    """Fewest steps between two values of one lag, against serial dependence."""
    min_lag_distance: int = Field(1, ge=1)
    """Fewest steps between two lags that are compared."""
    verdict: VerdictRule = VerdictRule()
    """How a pair's state is decided."""
    season: Season = default_duration("1d")
    """The rhythm that streams and events may share without being coupled, or `none`."""
    lateness: Duration = default_duration("5m")
    """How far out of order readings and events may arrive."""
    stale_after: Duration | None = None
    """Silence after which a pair is stale. Default: the longest of three episodes, 30 steps and five of
    the stream's usual gaps."""
    retest_every: Duration = default_duration("10s")
    """Shortest time between two tests of one pair."""

    @property
    def window_options(self) -> WindowOptions:
        return WindowOptions(
            test=self.test,
            signal=self.signal,
            kind=self.kind,
            null=self.mmd_null,
            adjust=self.adjust,
            min_lag=self.min_lag,
            min_distance=self.min_distance,
            min_lag_distance=self.min_lag_distance,
        )

    @model_validator(mode="after")
    def _settings_agree(self) -> Self:
        _ = self.window_options
        if self.min_lag >= self.max_lag:
            raise ValueError("min_lag leaves under two lags to compare; lower it or raise max_lag")
        if self.window.events * self.max_lag > MAX_WINDOW_VALUES:
            raise ValueError(f"window.events times max_lag is over {MAX_WINDOW_VALUES:,}; lower one of them")
        if self.kind == "vector" and any(sign in name for name in self.streams for sign in "*?"):
            raise ValueError("a vector's components are fixed; list them in streams by name, without globs")
        if self.kind == "vector" and not 2 <= len(set(self.streams)) == len(self.streams) <= MAX_COMPONENTS:
            raise ValueError(f"a vector needs 2 to {MAX_COMPONENTS} different streams; list them in streams")
        if self.kind not in ("number", "vector") and self.aggregate not in ("mean", "last"):
            raise ValueError(f"a {self.kind} has no {self.aggregate}; remove aggregate")
        if self.step < MILLISECOND:
            raise ValueError("step is under a millisecond; write 1ms or more")
        return self
