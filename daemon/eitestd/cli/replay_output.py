"""What `replay` prints."""

from collections.abc import Sequence

from eitestd.cli.terminal import figure, note, print_json_lines, print_table
from eitestd.config.monitors import Monitor
from eitestd.files.recording import Recording
from eitestd.model.results import PairResult, Transition, pair_json
from eitestd.model.times import format_time
from eitestd.model.words import listed

_SAID_BY_TRANSITION = ("state", "since", "previous")


def print_json(transitions: Sequence[Transition], results: Sequence[PairResult]) -> None:
    lines = [
        {
            "type": "transition",
            "time": format_time(made.time_us),
            **made.pair.key._asdict(),
            "from": made.before,
            "to": made.after,
            "p_value": made.pair.p_value,
            "id": made.id,
            **{key: value for key, value in pair_json(made.pair).items() if key not in _SAID_BY_TRANSITION},
        }
        for made in transitions
    ]
    lines += [{"type": "result", **pair_json(pair)} for pair in results]
    print_json_lines(lines)


def print_tables(transitions: Sequence[Transition], results: Sequence[PairResult]) -> None:
    if transitions:
        rows = (
            (format_time(made.time_us), *made.pair.key, made.before, made.after, figure(made.pair.p_value))
            for made in transitions
        )
        print_table(("time", "monitor", "site", "stream", "from", "to", "p-value"), rows, text_columns=6)
        print()
    if results:
        print_results(results)


def print_results(results: Sequence[PairResult]) -> None:
    print_table(
        ("monitor", "site", "stream", "state", "events", "p-value", "q-value", "peak lag", "effect"),
        (
            (
                *pair.key,
                pair.state,
                str(pair.events),
                figure(pair.p_value),
                figure(pair.q_value),
                figure(pair.peak_lag, "d"),
                figure(pair.effect_size, ".2f"),
            )
            for pair in results
        ),
        text_columns=4,
    )


def explain_idle_monitors(
    monitors: Sequence[Monitor], results: Sequence[PairResult], recording: Recording
) -> None:
    """Say why a monitor tested nothing: most often a name in the config is not the name in the files."""
    streams, events = recording.names(events=False), recording.names(events=True)
    for monitor in monitors:
        pairs = [pair for pair in results if pair.key.monitor == monitor.name]
        event = monitor.event
        if event.name is not None and event.name not in events:
            cause = f'no event is named "{event.name}"; the events in the files are: {listed(events)}'
        elif event.stream is not None and event.stream not in streams:
            cause = f'no stream is named "{event.stream}"; the streams in the files are: {listed(streams)}'
        elif not pairs:
            cause = f"its sites and streams match nothing; the streams in the files are: {listed(streams)}"
        elif not any(pair.events for pair in pairs):
            cause = "no event fell among its readings; check the event's rule, the step and the sites"
        else:
            continue
        note(f"Monitor {monitor.name}: {cause}")
