"""No Grafana runs here: its queries are put to a real Prometheus that scrapes the demo."""

from tests.deploy.promql import DASHBOARDS, Dashboard
from tests.support.daemon import Daemon


def test_every_panel_and_variable_has_data_in_the_demo(prometheus, running, tmp_path):
    demo = Daemon.demo(tmp_path)
    # Prometheus has to be scraping already when the demo starts to play, or it would see no transition.
    server = prometheus(demo)
    server.wait_for(lambda: server.query("up"), "a first try at scraping")
    running(demo)
    demo.wait_for(lambda: server.firing(alertname="EitestCouplingLost"), "the lost alert", timeout_s=240)

    assert set(DASHBOARDS) == {"fleet", "pair", "daemon"}
    fleet, pair, daemon = (Dashboard(name, interval="1s") for name in ("fleet", "pair", "daemon"))

    def every_panel_has_data():
        assert [board.titles_without_data(server) for board in (fleet, pair, daemon)] == [[], [], []]
        return True

    demo.wait_for(every_panel_has_data, interval_s=1, timeout_s=30)
    for board in (fleet, pair):
        assert board.options(server, "monitor") == ["laundry"]
        assert board.options(server, "site") == ["default"]
    assert "Global_active_power" in pair.options(server, "stream")
    assert pair.options(server, "page") == [demo.url]
    assert daemon.options(server, "instance") == [demo.address]

    expression = next(query for title, query, _ in pair.queries() if title == "State")
    ((_, number),) = server.query(expression)
    (words,) = pair.json["panels"][0]["fieldConfig"]["defaults"]["mappings"]
    assert words["options"][f"{number:g}"]["text"] == "lost"
