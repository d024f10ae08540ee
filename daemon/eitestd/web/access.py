"""Who may use the HTTP server."""

import hmac
from base64 import b64decode

from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

HEALTH_PATHS = ("/-/healthy", "/-/ready")
"""Open to all, since probes carry no secrets."""


def require_token(token: str) -> Middleware:
    expected = token.encode()

    @web.middleware
    async def check(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path in HEALTH_PATHS or hmac.compare_digest(_offered(request), expected):
            return await handler(request)
        challenge = {"WWW-Authenticate": 'Basic realm="eitestd", charset="UTF-8"'}
        return web.Response(
            status=401, headers=challenge, text="give http.token as a bearer token or password\n"
        )

    return check


def _offered(request: web.Request) -> bytes:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip().encode(errors="surrogateescape")
    try:
        return b64decode(credentials).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""
