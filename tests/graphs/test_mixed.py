"""`causal_graph` on discrete columns, gaps and experiments."""

import jax
import numpy as np
import pytest

from qpejax import Status, StatusError, causal_graph

pytestmark = pytest.mark.slow

CATEGORICAL = np.array([True, False, False, False, False])


def edges(matrix):
    return set(map(tuple, np.argwhere(matrix).tolist()))


def mixed(seed, rows=300):
    """A category → a measurement → a count ← a five-point answer, and the count → yes or no."""
    random = np.random.default_rng(seed)
    site, answer = random.integers(3, size=rows), random.integers(1, 6, rows)
    level = np.array([0, 2, -2])[site] + random.normal(size=rows)
    count = random.poisson(np.exp(1 + 0.3 * level + 0.3 * answer))
    flag = np.log1p(count) + 0.4 * random.logistic(size=rows) > 2
    return np.stack([site, level, answer, count, flag], 1)


def gaussian_chain(seed, was_set=False):
    x = np.random.default_rng(seed).normal(size=(5, 300))
    for j in range(1, 5):
        x[j] = np.where(was_set & (j == 1), 2 + x[j] / 2, 0.8 * x[j - 1] + 0.6 * x[j])
    return x.T


@pytest.mark.parametrize("seed", range(3))
def test_a_mixed_table_gives_its_graph(seed):
    graph = causal_graph(mixed(seed, 1000), categorical=CATEGORICAL).check()
    assert edges(graph.adjacency) == {(0, 1), (1, 3), (2, 3), (3, 4)}
    assert graph.decided[2, 3]
    assert graph.confidence[3, 4] > 0.8


@pytest.mark.parametrize("seed", range(3))
def test_a_mixed_table_decides_the_arrows_at_and_after_its_v_structure(seed):
    graph = causal_graph(mixed(seed, 1000), categorical=CATEGORICAL).check()
    assert {(2, 3), (3, 4)} <= edges(graph.decided)


@pytest.mark.parametrize("seed", range(3))
def test_risk_factors_point_to_a_yes_or_no_outcome(seed):
    random = np.random.default_rng(seed)
    data = random.normal(size=(300, 5))
    data[:, 4] = data[:, :3] @ [2, -2, 2] + random.logistic(size=300) > 0.5
    assert edges(causal_graph(data).adjacency) == {(0, 4), (1, 4), (2, 4)}


@pytest.mark.parametrize("seed", range(5))
def test_order_units_signs_and_codes_change_nothing_despite_ties(seed):
    data, random = mixed(seed), np.random.default_rng(seed)
    data[:, 1] = data[:, 1].round(1)
    changed = data * [1, -1e3, 0.1, -7, -1] + [0, 1.7e9, 3, 0, 1]
    changed[:, 0] = np.array([20, 0, 7])[data[:, 0].astype(int)]
    columns = random.permutation(5)
    expected = causal_graph(data, categorical=CATEGORICAL)
    found = causal_graph(random.permutation(changed)[:, columns], categorical=CATEGORICAL[columns])
    np.testing.assert_array_equal(columns[found.order], expected.order)
    np.testing.assert_allclose(
        found.confidence, expected.confidence[columns][:, columns], atol=0.01
    )


def test_gaps_cost_only_their_cells_whatever_they_hold(system):
    data, truth = system
    observed = np.random.default_rng(0).random(data.shape) > 0.2
    first, second = (
        causal_graph(np.where(observed, data, x), observed=observed) for x in (np.nan, 1e9)
    )
    np.testing.assert_array_equal(first.check().adjacency, truth)
    np.testing.assert_array_equal(first.confidence, second.confidence)


def test_a_column_seen_only_where_another_is_low_does_not_explain_it():
    data = np.random.default_rng(0).normal(size=(300, 5))
    observed = np.ones((300, 5), bool)
    observed[:, 1] = data[:, 0] < 0
    assert not causal_graph(data, observed=observed).check().adjacency.any()


@pytest.mark.parametrize("seed", range(3))
def test_an_experiment_decides_a_gaussian_chain(seed):
    assert not causal_graph(gaussian_chain(seed)).decided.any()
    intervened = np.zeros((300, 5), bool)
    intervened[::2, 1] = True
    graph = causal_graph(gaussian_chain(seed, intervened[:, 1]), intervened=intervened)
    assert edges(graph.decided) == {(0, 1), (1, 2), (2, 3), (3, 4)}


def test_bad_cells_name_their_cause_and_spare_the_batch():
    data = np.stack([mixed(0)] * 5).astype(np.float32)
    observed, intervened = np.ones(data.shape, bool), np.zeros(data.shape, bool)
    observed[1, :, 2], intervened[2, :, 3] = False, True
    data[3, 5, 0], data[4, :, 0] = 0.5, np.arange(300) % 201

    def find(data, observed, intervened):
        return causal_graph(data, observed=observed, intervened=intervened, categorical=CATEGORICAL)

    graphs = jax.vmap(find)(data, observed, intervened)
    failures = [Status.EMPTY_COLUMN, Status.ALWAYS_SET, Status.INVALID_CODES]
    assert graphs.status.tolist() == [Status.OK, *failures, Status.TOO_MANY_CATEGORIES]
    assert not graphs.adjacency[1:].any()
    alone = find(data[0], observed[0], intervened[0])
    np.testing.assert_allclose(graphs.confidence[0], alone.confidence, atol=0.01)
    with pytest.raises(StatusError, match="observed cells"):
        graphs.check()


@pytest.mark.parametrize("name", ["observed", "intervened", "categorical", "columns", "inflation"])
def test_masks_of_the_wrong_shape_are_named(name):
    with pytest.raises(ValueError, match=f"`{name}` must have shape"):
        causal_graph(mixed(0), **{name: np.ones(300, bool)})


@pytest.mark.parametrize("seed", range(3))
def test_a_drift_between_runs_is_no_effect_of_what_was_set(seed):
    data, intervened = gaussian_chain(seed), np.zeros((300, 5), bool)
    intervened[150:, 0] = True
    data[:, 0] = np.random.default_rng(seed + 10).random(300) + 2 * intervened[:, 0]
    data[:, 3] += intervened[:, 0]
    graph = causal_graph(data, intervened=intervened).check()
    assert not (graph.adjacency | graph.adjacency.T)[0].any()


def test_a_column_that_is_constant_in_each_run_shows_its_effect_by_the_shift():
    data, intervened = np.random.default_rng(0).normal(size=(300, 5)), np.zeros((300, 5), bool)
    intervened[150:, 0] = True
    data[:, 0] = intervened[:, 0]
    data[:, 3] += 2 * data[:, 0]
    graph = causal_graph(data, intervened=intervened)
    assert edges(graph.check().adjacency) == {(0, 3)}


@pytest.mark.parametrize("seed", range(3))
def test_the_order_of_rows_changes_nothing_among_balanced_binary_columns(seed):
    random = np.random.default_rng(seed)
    half = random.random((150, 5)) < 0.5
    for j in range(1, 5):
        half[:, j] = half[:, j - 1] ^ (random.random(150) < 0.2)
    data = np.vstack([half, ~half])
    first, second = causal_graph(data).check(), causal_graph(random.permutation(data))
    np.testing.assert_array_equal(first.adjacency, second.adjacency)
    np.testing.assert_allclose(first.confidence, second.confidence, atol=0.01)
