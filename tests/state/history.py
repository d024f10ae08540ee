"""Seeded change sets, and a plain dict as the oracle for what a store should hold after them."""

import random

KEYS = [f"key/{n}" for n in range(30)] + ["", "head", "0/key/1", "küche/\0/温度"]


def random_changes(number, largest_bytes=40_000):
    choices = random.Random(number)
    sizes = [None, 0, 10, 1_000, largest_bytes]
    changes = {}
    for key in choices.sample(KEYS, 12):
        size = choices.choice(sizes)
        changes[key] = None if size is None else choices.randbytes(choices.randint(size // 3, size))
    return changes | {"number": str(number).encode()}


def applied(entries, changes):
    return {key: value for key, value in (entries | changes).items() if value is not None}
