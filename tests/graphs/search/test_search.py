"""`refine` and `causal_graph` on continuous tables."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from qpejax import Status, causal_graph, fico, make_prior, refine
from qpejax.graphs import kernel_test
from qpejax.metrics import order_divergence
from qpejax.scores import nystrom_scores, stein_scores

pytestmark = pytest.mark.slow

BACKWARD = [4, 2, 0, 1, 3]
COLUMNS = np.array([2, 4, 0, 3, 1])


def test_refine_mends_a_reversed_order(system):
    data, truth = system
    result = refine(data, BACKWARD).check()
    assert order_divergence(BACKWARD, truth) == 4
    assert order_divergence(result, truth) == 0
    removed = np.argsort(result.order)[None] >= np.arange(5, 1, -1)[:, None]
    np.testing.assert_array_equal(np.isnan(result.statistics), removed)


@pytest.mark.parametrize("model", ["uniform noise", "spread", "post-nonlinear"])
def test_refine_orients_chains_beyond_additive_gaussian_noise(model):
    draws = np.random.default_rng(1)
    step = {
        "uniform noise": lambda x: x + draws.uniform(-1.5, 1.5, 300),
        "spread": lambda x: x + (0.1 + np.abs(np.sin(2 * x))) * draws.normal(size=300),
        "post-nonlinear": lambda x: np.exp(np.cos(2.5 * x) + 0.3 * draws.normal(size=300)),
    }[model]
    chain = [draws.uniform(-1.7, 1.7, 300)]
    while len(chain) < 5:
        chain.append(stats.zscore(step(chain[-1])))
    assert refine(np.stack(chain, 1), [4, 3, 2, 1, 0]).order.tolist() == [0, 1, 2, 3, 4]


def test_refine_leaves_independent_columns_in_their_order():
    data = np.random.default_rng(0).exponential(size=(300, 5))
    assert refine(data, BACKWARD).order.tolist() == BACKWARD


def test_refine_honours_the_prior(system):
    prior = make_prior(5, required=[(4, 0)], tiers=[[2], [3]])
    result = refine(system[0], BACKWARD, prior=prior).check()
    assert order_divergence(result, prior.required | prior.precedes) == 0
    with pytest.raises(ValueError, match="`prior` puts column"):
        refine(system[0], BACKWARD[::-1], prior=prior)


def test_refine_ignores_masked_rows(system):
    mask = np.arange(300) % 3 > 0
    masked = refine(np.where(mask[:, None], system[0], np.nan), BACKWARD, mask=mask).check()
    alone = refine(system[0][mask], BACKWARD)
    np.testing.assert_array_equal(masked.order, alone.order)
    np.testing.assert_allclose(masked.statistics, alone.statistics, atol=2e-3)


def test_refine_needs_a_permutation(system):
    result = refine(system[0], [0, 0, 1, 2, 7])
    assert result.status == Status.INVALID_ORDER
    assert (result.order == -1).all()


def test_causal_graph_finds_the_graph(system):
    np.testing.assert_array_equal(causal_graph(system[0]).check().adjacency, system[1])


def test_column_order_row_order_and_units_do_not_matter(system):
    data = system[0] + np.random.default_rng(2).normal(size=(300, 5))  # Hard enough to differ.
    changed = (data * [1e-6, 1, 3, 1e4, 60] + [0, 5, 0, 0, 1.7e9])[::-1, COLUMNS]
    expected, found = causal_graph(data), causal_graph(changed)
    np.testing.assert_array_equal(COLUMNS[found.order], expected.order)
    np.testing.assert_allclose(found.p_values, expected.p_values[COLUMNS][:, COLUMNS], rtol=0.05)


def test_independent_columns_get_no_edges():
    draws = np.random.default_rng(0)
    for data in (draws.normal(size=(300, 5)), draws.standard_cauchy((300, 5))):
        for table in (data, data > 0.5, np.round(data).astype(int)):
            assert not causal_graph(table).check().adjacency.any()


def test_causal_graph_honours_the_prior(system):
    prior = make_prior(5, required=[(2, 1)], forbidden=[(3, 0), (0, 3)], tiers=[[4], [0]])
    graph = causal_graph(system[0], prior=prior).check()
    assert graph.adjacency[2, 1]
    assert not (graph.adjacency & prior.forbidden).any()
    assert order_divergence(graph, prior.precedes | graph.adjacency) == 0


def test_proxies_of_a_noisily_measured_cause_are_dropped():
    draws = np.random.default_rng(0)
    data = draws.uniform(-1.7, 1.7, (300, 1)) + 0.2 * draws.normal(size=(300, 5))
    prior = make_prior(5, tiers=[[0], [1, 2, 3, 4]])

    def links_among_effects(**options):
        return causal_graph(data, prior=prior, **options).adjacency[1:].sum()

    assert links_among_effects() < links_among_effects(proxy_share=0)


@pytest.mark.parametrize("seed", range(3))
def test_a_mediator_close_to_its_cause_keeps_its_link(seed):
    data = np.random.default_rng(seed).normal(size=(300, 5))
    data[:, 1] = data[:, 0] + 0.5 * data[:, 1]
    data[:, 2] = data[:, 0] + 0.5 * data[:, 1] + 0.6 * data[:, 2]
    assert causal_graph(data).adjacency[:3, :3].sum() == 3
    assert causal_graph(data, proxy_share=0.3).adjacency[:3, :3].sum() == 2


def test_a_model_of_the_users_own_scores_the_graph():
    def straight_lines(table, target, parents, rows):
        used = (parents < len(table.values))[:, None] & rows[None]
        x, y = jnp.where(used, table.values[parents], 0), jnp.where(rows, table.values[target], 0)
        left = y - jnp.linalg.solve(x @ x.T + 1e-3 * jnp.eye(len(x)), x @ y) @ x
        return jnp.full_like(y, jnp.log((y @ y) / (left @ left)) / 2)

    data = np.random.default_rng(0).normal(size=(300, 5))
    data[:150, 2] = -data[150:, 2]
    data[:, 1] += data[:, 0]
    data[:, 3] += 2 * np.cos(2 * data[:, 2])

    def links(**options):
        edges = causal_graph(data, **options).check().adjacency
        return np.argwhere(np.triu(edges | edges.T)).tolist()

    assert links() == [[0, 1], [2, 3]]
    assert links(model=straight_lines) == [[0, 1]]  # A line cannot see the wave.
    with pytest.raises(ValueError, match="`model` must give a log-ratio for each row"):
        causal_graph(data, model=lambda *_: jnp.zeros(()))


@pytest.mark.parametrize("seed", range(3))
def test_noisy_copies_of_one_signal_decide_nothing_and_cast_no_doubt_elsewhere(seed):
    draws = np.random.default_rng(seed)
    signal, x = draws.uniform(-1.7, 1.7, (2, 1000, 1))
    readings = np.tanh(signal * draws.uniform(0.5, 2, 6) + draws.normal(0, 0.5, 6))
    readings += np.linspace(0.06, 0.15, 6) * draws.normal(size=(1000, 6))
    graph = causal_graph(np.hstack([x, x**2 + 0.5 * draws.normal(size=x.shape), readings])).check()
    assert graph.adjacency[2:, 2:].sum() >= 5
    assert np.argwhere(graph.decided).tolist() == [[0, 1]]


def test_tails_too_heavy_for_the_scores_do_not_stop_the_search():
    for seed in range(8):
        x, noise, other = np.random.default_rng(seed).normal(size=(3, 1000))
        graph = causal_graph(np.exp(4 * np.stack([x, x + noise / 2, other], axis=1))).check()
        assert np.argwhere(np.triu(graph.adjacency | graph.adjacency.T)).tolist() == [[0, 1]]


def test_bad_values_give_no_answer(spoiled):
    data, mask, status = spoiled
    graph, ordering = causal_graph(data, mask=mask), refine(data, BACKWARD, mask=mask)
    assert graph.status == ordering.status == status
    assert (graph.order == -1).all()
    assert (ordering.order == -1).all()
    assert not graph.adjacency.any()


@pytest.mark.parametrize(
    "setting", [{"alpha": 2}, {"inflation": 0.5}, {"proxy_share": -0.1}, {"proxy_share": np.nan}]
)
def test_bad_settings_set_a_status(system, setting):
    assert causal_graph(system[0], **setting).status == Status.INVALID_SETTING


def test_a_table_too_long_for_the_exact_estimator_in_float64(float64):
    x, noise = np.random.default_rng(0).normal(size=(2, 13_000))
    graph = causal_graph(np.stack([np.sin(2 * x) + noise / 2, x], axis=1)).check()
    assert np.argwhere(graph.adjacency).tolist() == [[1, 0]]
    assert graph.p_values.dtype == np.float64


def test_the_estimator_gives_the_starting_order():
    # Independent columns keep that order, on which the two estimators disagree here.
    data = np.random.default_rng(2).normal(size=(300, 5))
    exact, approximate = (
        fico(data, estimator=e).order.tolist() for e in (stein_scores, nystrom_scores)
    )
    assert exact != approximate
    assert causal_graph(data, estimator=stein_scores).order.tolist() == exact
    assert causal_graph(data).order.tolist() == approximate


def test_an_edge_stays_only_if_its_test_passes(system):
    def doubts_column_4(data, candidates, *, mask):
        return jnp.zeros((5, 5)).at[:, 4].set(0.01)

    data, truth = system
    graph = causal_graph(data, test=doubts_column_4).check()
    np.testing.assert_array_equal(graph.adjacency, truth & (np.arange(5) != 4))
    assert not graph.confidence[:, 4].any()
    np.testing.assert_array_equal(
        causal_graph(data, test=doubts_column_4, alpha=0.05).adjacency, truth
    )
    np.testing.assert_array_equal(causal_graph(data, test=kernel_test).adjacency, truth)
    assert not causal_graph(data, alpha=0).adjacency.any()


def test_max_parents_caps_all_but_required_parents(system):
    assert causal_graph(system[0], max_parents=1).adjacency.sum(0).max() == 1
    graph = causal_graph(system[0], max_parents=1, prior=make_prior(5, required=[(0, 4), (1, 4)]))
    assert graph.confidence[[0, 1], 4].tolist() == [1, 1]


def test_padded_rows_and_columns_change_nothing(system):
    padded = np.pad(system[0], ((30, 0), (1, 1)), constant_values=np.nan)
    columns = np.array([False, *[True] * 5, False])
    found = causal_graph(padded, mask=np.arange(330) >= 30, columns=columns).check()
    expected = causal_graph(system[0])
    assert found.order.tolist()[:5] == [index + 1 for index in expected.order.tolist()]
    np.testing.assert_allclose(found.confidence, np.pad(expected.confidence, 1), atol=0.01)


@pytest.mark.parametrize("wild", [50, -9999, 1e12])
@pytest.mark.parametrize("column", range(5))
def test_one_wild_value_turns_no_edge(system, column, wild):
    data, truth = system
    data[7, column] = wild
    np.testing.assert_array_equal(causal_graph(data).check().adjacency, truth)


def test_inflation_discounts_the_evidence(system):
    data, _ = system
    inflation = np.ones((5, 5))
    inflation[[0, 3], [3, 0]] = 200
    graph = causal_graph(data, inflation=inflation)
    assert not graph.adjacency[[3, 0], [0, 3]].any()
    assert graph.adjacency[1, 4]


def test_the_default_test_holds_its_level():
    """A required edge is tested whatever it shows, so its p-value is not selected."""
    prior, found = make_prior(5, required=[(0, 1), (0, 2), (0, 3), (0, 4)]), []
    for seed in range(50):
        random = np.random.default_rng(seed)
        x, y, z = random.normal(size=(3, 300))
        data = np.stack([x, y**3, z > 0, random.poisson(20, 300), random.integers(5, size=300)], 1)
        found += causal_graph(data, prior=prior).p_values[0, 1:].tolist()
    # Three binomial standard deviations above the level, for 200 tests.
    assert np.mean(np.array(found) < 0.01) < 0.032
    assert np.mean(np.array(found) < 0.05) < 0.097
