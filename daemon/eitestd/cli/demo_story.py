"""Plays the demo's recording through the daemon, and tells what the engine finds."""

import asyncio
import time
from collections.abc import Mapping

from rich.console import Console
from rich.text import Text

from eitestd.alerts.explain import explain
from eitestd.cli.compiling import compiling
from eitestd.cli.replay_output import print_results
from eitestd.cli.terminal import STATE_STYLES, note, progress_bar
from eitestd.config.http import Http
from eitestd.demo import scenario
from eitestd.files.data_file import DataFile
from eitestd.files.reader import read_recording
from eitestd.model.results import State, Transition, pair_link
from eitestd.model.source import ALONE, Position, Sink, Source
from eitestd.model.times import DAY, SECOND, format_time
from eitestd.model.words import counted
from eitestd.service.daemon import Daemon
from eitestd.service.logs import configure_logging
from eitestd.service.pipeline import Pipeline

_DAYS_PER_SECOND = 10
_BATCH_ROWS = 10_000
_SWAP_US = int(scenario.SWAP_TIME.timestamp()) * SECOND
_NEWS = {
    State.COUPLED: "coupling appeared",
    State.LOST: "coupling vanished",
    State.UNCOUPLED: "no sign of coupling so far",
    State.STALE: "readings stopped",
    State.WARMING: "too few events to say",
}


def play(listen: str) -> None:
    configure_logging("error", "auto")
    config = scenario.demo_config().model_copy(update={"http": Http(listen=listen)})
    story = _Story()
    with compiling(config.monitors, note):
        Daemon(Pipeline(config, on_transition=story.tell), [story]).main()


class _Story(Source):
    is_live = False

    def __init__(self) -> None:
        self._console = Console(soft_wrap=True, highlight=False, markup=False)
        self._progress = progress_bar()
        self._is_swapped = False

    async def run(self, sink: Sink) -> None:
        url = sink.status.url
        self._say("Which meters of a real house respond when the laundry starts?", "bold")
        self._say(f"Four months of readings, played at {_DAYS_PER_SECOND} days a second.")
        self._say(f"Data: {scenario.CREDIT}", "dim")
        self._say(f"Status page: {url}/\nMetrics:     {url}/metrics\n")
        with self._progress:
            await self._play(sink)
        self._say("\nThe recording has ended. This is where each meter stands:\n")
        print_results(sink.status.results)
        for pair in sink.status.results:
            if pair.key.stream == scenario.SWAPPED_STREAM:
                self._say(f"\n{explain(pair, sink.config.monitors[0])}")
                self._say(f"See it at {pair_link(pair.key, url)}", "bold")
        self._say(f"\nStill serving {url}/ and {url}/metrics. Press Ctrl-C to stop.")

    def saved(self, shard: int, positions: Mapping[str, Position]) -> None:
        """The demo keeps no checkpoints."""

    def tell(self, transition: Transition) -> None:
        self._tell_of_swap(transition.time_us)
        pair, after = transition.pair, transition.after
        line = Text(f"{_minute(transition.time_us)}  ")
        line.append(f"{after:<9}", STATE_STYLES.get(after, "dim"))
        line.append(f"  {scenario.METERS[pair.key.stream]} ({pair.key.stream}): ")
        line.append("readings are back" if transition.before is State.STALE else _NEWS[after])
        if after in (State.COUPLED, State.LOST) and pair.evidence_events:
            line.append(f", judging by {counted(pair.evidence_events, 'event')}")
        self._say(line, "dim" if after is State.UNCOUPLED else "")

    async def _play(self, sink: Sink) -> None:
        recording = await asyncio.to_thread(read_recording, [DataFile("demo", scenario.demo_csv)])
        first_us = recording.first_time_us
        task = self._progress.add_task("Starting", total=recording.last_time_us - first_us)
        due_s, played_us = time.monotonic(), first_us
        await sink.shards[ALONE].assign(self, ["demo"])
        for batch in recording.batches(_BATCH_ROWS):
            await sink.shards[ALONE].write("demo", batch, None)
            await sink.settle()
            now_us = int(batch.times_us[-1])
            self._tell_of_swap(now_us)
            self._progress.update(task, completed=now_us - first_us, description=format_time(now_us)[:10])
            # Time spent compiling on a first run is not made up for, or the story would flash by.
            due_s = max(due_s + (now_us - played_us) / DAY / _DAYS_PER_SECOND, time.monotonic())
            played_us = now_us
            await asyncio.sleep(due_s - time.monotonic())

    def _tell_of_swap(self, now_us: int) -> None:
        if now_us >= _SWAP_US and not self._is_swapped:
            self._is_swapped = True
            weeks = scenario.SWAP_SHIFT.days // 7
            meter = scenario.METERS[scenario.SWAPPED_STREAM]
            fault = f"the {meter} is swapped for its own readings of {weeks} weeks earlier"
            self._say(f"{_minute(_SWAP_US)}  INJECTED FAULT: {fault}", "bold magenta")

    def _say(self, line: str | Text, style: str = "") -> None:
        # The bar is on stderr and the story on stdout: on one terminal, the bar has to step aside.
        is_showing = self._progress.live.is_started
        if is_showing:
            self._progress.stop()
        self._console.print(line, style=style)
        if is_showing:
            self._progress.start()


def _minute(time_us: int) -> str:
    return format_time(time_us)[:16].replace("T", " ")
