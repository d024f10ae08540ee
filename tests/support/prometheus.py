"""Real Prometheus and Alertmanager."""

from pathlib import Path

import yaml

from tests.support.environment import LOOPBACK, REPOSITORY, free_port, program
from tests.support.http import HttpProcess

RULES = REPOSITORY / "deploy" / "prometheus" / "rules.yml"


def scrape_config(*targets, rules=(RULES,), alertmanager=None):
    """A config that scrapes `targets` (daemons, or host:port) and evaluates `rules` every second."""
    addresses = [getattr(target, "address", target) for target in targets]
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(path) for path in rules],
        "scrape_configs": [{"job_name": "eitestd", "static_configs": [{"targets": addresses}]}],
    }
    if alertmanager:
        config["alerting"] = {"alertmanagers": [{"static_configs": [{"targets": [alertmanager.address]}]}]}
    return config


def _command(executable, config, folder, port):
    Path(folder).mkdir(parents=True, exist_ok=True)
    path = Path(folder) / "config.yml"
    path.write_text(yaml.safe_dump(config))
    return [executable, f"--config.file={path}", f"--web.listen-address={LOOPBACK}:{port}"]


class Prometheus(HttpProcess):
    names = ("prometheus",)

    @classmethod
    def run(cls, config, folder):
        port = free_port()
        command = _command(program(*cls.names), config, folder, port)
        return cls([*command, f"--storage.tsdb.path={folder}/data"], Path(folder) / "log", port)

    def api(self, path, **parameters):
        return self.get(f"/api/v1/{path}", **parameters).json()["data"]

    def query(self, expression):
        """An instant vector, as (labels, value) pairs."""
        result = self.api("query", query=expression)["result"]
        return [(series["metric"], float(series["value"][1])) for series in result]

    def firing(self, **labels):
        """The firing alerts that have `labels`, each with its `labels` and `annotations`."""
        alerts = self.api("alerts")["alerts"]
        return [a for a in alerts if a["state"] == "firing" and labels.items() <= a["labels"].items()]


class Alertmanager(HttpProcess):
    names = ("alertmanager", "prometheus-alertmanager")  # Debian's package renames the binary

    @classmethod
    def run(cls, config, folder):
        port = free_port()
        config = config or {"route": {"receiver": "nobody"}, "receivers": [{"name": "nobody"}]}
        command = _command(program(*cls.names), config, folder, port)
        command += [f"--storage.path={folder}/data", "--cluster.listen-address="]
        return cls(command, Path(folder) / "log", port)

    def alerts(self, **labels):
        """The unresolved alerts that have `labels`."""
        return [a for a in self.get("/api/v2/alerts").json() if labels.items() <= a["labels"].items()]
