import re
import signal

from tests.support.daemon import Daemon


def test_coupling_appears_then_the_labelled_fault_makes_it_vanish(running, tmp_path):
    demo = running(Daemon.demo(tmp_path))
    demo.wait_for(lambda: "Ctrl-C" in demo.output, timeout_s=240)

    story = re.findall(r"Global_active_power\): coupling (\w+)|(INJECTED FAULT)", demo.output)
    assert ["".join(groups) for groups in story] == ["appeared", "INJECTED FAULT", "vanished"]
    assert "CC BY 4.0" in demo.output
    assert f"Status page: {demo.url}/" in demo.output
    assert "\x1b" not in demo.output
    metrics = demo.metrics()
    assert metrics.state(stream="Global_active_power") == "lost"
    assert metrics.total("eitest_coupling_state", state="stale") == 0
    assert demo.stop(signal.SIGINT) == 0
