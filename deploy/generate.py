"""`make generate`: writes the files under deploy/ that are made from others."""

import textwrap
from pathlib import Path

import yaml
from grafana_foundation_sdk.cog.encoder import JSONEncoder

from deploy.grafana.boards import daemon, fleet, pair

FOLDER = Path(__file__).parent


def prometheus_rule():
    """The rules as the Prometheus Operator takes them."""
    resource = {
        "apiVersion": "monitoring.coreos.com/v1",
        "kind": "PrometheusRule",
        "metadata": {"name": "eitestd"},
    }
    rules = textwrap.indent((FOLDER / "prometheus" / "rules.yml").read_text(), "  ")
    return (
        f"# Made from ../prometheus/rules.yml by `make generate`.\n{yaml.safe_dump(resource)}spec:\n{rules}"
    )


def generated_files():
    encoder = JSONEncoder(sort_keys=True, indent=1)
    files = {
        f"grafana/dashboards/{b.__name__}.json": encoder.encode(b()) + "\n" for b in (fleet, pair, daemon)
    }
    files["kubernetes/prometheus-rule.yaml"] = prometheus_rule()
    return {FOLDER / name: text for name, text in files.items()}


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text)
