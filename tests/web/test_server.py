import asyncio
import base64
import ssl

import aiohttp
import pytest
import trustme

from eitestd.config.http import Http
from eitestd.model.status import Status
from eitestd.web.metrics import Exposition
from eitestd.web.server import listening, make_app


def status_of(path, http, *, method="GET", **request):
    async def reload():
        return None

    async def ask():
        config, status = Http(listen="127.0.0.1:0", **http), Status(waiting_for=None)
        app = make_app(config, status, Exposition(status), reload)
        async with (
            listening(app, config) as url,
            aiohttp.ClientSession() as client,
            client.request(method, url + path, **request) as response,
        ):
            return response.status

    return asyncio.run(ask())


@pytest.mark.parametrize(
    ("path", "authorization", "expected"),
    [
        ("/metrics", "Bearer sesame", 200),
        ("/metrics", "Basic " + base64.b64encode(b"anyone:sesame").decode(), 200),
        ("/metrics", None, 401),
        ("/metrics", "Bearer sesam", 401),
        ("/metrics", "Bearer sésame", 401),
        ("/metrics", "Basic not base64é", 401),
        ("/api/v1/pairs", None, 401),
        ("/-/healthy", None, 200),
        ("/-/ready", None, 200),
    ],
)
def test_a_token_guards_all_but_health(path, authorization, expected):
    headers = {"Authorization": authorization} if authorization else {}
    assert status_of(path, {"token": "sesame"}, headers=headers) == expected


@pytest.mark.parametrize(
    ("http", "headers", "expected"),
    [
        ({}, {}, 403),
        ({"enable_reload": True}, {}, 200),
        ({"enable_reload": True}, {"Origin": "http://127.0.0.1:1"}, 403),
        ({"enable_reload": True, "token": "sesame"}, {}, 401),
    ],
)
def test_reload_is_off_unless_enabled(http, headers, expected):
    assert status_of("/-/reload", http, method="POST", headers=headers) == expected


def test_https(tmp_path):
    authority, trusting = trustme.CA(), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    authority.configure_trust(trusting)
    http = {"tls": {"cert_file": tmp_path / "server.pem"}}

    assert status_of("/metrics", http, ssl=trusting) == 200
    with pytest.raises(aiohttp.ClientConnectorCertificateError):
        status_of("/metrics", http)
    with pytest.raises(ValueError, match="cannot read cert_file"):
        Http(tls={"cert_file": tmp_path / "absent.pem"})
