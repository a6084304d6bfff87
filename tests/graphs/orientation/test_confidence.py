"""The confidence of arrows whose evidence is written down, and not searched for."""

import jax
import numpy as np
import pytest

from qpejax.core.results import DECISIVE
from qpejax.graphs.orientation.confidence import orient
from qpejax.graphs.orientation.terms import gather_findings
from qpejax.graphs.search.elimination import untested
from qpejax.graphs.search.link_tests import evidence_of

CHAIN = [(0, 1), (1, 2)]


@jax.jit
def compiled_orient(problem, found):
    return orient(gather_findings(problem, found, False), problem.rules)


def matrix(edges):
    flags = np.zeros((5, 5), bool)
    for edge in edges:
        flags[edge] = True
    return flags


@pytest.fixture
def weigh(problem_of):
    """Orient edges worth `nats` each. `leads` gives an edge's nats beyond those of its reverse."""
    noise = np.random.default_rng(0).normal(size=(300, 5))

    def run(edges, leads=None, nats=100, margin=0, proxies=(), two_way=True, **knowledge):
        data = noise @ np.linalg.inv(np.eye(5) - matrix(edges))
        problem, ones = problem_of(data, **knowledge), np.ones((5, 5), np.float32)
        lead = 0 * ones
        for edge, value in (leads or {}).items():
            lead[edge] = value
        state = untested(matrix(edges), np.full(5, not two_way), ones)
        evidence = evidence_of(nats * ones, 300 * ones, problem.rules.costs, ones)
        evidence = evidence._replace(lead=lead, error=5 * ones)
        state = state._replace(evidence=evidence, margins=margin * ones, proxies=matrix(proxies))
        return jax.device_get(compiled_orient(problem, state))

    return run


def decided(result):
    return list(map(tuple, np.argwhere(result.edges & (result.confidence >= DECISIVE)).tolist()))


def test_an_edge_that_fits_equally_well_both_ways_is_a_coin_toss(weigh):
    result = weigh(CHAIN)
    np.testing.assert_allclose(result.confidence[matrix(CHAIN)], 0.5, atol=0.05)


def test_confidence_rises_with_the_asymmetry_until_the_arrow_is_decided(weigh):
    rising = [weigh([(0, 1)], {(0, 1): x}, margin=x).confidence[0, 1] for x in (0, 2, 10, 60)]
    assert (np.diff(rising) > 0).all()
    assert rising[1] < DECISIVE < rising[3]


def test_a_v_structure_decides_its_edges_and_the_next_one(weigh):
    edges = [(0, 2), (1, 2), (2, 3)]
    assert decided(weigh(edges, margin=20, two_way=False)) == edges
    assert decided(weigh(edges, margin=0.5, two_way=False)) == []
    assert decided(weigh(CHAIN, margin=20, two_way=False)) == []


def test_prior_knowledge_decides_an_edge_and_the_next_one(weigh):
    assert decided(weigh(CHAIN, margin=20, two_way=False, tiers=[[0], [1]])) == CHAIN
    assert weigh(CHAIN, nats=0, required=[(0, 1)]).confidence[0, 1] == 1


@pytest.mark.parametrize("doubt", [{"nats": 2}, {"proxies": [(0, 2), (1, 3)]}])
def test_a_weak_link_or_one_among_proxies_stays_undecided(weigh, doubt):
    clear = {"edges": [(0, 1)], "leads": {(0, 1): 20}, "margin": 20}
    assert decided(weigh(**clear)) == [(0, 1)]
    assert decided(weigh(**clear, **doubt)) == []


def test_an_edge_that_fits_better_in_reverse_is_reversed_but_not_decided(weigh):
    result = weigh([(0, 1)], {(0, 1): -90})
    np.testing.assert_array_equal(result.edges, matrix([(1, 0)]))
    assert 0.5 < result.confidence[1, 0] < DECISIVE


def test_no_reversal_closes_a_cycle_or_breaks_the_prior(weigh):
    triangle = [*CHAIN, (0, 2)]
    result = weigh(triangle, {(0, 2): -10, (0, 1): 90, (1, 2): 90})
    np.testing.assert_array_equal(result.edges, matrix(triangle))
    assert result.confidence[0, 2] > 0.5  # The other two compel it.
    result = weigh(triangle, {(0, 2): -90, (0, 1): 20, (1, 2): 5})
    np.testing.assert_array_equal(result.edges, matrix([(0, 1), (2, 0), (2, 1)]))
    assert result.confidence[2, 1] < 0.5
    assert weigh([(0, 1)], {(0, 1): -90}, forbidden=[(1, 0)]).edges[0, 1]
