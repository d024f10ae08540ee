"""Apache Kafka's own image, through testcontainers."""

import os
from contextlib import closing, contextmanager
from pathlib import Path

from tests.support.environment import LOOPBACK, free_port
from tests.support.kafka.broker import KAFKA_VERSION, SINGLE_NODE, Broker


def docker_answers():
    if "DOCKER_HOST" not in os.environ and not Path("/var/run/docker.sock").exists():
        return False
    import docker

    try:
        with closing(docker.from_env(timeout=5)) as client:
            return client.ping()
    except (docker.errors.DockerException, OSError):
        return False


@contextmanager
def container_broker(port=None):
    from testcontainers.core.config import testcontainers_config
    from testcontainers.core.container import DockerContainer
    from testcontainers.core.wait_strategies import LogMessageWaitStrategy

    # The reaper would listen on every interface; leaving the `with` block removes the container.
    testcontainers_config.ryuk_disabled = True
    port = port or free_port()
    properties = {
        **SINGLE_NODE,
        # The broker reaches itself at its advertised address, so the port is the same inside and out.
        "listeners": f"PLAINTEXT://:{port},CONTROLLER://{LOOPBACK}:9093",
        "advertised.listeners": f"PLAINTEXT://{LOOPBACK}:{port}",
        "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "controller.quorum.voters": f"1@{LOOPBACK}:9093",
    }
    container = DockerContainer(f"apache/kafka:{KAFKA_VERSION}").with_bind_ports(port, (LOOPBACK, port))
    for key, value in properties.items():
        container.with_env(f"KAFKA_{key.upper().replace('.', '_')}", str(value))
    with container.waiting_for(LogMessageWaitStrategy("Kafka Server started")):
        yield Broker(f"{LOOPBACK}:{port}")
