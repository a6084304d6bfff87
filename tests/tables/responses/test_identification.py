"""Adjustment sets against linear Gaussian systems, whose regressions are known exactly."""

import itertools

import networkx as nx
import numpy as np
import pytest

from qpejax.tables.discovery.graph import as_graph
from qpejax.tables.responses.identification import Method, adjustment_set, identify, paths_of


def paths(edges, causes="x"):
    return paths_of(as_graph([tuple(edge) for edge in edges.split()]), causes, "y")


@pytest.mark.parametrize("seed", range(40))
def test_a_set_is_found_just_when_some_regression_gives_the_total_effect(seed):
    random = np.random.default_rng(seed)
    slopes = np.triu(random.uniform(0.5, 1.5, (7, 7)) * (random.random((7, 7)) < 0.45), 1)
    slopes[3, 5] = 1
    total = np.linalg.inv(np.eye(7) - slopes)
    covariance, hidden = total.T @ total, random.choice([0, 1, 2, 4], 1)

    def unbiased(others):
        columns = [3, *others]
        fitted = np.linalg.solve(covariance[np.ix_(columns, columns)], covariance[columns, 5])
        return np.isclose(fitted[0], total[3, 5], rtol=1e-9)

    measured = sorted({0, 1, 2, 4, 6} - {*hidden})
    subsets = (each for size in range(5) for each in itertools.combinations(measured, size))
    graph = as_graph(nx.DiGraph(slopes))
    found = adjustment_set(paths_of(graph, ["3"], "5"), hidden.astype(str).tolist())
    assert (found is not None) == any(map(unbiased, subsets))
    assert found is None or unbiased(map(int, found))


def test_the_set_holds_what_predicts_the_outcome_and_no_instrument():
    assert adjustment_set(paths("ix zx zy py xm my qm xc yc")) == ("p", "q", "z")


@pytest.mark.parametrize(
    ("edges", "method", "adjusted", "through"),
    [
        ("zx xy ux uy wz wy", Method.INSTRUMENT, ("w",), ("z",)),
        ("zx ax xy ux uy", Method.INSTRUMENT, (), ("a", "z")),
        ("xm my ux uy wx wm", Method.FRONT_DOOR, ("w",), ("m",)),
        ("uz zx xy uy", Method.ADJUSTMENT, ("z",), ()),
    ],
)
def test_a_hidden_cause_is_worked_round(edges, method, adjusted, through):
    assert identify(paths(edges), ["u"]) == (method, adjusted, through)


@pytest.mark.parametrize(
    "edges", ["xy ux uy", "zx zy xy ux uy", "xm my um ux uy", "xm my xy ux uy"]
)
def test_otherwise_the_refusal_says_what_to_measure(edges):
    with pytest.raises(ValueError, match="not identified.*measure 'u'"):
        identify(paths(edges), ["u"])


def test_a_cause_that_acts_on_another_cause_s_confounder_is_refused():
    with pytest.raises(ValueError, match="one cause at a time"):
        identify(paths("al lb ly by", "ab"), [])
