"""`python -m benchmarks [NAME...]` runs the named benchmarks, or all of them."""

import argparse
import ast
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import SKIPPED

FOLDER = Path(__file__).parent


def find_benchmarks():
    """Each benchmark's name and summary, found without importing it."""
    found = {}
    for path in sorted(FOLDER.glob("[a-z]*.py")):
        module = ast.parse(path.read_text())
        if any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in module.body):
            found[path.stem] = (ast.get_docstring(module) or "").partition("\n")[0]
    return found


def main():
    benchmarks = find_benchmarks()
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Run benchmarks. To give one its own options: python -m benchmarks.NAME --help",
        epilog="benchmarks:\n" + "\n".join(f"  {name:16} {summary}" for name, summary in benchmarks.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME", help="default: all")
    names = parser.parse_args().names or list(benchmarks)
    if unknown := [name for name in names if name not in benchmarks]:
        parser.error(f"no benchmark is named {unknown[0]}; there are {', '.join(benchmarks)}")

    outcomes = {}
    for name in names:
        print(f"\n== {name}: {benchmarks[name]}", flush=True)
        started = time.monotonic()
        # A process each, so that one's memory, threads and warm caches do not colour the next.
        status = subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], cwd=FOLDER.parent).returncode
        outcomes[name] = {0: "ran", SKIPPED: "skipped"}.get(status, "failed")
        print(f"== {name} {outcomes[name]} ({time.monotonic() - started:.0f} s)", flush=True)
    if failed := [name for name, outcome in outcomes.items() if outcome == "failed"]:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
