"""Each deployment file against its own schema or linter, and against the others."""

import re
import sys
from pathlib import Path

import pytest
import yaml

from deploy.generate import generated_files
from eitestd.config.loader import load_config
from tests.support import REPOSITORY
from tests.support.daemon import EITESTD
from tests.support.environment import program
from tests.support.process import output_of
from tests.support.prometheus import RULES

DEPLOY = REPOSITORY / "deploy"


def kubernetes(name):
    return yaml.safe_load((DEPLOY / "kubernetes" / f"{name}.yaml").read_text())


def test_generated_files_are_current():
    outdated = [path.name for path, text in generated_files().items() if path.read_text() != text]
    assert not outdated, "run `make generate`"


@pytest.mark.parametrize(
    "command",
    [
        "hadolint Dockerfile",
        "check-jsonschema --builtin-schema vendor.compose-spec deploy/compose/compose.yaml",
        "check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/ci.yml",
        "kubernetes-validate --strict deploy/kubernetes/stateful-set.yaml deploy/kubernetes/service.yaml",
        "amtool check-config deploy/compose/alertmanager.yml",
        "promtool check config --syntax-only deploy/compose/prometheus.yml",
        "promtool check rules deploy/prometheus/rules.yml",
    ],
)
def test_linter_passes(command):
    name, *arguments = command.split()
    assert "warn" not in output_of(program(name), *arguments, cwd=REPOSITORY).lower()


def test_the_operator_gets_the_same_rules():
    assert kubernetes("prometheus-rule")["spec"] == yaml.safe_load(RULES.read_text())


def test_kubernetes_manifests_agree_with_each_other_and_with_the_config():
    kustomization, service = kubernetes("kustomization"), kubernetes("service")
    listed = {
        "kustomization.yaml",
        *kustomization["resources"],
        *kustomization["configMapGenerator"][0]["files"],
    }
    assert listed == {path.name for path in (DEPLOY / "kubernetes").iterdir()}

    monitor, pod = kubernetes("service-monitor")["spec"], kubernetes("stateful-set")["spec"]["template"]
    (container,), (port,) = pod["spec"]["containers"], service["spec"]["ports"]
    assert monitor["selector"]["matchLabels"] == service["metadata"]["labels"]
    assert monitor["endpoints"][0]["port"] == port["name"]
    assert service["spec"]["selector"] == pod["metadata"]["labels"]

    config = load_config(DEPLOY / "kubernetes/eitestd.yaml")
    assert container["ports"] == [{"name": port["targetPort"], "containerPort": int(config.http.listen[1:])}]
    mounts = {mount["name"]: mount["mountPath"] for mount in container["volumeMounts"]}
    assert config.state.path.is_relative_to(mounts["state"])
    assert container["args"][-1] == f"{mounts['config']}/eitestd.yaml"
    user = "{runAsUser}:{runAsGroup}".format(**pod["spec"]["securityContext"])
    assert f"\nUSER {user}\n" in (REPOSITORY / "Dockerfile").read_text()


def test_grafana_is_provisioned_from_files_that_the_stack_mounts():
    grafana = yaml.safe_load((DEPLOY / "compose/compose.yaml").read_text())["services"]["grafana"]
    binds = [volume.split(":") for volume in grafana["volumes"] if volume.startswith(".")]
    mounts = {Path(target): DEPLOY / "compose" / source for source, target, _ in binds}

    def provisioned(kind):
        (path,) = mounts[Path("/etc/grafana/provisioning", kind)].iterdir()
        return yaml.safe_load(path.read_text())

    home = Path(grafana["environment"]["GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH"])
    assert Path(provisioned("dashboards")["providers"][0]["options"]["path"]) == home.parent
    assert (mounts[home.parent] / home.name).is_file()
    scraping = yaml.safe_load((DEPLOY / "compose/prometheus.yml").read_text())["global"]
    assert (
        provisioned("datasources")["datasources"][0]["jsonData"]["timeInterval"]
        == scraping["scrape_interval"]
    )


@pytest.mark.skipif(sys.platform != "linux", reason="needs systemd")
def test_systemd_unit_is_valid_and_hardened(tmp_path):
    unit = tmp_path / "eitestd.service"
    shipped = (DEPLOY / "systemd/eitestd.service").read_text()
    unit.write_text(shipped.replace("/opt/eitestd/bin/eitestd", str(EITESTD)))
    analyze = program("systemd-analyze")
    assert unit.name not in output_of(analyze, "verify", unit)
    report = output_of(analyze, "security", "--offline=true", unit)
    assert float(re.search(r"exposure level for \S+: ([\d.]+)", report)[1]) <= 1.5
