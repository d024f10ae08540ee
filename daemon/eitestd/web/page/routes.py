"""The page's routes. Every page sits beside `/` and links relatively, so a proxy may add any prefix."""

import asyncio
from collections.abc import Callable, Sequence
from functools import partial
from importlib.resources import files
from typing import TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from eitestd.config.monitors import Monitor
from eitestd.model.results import PairKey, PairResult, State
from eitestd.model.status import Status
from eitestd.web.figures import stylesheet
from eitestd.web.page.details import Details, DetailSource
from eitestd.web.page.documents import inputs_document, pair_document
from eitestd.web.page.listing import Query, find_pairs, list_pairs
from eitestd.web.page.rendering import render

Result = TypeVar("Result")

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


def add_page_routes(
    app: web.Application, status: Status, monitors: Callable[[], Sequence[Monitor]], detail: DetailSource
) -> None:
    pages = _Pages(status, monitors, Details(detail))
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
    def __init__(self, status: Status, monitors: Callable[[], Sequence[Monitor]], details: Details) -> None:
        self._status = status
        self._monitors = monitors
        self._details = details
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
        return _response(await self._off_loop(partial(render, template, **values)), "text/html", status)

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
