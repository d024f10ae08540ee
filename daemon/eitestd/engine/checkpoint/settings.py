"""Which changes to a monitor make its state worthless."""

from typing import Any, NamedTuple

from eitestd.config.monitors import EventRule, Monitor, VerdictRule, WindowSize

REMOVED = "it is no longer in the config, so its state is dropped"


class Settings(NamedTuple):
    windows: dict[str, Any]
    """What gives the stored values their meaning."""
    verdicts: dict[str, Any]
    """What only the verdict rule's state depends on."""


class Kept(NamedTuple):
    windows: bool
    verdicts: bool
    reason: str | None = None


def stored_monitor(dumped: dict[str, Any]) -> Monitor:
    """It was checked when it was configured, and its durations are numbers now."""
    fields: dict[str, Any] = {name: tuple(v) if isinstance(v, list) else v for name, v in dumped.items()}
    for name, section in (("event", EventRule), ("window", WindowSize), ("verdict", VerdictRule)):
        fields[name] = section.model_construct(**fields[name])
    return Monitor.model_construct(**fields)


def settings_of(monitor: Monitor) -> Settings:
    windows = {
        "event": monitor.event.model_dump(by_alias=True, exclude_none=True),
        "kind": monitor.kind,
        "streams": list(monitor.streams) if monitor.kind == "vector" else None,
        "step": monitor.step,
        "aggregate": monitor.aggregate,
        "counters": sorted(monitor.counters),
        "hold": monitor.hold,
        "max_lag": monitor.max_lag,
        "overlap": monitor.overlap,
    }
    verdicts = {"verdict.rule": monitor.verdict.rule, "season": monitor.season, "min_lag": monitor.min_lag}
    return Settings(windows, verdicts)


def what_is_kept(before: Settings, monitor: Monitor) -> Kept:
    """A setting that `before` does not know is taken to be unchanged."""
    windows, verdicts = (
        [name for name, value in new.items() if old.get(name, value) != value]
        for old, new in zip(before, settings_of(monitor), strict=True)
    )
    if windows:
        return Kept(False, False, f"{', '.join(windows)} changed, so its windows and verdicts start again")
    if verdicts:
        return Kept(
            True, False, f"{', '.join(verdicts)} changed, so its verdicts start again; its windows are kept"
        )
    return Kept(True, True)
