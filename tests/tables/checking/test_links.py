"""Missing links in systems of known truth. Every table shares the same compiled programs."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import expit

from qpejax.tables.checking import coverage
from qpejax.tables.checking.implications import implied_by
from qpejax.tables.checking.links import find_violations
from qpejax.tables.checking.models import ColumnModels, Obstacle
from qpejax.tables.discovery.graph import as_graph
from qpejax.tables.preprocessing.pipeline import preprocess

ROWS = 1000
U = np.random.default_rng(0).normal(size=(8, ROWS))


def as_dag(edges):
    return nx.DiGraph([tuple(edge) for edge in edges.split()]) if isinstance(edges, str) else edges


def examine(table, edges, **options):
    """Each column's name is one letter, and "ab" is the edge a → b."""
    graph, prepared = as_graph(as_dag(edges)), preprocess(table, most_levels=200, **options)
    models = ColumnModels(prepared.with_only(sorted(set(prepared.names) & set(graph.dag))))
    implied = [*implied_by(graph.dag, models.names, models.names)]
    return models, find_violations(models, graph, implied)


def lacking(table, edges, **options):
    return ["".join(sorted(each.pair)) for each in examine(table, edges, **options)[1].links]


def mixed():
    random = np.random.default_rng(1)
    a = random.choice(list("pqr"), ROWS)
    b = random.random(ROWS) < expit(2.0 * (a == "q") - 1)
    c = random.poisson(np.exp(0.5 + 0.7 * b))
    d = np.maximum(0.4 * c + (a == "r") + U[0] - 1, 0)
    e = U[1] * np.exp(0.7 * b)
    return pd.DataFrame({"a": a, "b": b, "c": c, "d": d, "e": e})


MIXED = "ab bc cd ad be"


@pytest.mark.parametrize("left_out", ["", *MIXED.split()])
def test_only_the_edge_that_was_left_out_is_named_whatever_its_kinds(left_out):
    graph = as_dag(MIXED)
    graph.remove_edges_from([tuple(left_out)] * bool(left_out))
    assert lacking(mixed(), graph) == [left_out] * bool(left_out)


def test_gaps_neither_hide_nor_make_a_link():
    table = mixed().astype({"b": float})
    table = table.mask(np.random.default_rng(2).random(table.shape) < 0.15)
    assert lacking(table, MIXED) == []
    assert lacking(table, "ab bc cd be") == ["ad"]


def test_links_are_ranked_by_their_partial_correlation():
    b = U[0] + U[1]
    table = {"a": U[0], "b": b, "c": b + 0.4 * U[0] + U[2], "d": b + U[0] + U[3]}
    links = examine(table, "ab bc bd")[1].links
    assert [(each.source, each.target) for each in links] == [("a", "d"), ("a", "c")]
    # Given b, a has a variance of 1/2.
    expected = [(slope**2 / (slope**2 + 2)) ** 0.5 for slope in (1, 0.4)]
    assert [each.strength for each in links.values()] == pytest.approx(expected, abs=0.06)


def test_the_order_of_rows_and_columns_changes_nothing():
    table = mixed()
    first, second = (
        examine(each, "ab bc cd be")[1].links
        for each in (table, table.sample(frac=1, random_state=0).iloc[:, ::-1])
    )
    assert list(first) == list(second) != []
    np.testing.assert_allclose(*([e.strength for e in f.values()] for f in (first, second)), 1e-3)


@pytest.mark.parametrize(
    ("shared", "edges"),
    [(np.sin(6 * U[0]), "xa xb"), (U[0] * U[1] + 0.1 * U[1], "xa xb ya yb")],
    ids=["waves", "product"],
)
def test_an_effect_that_both_models_miss_is_no_link(shared, edges):
    table = {"x": U[0], "y": U[1], "a": shared + 0.3 * U[2], "b": shared + 0.3 * U[3]}
    found = examine(table, edges)[1]
    assert not found.links
    assert set(found.untested.values()) == {Obstacle.MISFIT}
    [note] = coverage.about_untested(found)
    assert str(note).startswith("could not test 'a' — 'b'")


def test_two_formulas_in_the_same_columns_are_no_link():
    x, y = np.exp(0.3 * U[:2])
    assert lacking({"x": x, "y": y, "p": x * y, "q": x / y}, "xp yp xq yq") == []


def test_a_hidden_node_excuses_only_its_own_links():
    x = U[0] + U[1] + U[2]
    table = {"z": U[0], "x": x, "y": x - 2 * U[1] + U[3], "w": U[0] + U[4]}
    assert lacking(table, "zx xy zw") == ["yz"]
    assert lacking(table, "zx xy zw ux uy") == []
    assert lacking(table, "zx xy xw ux uy") == ["wz"]


def test_an_undecided_link_may_point_either_way():
    table, graph = {"a": U[0], "b": U[0] + U[1], "c": U[0] + U[1] + U[2]}, as_dag("ab cb")
    assert lacking(table, graph) == ["ac"]
    nx.set_edge_attributes(graph, False, "decided")
    assert lacking(table, graph) == []
    assert lacking(table | {"c": 2 * U[0] + U[1] + U[2]}, graph) == ["ac"]


def test_rows_that_follow_each_other_count_for_less():
    series = dict(zip("abcd", lfilter([1], [1, -0.97], U[:4]), strict=True))
    assert lacking(series, "ab cd") == []
    shuffled = pd.DataFrame(series).sample(frac=1, random_state=0)
    assert lacking(shuffled, "ab cd") != []


def test_a_category_of_many_levels_is_tested_and_held_fixed():
    site = np.random.default_rng(3).integers(150, size=ROWS)
    level = U[7, site]
    table = {"s": site, "a": level + 0.7 * U[0], "b": 0.7 * U[1] - level}
    assert lacking(table, "sa sb", categorical=["s"]) == []
    assert lacking(table, "sa ab", categorical=["s"]) == ["bs"]
    assert lacking(table, "as ab", categorical=["s"]) == ["bs"]


def test_a_pass_on_few_rows_says_what_could_go_unseen():
    table = pd.DataFrame({"a": U[0], "b": U[0] + U[1], "c": U[0] + U[1] + U[2]})
    assert coverage.about_power(*examine(table, "ab bc")) == []
    [note] = coverage.about_power(*examine(table[:60], "ab bc"))
    # Fisher's z needs 1.96 + 1.28 standard errors for one test, and this bound is more cautious.
    assert np.tanh(3.24 / 56**0.5) < note.facts["strength"] < 0.6


def test_columns_that_are_never_measured_together_are_not_passed():
    half = np.arange(ROWS) % 2 == 0
    table = {"a": np.where(half, U[0], np.nan), "b": U[1], "c": np.where(half, np.nan, U[0])}
    found = examine(table, "ab bc")[1]
    assert (found.tested, set(found.untested.values())) == ([], {Obstacle.NO_ROWS})
