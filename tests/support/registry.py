"""A schema registry on loopback that answers the look-ups of Confluent's REST API."""

import base64
import io
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fastavro

from tests.support.environment import LOOPBACK


def avro(schema, document):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, document)
    return body.getvalue()


def framed(id_, body):
    return b"\0" + id_.to_bytes(4) + body


class Registry:
    def __init__(self, tls=None):
        self._tls = tls
        self.routes = {}
        self.requests = []
        self.login = None
        self.failure = None
        """A status and a body to give in the place of every answer."""
        self.may_answer = threading.Event()
        self.may_answer.set()
        self._port = 0
        self._server = None

    @property
    def url(self):
        return f"http{'s' if self._tls else ''}://{LOOPBACK}:{self._port}"

    def register(self, id_, schema, **fields):
        """`id_` is a number, or a whole route."""
        route = id_ if isinstance(id_, str) else f"/schemas/ids/{id_}"
        self.routes[route] = {"schema": json.dumps(schema), **fields}

    def start(self):
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, body = registry._answer(self.path.partition("?")[0], self.headers["Authorization"])
                self.send_response(status)
                self.send_header("Content-Type", "application/vnd.schemaregistry.v1+json")
                self.end_headers()
                self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer((LOOPBACK, self._port), Handler)
        self._port = self._server.server_port
        if self._tls:
            self._server.socket = self._tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def stop(self):
        self.may_answer.set()
        self._server.shutdown()
        self._server.server_close()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def _answer(self, route, authorization):
        self.requests.append(route)
        self.may_answer.wait(60)
        if self.failure:
            return self.failure
        if self.login and authorization != f"Basic {base64.b64encode(self.login.encode()).decode()}":
            return 401, {"error_code": 401, "message": "Unauthorized"}
        if route in self.routes:
            return 200, self.routes[route]
        if route.startswith("/schemas/"):
            return 404, {"error_code": 40403, "message": "Schema not found"}
        if route.startswith("/subjects/"):
            return 404, {"error_code": 40401, "message": "Subject not found"}
        return 404, {"error_code": 404, "message": "HTTP 404 Not Found"}
