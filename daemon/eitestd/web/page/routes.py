"""The page's routes. Every page sits beside `/` and links relatively, so a proxy may add any prefix."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from importlib.resources import files
from typing import TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from eitestd.alerts.explain import explain
from eitestd.config.monitors import Monitor
from eitestd.model.results import PairDetail, PairKey, PairResult, State, pair_link
from eitestd.model.status import Status
from eitestd.web.figures.plot import stylesheet
from eitestd.web.page import words
from eitestd.web.page.documents import inputs_document, pair_document
from eitestd.web.page.listing import ORDER, Query, find_pairs, list_pairs
from eitestd.web.page.pair_figures import PairFigures, has_effect

Result = TypeVar("Result")
DetailSource = Callable[[PairKey], Awaitable[PairDetail | None]]

DETAILS_KEPT = 4
OVERVIEW_WAIT_S = 0.5
PAIR_WAIT_S = 5.0
COMPRESSED_ON_LOOP_BYTES = 32_768
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; connect-src 'self'; "
        "form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}

_TEMPLATES = words.templates()
_TEMPLATES.tests.update(effective=has_effect)
_TEMPLATES.globals.update(explain=explain, figures_of=PairFigures, pair_link=pair_link, states=ORDER, zip=zip)


def add_page_routes(
    app: web.Application, status: Status, monitors: Callable[[], Sequence[Monitor]], detail: DetailSource
) -> None:
    pages = _Pages(status, monitors, detail)
    static = files(__package__) / "static"
    icon = _constant((static / "icon.svg").read_bytes(), "image/svg+xml")
    handlers: dict[str, Handler] = {
        "/": pages.overview,
        "/pair": pages.pair,
        "/inputs": pages.inputs,
        "/api/v1/pair": pages.pair_json,
        "/api/v1/inputs": pages.inputs_json,
        "/static/page.css": _constant(stylesheet().encode() + (static / "page.css").read_bytes(), "text/css"),
        "/static/refresh.js": _constant((static / "refresh.js").read_bytes(), "text/javascript"),
        "/static/icon.svg": icon,
        "/favicon.ico": icon,
    }
    app.add_routes(web.get(path, handler) for path, handler in handlers.items())


class _Pages:
    def __init__(
        self, status: Status, monitors: Callable[[], Sequence[Monitor]], detail: DetailSource
    ) -> None:
        self._status = status
        self._monitors = monitors
        self._details = Details(detail)
        self._one_at_a_time = asyncio.Lock()

    async def overview(self, request: web.Request) -> web.Response:
        query = Query.of(request.query)
        listing = await self._off_loop(partial(list_pairs, self._status.results, query))
        is_browsing = query.q or listing.screen > 1
        lost = None if is_browsing else next((p for p in listing.rows if p.state is State.LOST), None)
        lost = lost and await self._find(lost.key)
        detail = lost and await self._details.get(lost, OVERVIEW_WAIT_S)
        return await self._page("overview.html", query=query, listing=listing, lost=lost, detail=detail)

    async def pair(self, request: web.Request) -> web.Response:
        key = _key(request)
        pair = key and await self._find(key)
        if pair is None:
            return await self._page("no_pair.html", 404 if key else 400, key=key)
        detail = await self._details.get(pair, PAIR_WAIT_S)
        choice = {name: request.query.get(name, "") for name in ("view", "part")}
        return await self._page(
            "pair.html", pair=detail.pair if detail else pair, detail=detail, choice=choice
        )

    async def inputs(self, _: web.Request) -> web.Response:
        return await self._page("inputs.html")

    async def pair_json(self, request: web.Request) -> web.Response:
        key = _key(request)
        if key is None:
            return _error(400, "a pair is named by three parameters; give monitor, site and stream")
        pair = await self._find(key)
        if pair is None:
            return _error(404, "this instance has no such pair; /api/v1/pairs lists those that it has")
        detail = await self._details.get(pair, PAIR_WAIT_S)
        if detail is None:
            return _error(503, "the engine is busy; ask again")
        return _response(await self._off_loop(lambda: msgspec.json.encode(pair_document(detail))))

    async def inputs_json(self, _: web.Request) -> web.Response:
        return _response(msgspec.json.encode(inputs_document(self._status)))

    async def _find(self, key: PairKey) -> PairResult | None:
        results = self._status.results
        return await self._off_loop(lambda: next(find_pairs(results, **key._asdict()), None))

    async def _page(self, template: str, status: int = 200, **values: object) -> web.Response:
        values |= {
            "inputs": inputs_document(self._status),
            "newest_time_us": self._status.newest_time_us,
            "monitors": {monitor.name: monitor for monitor in self._monitors()},
        }
        html = await self._off_loop(lambda: _TEMPLATES.get_template(template).render(values))
        return _response(html.encode(errors="replace"), "text/html", status)

    async def _off_loop(self, job: Callable[[], Result]) -> Result:
        """However many people look, they take one thread's share of the interpreter from the engine."""
        async with self._one_at_a_time:
            return await asyncio.to_thread(job)


def _key(request: web.Request) -> PairKey | None:
    names = [request.query[field] for field in PairKey._fields if field in request.query]
    return PairKey(*names) if len(names) == len(PairKey._fields) else None


def _constant(body: bytes, content_type: str) -> Handler:
    async def handler(_: web.Request) -> web.Response:
        return _response(body, content_type)

    return handler


def _error(status: int, message: str) -> web.Response:
    return _response(msgspec.json.encode({"error": message}), status=status)


def _response(body: bytes, content_type: str = "application/json", status: int = 200) -> web.Response:
    response = web.Response(
        body=body,
        status=status,
        content_type=content_type,
        charset="utf-8",
        headers=HEADERS,
        zlib_executor_size=COMPRESSED_ON_LOOP_BYTES,
    )
    response.enable_compression()
    return response


class Details:
    """Asks the engine what lies behind a pair, no oftener than it changes, however many people look."""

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
        if len(self._kept) > DETAILS_KEPT:
            del self._kept[next(iter(self._kept))]
