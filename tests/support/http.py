"""A process that serves HTTP on loopback."""

import json
import urllib.error
import urllib.parse
import urllib.request
from typing import NamedTuple

from tests.support.environment import LOOPBACK
from tests.support.process import Process

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


class Response(NamedTuple):
    status: int
    text: str

    def json(self):
        assert self.status == 200, self.text
        return json.loads(self.text)


def fetch(url, *, method="GET", headers=None, body=None):
    request = urllib.request.Request(url, body, headers or {}, method=method)
    try:
        with _direct.open(request, timeout=30) as response:
            return Response(response.status, response.read().decode())
    except urllib.error.HTTPError as error:
        with error:
            return Response(error.code, error.read().decode())


class HttpProcess(Process):
    up_path = "/-/ready"

    def __init__(self, command, log_path, port, **options):
        super().__init__(command, log_path, **options)
        self.address = f"{LOOPBACK}:{port}"
        self.url = f"http://{self.address}"

    def get(self, path, **parameters):
        query = f"?{urllib.parse.urlencode(parameters)}" if parameters else ""
        return fetch(self.url + path + query)

    def post(self, path, **options):
        return fetch(self.url + path, method="POST", **options)

    def _wait_until_up(self):
        self.wait_for(lambda: self.get(self.up_path).status == 200, self.url + self.up_path)
