"""`make kafka`: the tests' broker on a fixed port, until it is stopped. Its data goes with it."""

import argparse
import signal
import sys
import tempfile
from contextlib import suppress

import pytest

from tests.support.environment import is_free
from tests.support.kafka import any_broker


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.support.kafka", description=__doc__)
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    if not is_free(port):
        sys.exit(f"port {port} is in use; stop what listens there, or pick another with KAFKA_PORT")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Kafka. The first start downloads it.", flush=True)
    try:
        with (
            suppress(KeyboardInterrupt),
            tempfile.TemporaryDirectory(prefix="eitestd-kafka-") as folder,
            any_broker(folder, port) as broker,
        ):
            print(f"Kafka is serving {broker.bootstrap}. Ctrl-C stops it.", flush=True)
            signal.pause()
    except (pytest.skip.Exception, pytest.fail.Exception) as missing:
        sys.exit(missing.msg)


if __name__ == "__main__":
    main()
