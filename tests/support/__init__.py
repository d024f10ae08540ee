"""Real servers for tests and benchmarks, all on loopback, and the helpers that drive them."""

from tests.support.environment import REPOSITORY, free_port, shared_folder, unavailable, unique_name
from tests.support.waiting import wait_for

__all__ = ["REPOSITORY", "free_port", "shared_folder", "unavailable", "unique_name", "wait_for"]
