import subprocess

from tests.support.environment import program
from tests.support.prometheus import RULES


def test_rules_pass_their_promtool_cases():
    cases = RULES.with_name("rules.test.yml")
    result = subprocess.run([program("promtool"), "test", "rules", cases], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
