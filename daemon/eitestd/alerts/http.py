"""Posting JSON to a URL that is itself a secret."""

import os
import socket
import ssl
from importlib.metadata import version

import aiohttp
from yarl import URL

from eitestd.alerts.sender import Refused, Unreachable
from eitestd.config.alerts import Receiver

# Any other status may pass once someone mends a token, a route or the receiver, so the message waits.
_ABOUT_THE_MESSAGE = (400, 413, 422)
_MENDS = {
    3: "; redirects are not followed, so give the final URL",
    4: "; check the URL and the credentials",
}
_ALREADY_HAS_IT = 409


class Poster:
    def __init__(self, receiver: Receiver, path: str = "") -> None:
        self._receiver = receiver
        self._path = path
        self._session: aiohttp.ClientSession | None = None

    async def post(self, body: bytes, headers: dict[str, str] | None = None) -> None:
        try:
            session = self._session = self._session or self._open()
            async with session.post(
                self._url(), data=body, headers=headers, allow_redirects=False
            ) as response:
                status = response.status
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise Unreachable(_cause(error)) from None
        if status in _ABOUT_THE_MESSAGE:
            raise Refused(f"HTTP status {status}")
        if status // 100 != 2 and status != _ALREADY_HAS_IT:
            mend = "" if status in (408, 429) else _MENDS.get(status // 100, "")
            raise Unreachable(f"HTTP status {status}{mend}")

    async def close(self) -> None:
        session, self._session = self._session, None
        if session is not None:
            await session.close()

    def _url(self) -> URL:
        url = URL(self._receiver.url)
        if not self._path:
            return url
        base = url.path.rstrip("/").removesuffix(self._path)
        return url.with_path(base + self._path).with_query(url.query)

    def _open(self) -> aiohttp.ClientSession:
        receiver = self._receiver
        headers = {"Content-Type": "application/json", "User-Agent": f"eitestd/{version('eitestd')}"}
        if receiver.token:
            headers["Authorization"] = f"Bearer {receiver.token.get_secret_value()}"
        try:
            context = receiver.tls.context() if receiver.tls else True
        except OSError as error:
            raise Unreachable(str(error)) from None
        return aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=context),
            headers=headers,
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
        )


def _cause(error: BaseException) -> str:
    """aiohttp's own texts quote the URL."""
    cause = error.__cause__ if isinstance(error.__cause__, OSError) else error
    if isinstance(cause, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({cause.verify_message}); set tls.ca_file"
    if isinstance(cause, ssl.SSLError):
        return f"TLS failed ({getattr(cause, 'reason', None) or 'no reason given'})"
    if isinstance(cause, socket.gaierror):
        return "its host name does not resolve"
    if isinstance(cause, OSError) and cause.errno:
        return os.strerror(cause.errno)
    return type(error).__name__
