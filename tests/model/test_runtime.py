from eitestd.model.runtime import RateLimit


def test_each_kind_has_its_own_allowance_and_what_was_left_out_is_told():
    limit = RateLimit(lines=2, period_s=10)
    assert [limit.admit("a", now_s) for now_s in (0, 1, 2, 3)] == [0, 0, None, None]
    assert limit.admit("b", 4) == 0
    assert [limit.admit("a", now_s) for now_s in (10, 11)] == [2, 0]
