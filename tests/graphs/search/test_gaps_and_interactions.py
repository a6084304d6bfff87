"""Missing values, experiments that hold columns fixed, and parents that act only together."""

import numpy as np
import pytest
from scipy import stats

from qpejax import causal_graph, make_prior
from qpejax.graphs.search.canonical import Canonical
from qpejax.graphs.search.experiments import invariance_costs
from qpejax.graphs.search.gaps import common_rows, stand_ins

pytestmark = pytest.mark.slow

ROWS = 300


def arrows(matrix):
    return {tuple(pair) for pair in np.argwhere(matrix).tolist()}


def arranged(values, present=True, was_set=False):
    present = np.broadcast_to(present, values.shape)
    standard = stats.zscore(np.where(present, values, np.nan), axis=1, nan_policy="omit")
    counts = np.ones(len(values), bool)
    standard = np.nan_to_num(standard).astype(np.float32)
    natural, codes = present & ~np.asarray(was_set), np.zeros(values.shape, np.int32)
    return Canonical(standard, present, natural, ~counts, counts, ~counts, codes)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gaps", ["at random", "where a cause is high"])
def test_gaps_in_a_common_effect_leave_the_graph_as_it_is(gaps, seed):
    draws = np.random.default_rng(seed)
    data = draws.uniform(-1, 1, (ROWS, 5))
    data[:, 2] = data[:, 0] - data[:, 1] + 0.4 * data[:, 2]
    data[:, 3] = data[:, 2] + 0.7 * data[:, 3]
    observed = np.ones(data.shape, bool)
    observed[:, 2] = draws.random(ROWS) > (0.35 if gaps == "at random" else 0.7 * (data[:, 0] > 0))
    graph = causal_graph(data, observed=observed).check()
    assert arrows(graph.adjacency) == {(0, 2), (1, 2), (2, 3)}


def test_the_common_rows_ignore_gaps_that_would_cost_too_much():
    draws = np.random.default_rng(0)
    values, present = draws.normal(size=(5, ROWS)), np.ones((5, ROWS), bool)
    values[0] = values[0] > 0
    present[1] = values[0] == 1  # Column 0 would be constant.
    present[2:] = draws.random((3, ROWS)) < [[0.1], [0.8], [0.8]]
    np.testing.assert_array_equal(common_rows(arranged(values, present)), present[3] & present[4])
    present[1:] = draws.random((4, ROWS)) < 0.6  # Each is affordable, but not all of them.
    assert common_rows(arranged(values, present)).all()


def test_an_edge_round_a_column_with_gaps_may_be_a_stand_in():
    edges, present = np.zeros((5, 5), bool), np.ones((5, ROWS), bool)
    edges[[0, 0, 2, 2], [1, 2, 1, 3]] = True
    assert not stand_ins(edges, present).any()
    present[1, 50:] = False
    assert arrows(stand_ins(edges, present)) == {(0, 2)}
    edges[[2, 1], [1, 2]] = False, True  # Now 0 → 2 is tested given column 1.
    assert not stand_ins(edges, present).any()


def test_an_experiment_speaks_only_against_edges_into_columns_that_it_leaves_unchanged():
    values, was_set = np.random.default_rng(0).normal(size=(3, ROWS)), np.zeros((3, ROWS), bool)
    was_set[1, :60] = True
    values[1] = np.where(was_set[1], 1.0, values[0] + values[1])
    values[2] += values[1]
    costs = invariance_costs(arranged(values, was_set=was_set))
    assert arrows(costs) == {(1, 0)}

    (y, x), held = values[:2, 60:], values[0, :60]
    line = np.polyfit(x, y, 1)
    follows = stats.norm.logpdf(held, np.polyval(line, 1), np.std(y - np.polyval(line, x)))
    stays = stats.norm.logpdf(held, y.mean(), y.std())
    assert costs[1, 0] == pytest.approx(min((stays - follows).sum(), 30), abs=0.01)
    assert not invariance_costs(arranged(values)).any()


@pytest.mark.parametrize("tiers", [None, [[0, 1], [2]]])
@pytest.mark.parametrize("binary", range(3))
def test_two_parents_without_main_effects_are_found(binary, tiers):
    data = np.random.default_rng(binary).uniform(-1, 1, (ROWS, 5))
    data[:, :binary] = np.sign(data[:, :binary])
    data[:, 2] = data[:, 0] * data[:, 1] + 0.7 * data[:, 2]
    graph = causal_graph(data, prior=tiers and make_prior(5, tiers=tiers)).check()
    assert arrows(graph.adjacency) == {(0, 2), (1, 2)}
