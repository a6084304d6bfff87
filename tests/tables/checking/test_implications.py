"""The implications of a graph, against networkx's d-separation and brute force."""

import itertools

import networkx as nx
import numpy as np
import pytest

from qpejax.tables.checking.implications import implied_by, under_other_orientations
from qpejax.tables.discovery.graph import as_graph


def random_dag(seed):
    edges = np.triu(np.random.default_rng(seed).random((7, 7)) < 0.35, 1)
    return as_graph(nx.DiGraph(edges)).dag


def separable(graph, pair, measured):
    rest = set(measured) - set(pair)
    sets = (set(s) for size in range(len(rest) + 1) for s in itertools.combinations(rest, size))
    return any(nx.is_d_separator(graph, *pair, given) for given in sets)


@pytest.mark.parametrize("hidden", ["", "0", "13"])
def test_every_pair_that_can_be_separated_is_and_no_other(hidden):
    for graph in map(random_dag, range(20)):
        measured = [name for name in graph if name not in hidden]
        implied = list(implied_by(graph, measured, measured))
        for source, target, given in implied:
            assert given <= set(measured)
            assert nx.is_d_separator(graph, source, target, set(given))
        pairs = itertools.combinations(measured, 2)
        expected = {frozenset(pair) for pair in pairs if separable(graph, pair, measured)}
        assert {each.pair for each in implied} == expected


def test_some_alternative_holds_in_each_orientation_of_the_undecided_links():
    for graph in map(random_dag, range(10)):
        undecided = list(graph.edges)[::2]
        nx.set_edge_attributes(graph, dict.fromkeys(undecided, False), "decided")
        for link in undecided:
            truth = graph.copy()
            truth.remove_edge(*link)
            truth.add_edge(*link[::-1])
            if not nx.is_directed_acyclic_graph(truth):
                continue
            for each in implied_by(graph, graph, graph):
                if set(link) & each.pair:
                    options = under_other_orientations(as_graph(graph), graph, each)
                    assert any(nx.is_d_separator(truth, s, t, set(z)) for s, t, z in options)
