"""Where a pair's page is. Alert rules and dashboards build the same address from labels."""

from urllib.parse import urlencode

from eitestd.model.results import PairKey


def pair_link(key: PairKey, base_url: str = "") -> str:
    """The address under `base_url`; without one, relative to any other page.

    Names go in the query, because proxies and browsers rewrite `/`, `%2F` and `..` in a path.
    """
    page = f"pair?{urlencode(key._asdict(), errors='replace')}"
    return f"{base_url.rstrip('/')}/{page}" if base_url else page
