"""Asks the engine what lies behind a pair, no oftener than it changes, however many people look."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable

from eitestd.model.results import PairDetail, PairKey, PairResult

DetailSource = Callable[[PairKey], Awaitable[PairDetail | None]]

KEPT = 4


class Details:
    def __init__(self, source: DetailSource) -> None:
        self._source = source
        self._kept: dict[PairKey, tuple[PairResult, PairDetail | None]] = {}
        self._asking: asyncio.Task[None] | None = None

    async def get(self, pair: PairResult, wait_s: float) -> PairDetail | None:
        """If the engine takes over `wait_s`: an earlier detail of the same verdict, or None."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                while pair.key not in self._kept or self._kept[pair.key][0] != pair:
                    is_mine = self._asking is None or self._asking.done()
                    if self._asking is None or is_mine:
                        self._asking = asyncio.create_task(self._ask(pair))
                    # The engine goes on with a job that nobody waits for, so its answer is still kept.
                    await asyncio.shield(self._asking)
                    if is_mine:
                        break
        asked, detail = self._kept.get(pair.key, (pair, None))
        return detail if asked.since_us >= pair.since_us else None

    async def _ask(self, pair: PairResult) -> None:
        detail = await self._source(pair.key)
        self._kept.pop(pair.key, None)
        self._kept[pair.key] = pair, detail
        if len(self._kept) > KEPT:
            del self._kept[next(iter(self._kept))]
