"""The compose stack as plain processes: its own commands and files, with only paths and addresses changed."""

import re
from pathlib import Path

import yaml

from tests.support import REPOSITORY, free_port
from tests.support.daemon import Daemon
from tests.support.environment import LOOPBACK, program
from tests.support.kafka import NativeBroker
from tests.support.process import Process
from tests.support.prometheus import Alertmanager, Prometheus

COMPOSE = REPOSITORY / "deploy" / "compose"
_SERVICES = yaml.safe_load((COMPOSE / "compose.yaml").read_text())["services"]
_ADDRESS = re.compile(r"([\w.]+):(\d{4,5})\b")


class Stack:
    """Each method gives a service's process, not started yet. No two services share a port number."""

    def __init__(self, image, folder):
        self._image = image
        self._folder = folder
        self._ports = {}

    def kafka(self):
        properties = {
            name.removeprefix("KAFKA_").lower().replace("_", "."): self._local("kafka", value)
            for name, value in _SERVICES["kafka"]["environment"].items()
        }
        return NativeBroker(self._folder / "kafka", port=self._port(9092), properties=properties)

    def eitestd(self):
        options = {"env": self._image.env, "cwd": self._path("eitestd", "/var/lib/eitestd")}
        return self._server(Daemon, "eitestd", self._image.eitestd, **options)

    def feed(self, **env):
        command = self._command("feed")
        home = self._path("feed", "/var/lib/eitestd")
        return Process(command, self._folder / "feed.log", env=self._image.env | env, cwd=home)

    def prometheus(self):
        return self._server(Prometheus, "prometheus", program(*Prometheus.names))

    def alertmanager(self):
        return self._server(Alertmanager, "alertmanager", program(*Alertmanager.names))

    def _server(self, kind, name, executable, **options):
        (published,) = _SERVICES[name]["ports"]
        port = self._port(int(published.rpartition(":")[2]))
        return kind([executable, *self._command(name)], self._folder / f"{name}.log", port, **options)

    def _command(self, name):
        service = _SERVICES[name]
        for source, target in _mounts(name):
            path = self._path(name, target)
            path.parent.mkdir(parents=True, exist_ok=True)
            if source.startswith("."):
                text = (COMPOSE / source).read_text()
                path.write_text(text if source.endswith("rules.yml") else self._local(name, text))
            else:
                path.mkdir(exist_ok=True)
        return [self._local(name, word) for word in [*service.get("entrypoint", []), *service["command"]]]

    def _local(self, name, text):
        for host, _ in _ADDRESS.findall(text):
            assert host in (*_SERVICES, "localhost", "0.0.0.0"), f"{host} is not in the stack"
        text = _ADDRESS.sub(lambda address: f"{LOOPBACK}:{self._port(int(address[2]))}", text)
        targets = "|".join(re.escape(target) for _, target in _mounts(name))
        return re.sub(rf"(?<![\w/])({targets})", lambda target: str(self._path(name, target[0])), text)

    def _path(self, name, inside):
        return self._folder / name / Path(inside).relative_to("/")

    def _port(self, inside):
        return self._ports.setdefault(inside, free_port())


def _mounts(name):
    return [volume.split(":")[:2] for volume in _SERVICES[name]["volumes"]]
