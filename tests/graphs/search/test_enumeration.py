"""The search and its verdicts against trying everything."""

import itertools

import networkx as nx
import numpy as np
import pytest

from qpejax import causal_graph
from qpejax.graphs import column_model
from qpejax.graphs.search.hill_climb import hill_climb
from qpejax.graphs.search.linear import linear_search
from qpejax.graphs.search.local_scores import PER_COLUMN, score
from qpejax.graphs.search.score_cache import local_scores_within, requests_for

pytestmark = pytest.mark.slow

SUBSETS = [
    [rest for size in range(5) for rest in itertools.combinations(set(range(5)) - {j}, size)]
    for j in range(5)
]


def draw(seed, rows, bend=lambda x: x, weights=(0.5, 1)):
    random = np.random.default_rng(seed)
    truth = np.triu(random.random((5, 5)) < 0.5, 1)
    slopes = truth * random.uniform(*weights, (5, 5)) * random.choice([-1, 1], (5, 5))
    data = random.normal(size=(rows, 5))
    for j in range(5):
        data[:, j] += bend(data) @ slopes[:, j]
    shuffle = random.permutation(5)
    return data[:, shuffle], truth[np.ix_(shuffle, shuffle)]


def best_over_orders(local_scores):
    """`local_scores[j][k]` is that of `SUBSETS[j][k]`."""

    def best(j, before):
        return max(
            local_score
            for local_score, rest in zip(local_scores[j], SUBSETS[j], strict=True)
            if set(rest) <= before
        )

    orders = itertools.permutations(range(5))
    return max(sum(best(j, set(order[:k])) for k, j in enumerate(order)) for order in orders)


@pytest.mark.parametrize("seed", range(6))
def test_the_search_reaches_the_best_score(problem_of, seed):
    problem = problem_of(draw(seed, 300, lambda x: np.sin(1.5 * x) + x**2 / 4, (1, 1.5))[0])
    sets = np.int32([[[*rest, 5, 5, 5, 5][:4] for rest in own + own[:4]] for own in SUBSETS])
    batches = np.split(sets, 20 // PER_COLUMN, axis=1)
    active = np.ones((5, PER_COLUMN), bool)
    local_scores = np.hstack(
        [
            score(problem.table, requests_for(each, active), column_model).local_score
            for each in batches
        ]
    )
    local_scores = (local_scores - (np.log(300) - 1) * (sets < 5).sum(2))[:, :16]
    found = hill_climb(problem, column_model)
    total = local_scores_within(found.cache, found.best.position).max(1).sum()
    # A move must win by 2 nats.
    assert total == pytest.approx(best_over_orders(local_scores), abs=2)


@pytest.mark.parametrize("seed", range(6))
def test_the_linear_stage_reaches_the_best_score(problem_of, seed):
    data = draw(seed, 300)[0]
    correlation, problem = np.corrcoef(data.T), problem_of(data)

    def local_score(j, rest):
        left = 1 / np.linalg.inv(correlation[np.ix_([j, *rest], [j, *rest])])[0, 0]
        return -150 * np.log(left) - np.log(300) * len(rest)

    best = best_over_orders([[local_score(j, rest) for rest in SUBSETS[j]] for j in range(5)])
    assert linear_search(problem.correlation, problem.rules).local_scores.sum() == pytest.approx(
        best, abs=0.5
    )


def shared_arrows(truth):
    """The arrows common to all acyclic graphs with the same skeleton and v-structures."""
    links = truth | truth.T

    def colliders(graph):
        trios = itertools.permutations(range(len(truth)), 3)
        return {(a, b, c) for a, b, c in trios if graph[a, c] and graph[b, c] and not links[a, b]}

    positions = map(np.array, itertools.permutations(range(len(truth))))
    graphs = [links & (position[:, None] < position[None]) for position in positions]
    return np.all([graph for graph in graphs if colliders(graph) == colliders(truth)], axis=0)


@pytest.mark.parametrize("seed", range(8))
def test_gaussian_arrows_are_decided_just_if_their_class_shares_them(seed):
    data, truth = draw(seed, 20_000)
    graph = causal_graph(data).check()
    assert nx.is_directed_acyclic_graph(nx.DiGraph(np.asarray(graph.adjacency)))
    np.testing.assert_array_equal(graph.adjacency | graph.adjacency.T, truth | truth.T)
    np.testing.assert_array_equal(graph.decided, shared_arrows(truth))


def test_a_faint_edge_is_found_on_all_rows_and_left_undecided():
    a, b, c, d, e = np.random.default_rng(0).normal(size=(5, 20_000))
    data = np.stack([a, b + 0.04 * a, c, c**2 + d, np.sin(c) + 0.1 * c**2 + e], 1)
    graph = causal_graph(data).check()
    assert np.argwhere(np.triu(graph.adjacency | graph.adjacency.T)).tolist() == [
        [0, 1],
        [2, 3],
        [2, 4],
    ]
    assert not graph.decided[:2].any()
