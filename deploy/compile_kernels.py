"""Fill the installed package's kernel cache, so that a container compiles nothing when it starts.

Kernels compile at their first call, so this replays a made-up recording under every kind of monitor, and
then does what only a daemon does: it restores the checkpoint, and asks what lies behind each pair.
"""

import json
import random
import subprocess
import sys
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from eitestd.config.loader import load_config
from eitestd.engine import Engine
from eitestd.state.disk import DiskStore

MONITORS = [
    {"streams": ["x", "flag"], "test": "mmd"},
    {"streams": ["x"], "test": "mmd", "mmd_null": "gamma", "min_distance": 2},
    {"streams": ["x", "flag"], "test": "ks"},
    {"streams": ["x"], "test": "t", "event": {"stream": "x", "above": 2}},
    {"streams": ["total"], "counters": ["total"]},
    {"streams": ["x", "flag"], "kind": "vector"},
    {"streams": ["word"], "kind": "category"},
    {"streams": ["word"], "kind": "string"},
    {"streams": ["links"], "kind": "graph"},
]


def messages():
    chance = random.Random(0)
    for step in range(2_000):
        time, is_event = 1_700_000_000 + 60 * step, step % 40 == 0
        if is_event:
            yield {"time": datetime.fromtimestamp(time, UTC).isoformat(), "event": "start"}
        values = {
            "x": chance.gauss(3 * is_event, 1),
            "flag": chance.randrange(2),
            "total": step + chance.random(),
            "word": chance.choice(["idle", "heating", "cooling"]),
            "links": [["hub", chance.choice(["lamp", "plug"])]],
        }
        yield from ({"time": time, "stream": name, "value": value} for name, value in values.items())


def main():
    common = {"event": {"name": "start"}, "max_lag": 8, "season": "none"}
    monitors = [{"name": f"m{number}", **common, **monitor} for number, monitor in enumerate(MONITORS)]
    with tempfile.TemporaryDirectory() as folder:
        config, recording = Path(folder, "config.yaml"), Path(folder, "recording.jsonl")
        config.write_text(json.dumps({"monitors": monitors, "state": {"path": folder}}))
        recording.write_text("".join(json.dumps(message) + "\n" for message in messages()))
        replay = [sys.executable, "-m", "eitestd", "replay", "--checkpoint", "--config", config, recording]
        subprocess.run(replay, check=True)
        engine = Engine(load_config(config).monitors)
        with DiskStore(Path(folder)) as store:
            engine.restore(store.load())
        for pair in engine.results():
            engine.detail(pair.key)


if __name__ == "__main__":
    main()
