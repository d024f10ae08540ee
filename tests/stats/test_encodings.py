from collections import Counter

import numpy as np
import pytest

from eitestd.stats.encodings import category_code, edges_of, graph_features, string_features


def test_encodings_are_those_that_checkpoints_hold():
    assert category_code("heat") == 13986974
    assert np.flatnonzero(string_features("Tür")).tolist() == [4, 14, 50, 57, 60]
    assert np.flatnonzero(graph_features([("a", "b"), ("b", "c")])).tolist() == [9, 11, 22, 38, 54, 55, 60]


def test_a_category_is_the_same_as_text_or_number_and_fits_a_float32():
    assert category_code(2) == category_code(2.0) == category_code("2") != category_code(2.5)
    assert all(float(np.float32(code)) == code for code in map(category_code, range(100)))


def test_string_features_estimate_the_trigram_kernel():
    def exact(a, b):
        x, y = (Counter(f"\n{t}\n\n"[i : i + 3] for i in range(len(t) + 1)) for t in (a, b))
        return sum(x[g] * y[g] for g in x) / np.linalg.norm([*x.values()]) / np.linalg.norm([*y.values()])

    rng = np.random.default_rng(0)
    texts = ["".join(rng.choice(list("abcdefghijklmnop"), 50)) for _ in range(300)]
    pairs = [(text[:35], text[15:]) for text in texts]
    errors = [string_features(a) @ string_features(b) - exact(a, b) for a, b in pairs]
    assert abs(np.mean(errors)) < 0.05
    assert np.std(errors) < 0.15


@pytest.mark.parametrize("text", ["", "a", "\ud800", "😀" * 1000])
def test_any_text_has_a_unit_vector(text):
    assert np.linalg.norm(string_features(text)) == pytest.approx(1)


def test_graphs_of_one_shape_are_nearer_than_graphs_of_two():
    def ring(name):
        return graph_features([(f"{name}{i}", f"{name}{(i + 1) % 30}") for i in range(30)])

    star = graph_features([("c0", f"c{i}") for i in range(1, 30)])
    assert 0 < np.linalg.norm(ring("a") - ring("b")) < np.linalg.norm(ring("a") - star) / 3
    assert not graph_features([]).any()


@pytest.mark.parametrize(
    "graph",
    [
        [("a", "b", 0.5), ["b", 1]],
        '[["a", "b"], ["b", 1]]',
        '{"links": [{"source": "a", "target": "b"}, {"source": "b", "target": 1}]}',
        "a-b,b-1",
        "a - b; b -> 1;",
        "a b\r\nb\t1\r\n",
        "a<->b, b--1",
    ],
)
def test_ways_to_write_a_graph(graph):
    assert edges_of(graph) == [("a", "b"), ("b", "1")]


@pytest.mark.parametrize(
    "graph", ["a", "a-b-c", "a-", "[[1]]", '["ab"]', "[1, 2]", "[", "[" * 10**5, "{}", 3]
)
def test_what_is_no_graph_is_refused_with_an_example(graph):
    with pytest.raises(ValueError, match="a-b, b-c"):
        edges_of(graph)
