"""Messages with something wrong in them."""

import json
from dataclasses import replace

from tests.support.records import RECORD_TIME_MS

ODD_VALUES = [
    *(None, True, 0, -1, 2**64, 10**400, 1e308, float("nan"), float("-inf")),
    *("", " ", "\0", "\ud800", "x" * 300, "NaN", "1e999", "9999-12-31T23:59:59-23:00", "0001-01-01T00:00:00"),
    *(
        [],
        {},
        [[]],
        [{}],
        [None],
        [["a", "b"]],
        {"": {"": None}},
        {"edges": 1},
        json.loads("[" * 70 + "]" * 70),
    ),
]
ODD_BYTES = [
    b"\0",
    b"\xff",
    b"\n",
    b'"',
    b"\\",
    b"=",
    b",",
    b" ",
    b"{",
    b"[",
    b"\xff" * 9 + b"\x01",
    b"\xed\xa0\x80",
]


def mutate_bytes(content, choose):
    at = choose.randint(0, len(content))
    inserted = choose.choice(
        [b"", choose.randbytes(choose.randint(1, 3)), choose.choice(ODD_BYTES), content[:at]]
    )
    return content[:at] + inserted + content[at + choose.choice([0, 1, 1, 4, 1_000]) :]


def mutate_tree(node, choose):
    if not isinstance(node, dict | list) or not node or choose.random() < 0.1:
        return choose.choice(ODD_VALUES)
    node = node.copy()
    key = choose.choice(list(node) if isinstance(node, dict) else range(len(node)))
    if choose.random() < 0.2:
        moved = node.pop(key)
        if isinstance(node, dict) and choose.random() < 0.5:
            node[str(choose.choice(ODD_VALUES))] = moved
    else:
        node[key] = mutate_tree(node[key], choose)
    return node


def mutate(record, choose):
    value, key, headers = record.value, record.key, list(record.headers)
    part = choose.choice(["tree", "tree", "bytes", "bytes", "key", "header"])
    if part == "tree" and value.startswith(b"{"):
        tree = json.loads(value)
        for _ in range(choose.randint(1, 2)):
            tree = mutate_tree(tree, choose)
        value = json.dumps(tree).encode()
    elif part == "key":
        key = choose.choice([None, mutate_bytes(key or b"{", choose)])
    elif part == "header" and headers:
        header, content = headers.pop(choose.randrange(len(headers)))
        headers += choose.choice([[], [(header, None)], [(header, mutate_bytes(content, choose))]])
    else:
        value = mutate_bytes(value, choose)
    return replace(
        record, value=value, key=key, headers=headers, timestamp=choose.choice([-1, RECORD_TIME_MS])
    )
