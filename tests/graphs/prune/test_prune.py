import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpejax import Status, make_prior, prune

ORDER = [3, 1, 0, 2, 4]


def keep_all(data, candidates, *, mask):
    return jnp.zeros(candidates.shape)


def test_finds_the_graph_from_a_true_order(system):
    graph = prune(system[0], ORDER).check()
    np.testing.assert_array_equal(graph.adjacency, system[1])
    assert graph.order.tolist() == ORDER


def test_column_order_row_order_and_units_do_not_matter(system):
    data, columns = system[0], np.array([2, 4, 0, 3, 1])
    changed = (data * [1e-6, 1, 3, 1e4, 60] + [0, 5, 0, 0, 1.7e9])[::-1, columns]
    expected = np.asarray(prune(data, ORDER).p_values)[columns][:, columns]
    found = prune(changed, np.argsort(columns)[ORDER]).p_values
    np.testing.assert_allclose(found, expected, rtol=0.02)


def test_the_prior_overrules_the_data(system):
    data, expected = system
    expected[3, 1], expected[1, 4] = True, False
    graph = prune(data, ORDER, prior=make_prior(5, required=[(3, 1)], forbidden=[(1, 4)]))
    np.testing.assert_array_equal(graph.adjacency, expected)
    assert graph.p_values[1, 4] == 1


def test_a_custom_test_cannot_add_edges_against_the_order(system):
    adjacency = np.asarray(prune(system[0], ORDER, test=keep_all).adjacency)
    np.testing.assert_array_equal(adjacency[ORDER][:, ORDER], ~np.tri(5, dtype=bool))


def test_alpha_can_be_mapped_over_and_fails_alone(system):
    levels = jnp.array([0.0, 0.5, 1.5, jnp.nan])
    graphs = jax.vmap(lambda alpha: prune(system[0], ORDER, alpha=alpha, test=keep_all))(levels)
    assert graphs.status.tolist() == [0, 0, Status.INVALID_SETTING, Status.INVALID_SETTING]
    assert graphs.adjacency.sum((1, 2)).tolist() == [0, 10, 0, 0]


def test_an_order_against_the_prior_is_refused(system):
    prior = make_prior(5, tiers=[[4], [1]])
    with pytest.raises(ValueError, match="column 4 before column 1"):
        prune(system[0], ORDER, prior=prior)
    traced = jax.jit(lambda order: prune(system[0], order, prior=prior, test=keep_all))
    assert traced(jnp.array(ORDER)).status == Status.CONFLICTING_PRIOR


@pytest.mark.parametrize("order", [[0, 1, 2, 3, 3], [-1] * 5, [1, 2, 3, 4, 5], [2**32, 1, 2, 3, 4]])
def test_an_order_must_be_a_permutation(system, order):
    graph = prune(system[0], order)
    assert graph.status == Status.INVALID_ORDER
    assert not graph.adjacency.any()


def test_bad_values_give_no_edges(spoiled):
    data, mask, status = spoiled
    graph = prune(data, ORDER, mask=mask, prior=make_prior(5, required=[(3, 0)]))
    assert graph.status == status
    assert not graph.adjacency.any()
    assert (graph.order == -1).all()
    assert np.isnan(graph.p_values).all()


@pytest.mark.parametrize(
    ("options", "error", "name"),
    [
        ({"order": [0, 1]}, ValueError, "order"),
        ({"order": np.arange(5.0)}, TypeError, "order"),
        ({"alpha": [0.1, 0.2]}, ValueError, "alpha"),
        ({"test": "spline"}, TypeError, "test"),
        ({"test": lambda data, candidates, mask: data}, ValueError, "test"),
    ],
)
def test_bad_arguments_are_named(system, options, error, name):
    with pytest.raises(error, match=f"`{name}`"):
        prune(**{"data": system[0], "order": ORDER, **options})


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize("wild", [60, 1e6])
def test_a_wild_cell_changes_no_edge_of_a_chain(column, wild):
    a, u, v = np.random.default_rng(0).normal(size=(3, 500))
    data = np.stack([a, a + u, a + u + v], axis=1)
    data[7, column] = wild
    assert np.argwhere(prune(data, [0, 1, 2]).check().adjacency).tolist() == [[0, 1], [1, 2]]


def test_a_rare_cause_of_a_large_effect_is_no_outlier():
    a, noise = np.random.default_rng(0).normal(size=(2, 500))
    rare = np.arange(500) < 5
    assert (
        prune(np.stack([rare, a, a + 40 * rare + noise], axis=1), [0, 1, 2]).check().adjacency[1, 2]
    )
