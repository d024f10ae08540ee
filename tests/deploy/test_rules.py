import re

from eitestd.model.status import PROBLEM_KINDS
from tests.deploy.promql import rules
from tests.support import REPOSITORY
from tests.support.environment import program
from tests.support.process import output_of
from tests.support.prometheus import RULES

CASES = RULES.with_name("rules.test.yml")
ALERTS = {rule["alert"]: rule for rule in rules() if "alert" in rule}


def test_rules_pass_their_promtool_cases():
    assert "SUCCESS" in output_of(program("promtool"), "test", "rules", CASES)


def test_every_alert_has_a_case():
    assert set(re.findall(r'alertname="(\w+)"', CASES.read_text())) == set(ALERTS)


def test_every_alert_has_a_runbook_entry_and_points_to_it():
    entries = re.findall(r"^### (.+)$", (REPOSITORY / "docs/runbook.md").read_text(), re.MULTILINE)
    assert sorted(entries) == sorted(ALERTS)
    for name, alert in ALERTS.items():
        assert alert["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"


def test_every_kind_of_problem_has_an_alert():
    watched = "|".join(re.findall(r'eitest_problem{kind=~?"(.*?)"', RULES.read_text())).split("|")
    # EitestReceiverFailing covers delivery, and can name the receiver.
    assert {*watched, "delivery"} == set(PROBLEM_KINDS)
