from urllib.parse import parse_qsl, urlsplit

from hypothesis import given
from hypothesis import strategies as st

from eitestd.model.results import PairKey, pair_link


@given(st.builds(PairKey, st.text(), st.text(), st.text()), st.sampled_from(["", "/"]))
def test_any_names_survive_the_trip_under_a_prefix(key, slash):
    url = urlsplit(pair_link(key, f"https://example.org/eitestd{slash}"))
    assert (url.path, url.fragment) == ("/eitestd/pair", "")
    assert dict(parse_qsl(url.query, keep_blank_values=True)) == key._asdict()
