"""A limit that is reached shows as a problem."""

from tests.support.homes import Home, config_for, logged, rejected, send, wait_for_p_values


def test_a_site_too_many_is_a_problem_and_the_others_go_on(kafka, daemon):
    topic, first, second = kafka.create_topic(), Home.simulate("first", 600), Home.simulate("second", 600)
    send(kafka, topic, [first])
    eitestd = daemon(config_for(kafka, topic, limits={"sites": 1}))
    wait_for_p_values([first], eitestd)
    assert eitestd.metrics().value("eitest_problem", kind="limit") == 0

    send(kafka, topic, [second])

    eitestd.wait_for(lambda: eitestd.metrics().value("eitest_problem", kind="limit") == 1, "the problem")
    assert "limits.sites" in eitestd.get("/").text
    assert [line["kind"] for line in logged(eitestd, "problem")] == ["limit"]
    assert rejected(eitestd).keys() == {"too_many_sites"}
    wait_for_p_values([first], eitestd)
