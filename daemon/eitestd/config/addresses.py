"""Network addresses as a user writes them."""

import re

_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]*))(?::(?P<port>[0-9]{1,5}))?")


def split_address(text: str, default_port: int | None = None) -> tuple[str, int]:
    """Read `HOST:PORT`, `[IPV6]:PORT` or `:PORT`."""
    if "://" in text:
        raise ValueError("an address takes no scheme; write HOST:PORT alone")
    if text.isdigit():
        raise ValueError(f'"{text}" has no host; write 127.0.0.1:{text}')
    match = _ADDRESS.fullmatch(text)
    if match is None:
        raise ValueError(f'"{text}" is not an address; write HOST:PORT, with an IPv6 host in brackets')
    port = int(match["port"]) if match["port"] else default_port
    if port is None:
        raise ValueError(f'"{text}" has no port; write HOST:PORT')
    if port > 65_535:
        raise ValueError(f"port {port} does not exist; write one up to 65535")
    return match["ipv6"] or match["host"], port
