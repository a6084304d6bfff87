"""`refine` and `causal_graph`, and the information measure that guides them."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from qpejax import Status, causal_graph, fico, make_prior, refine
from qpejax.graphs.search.design import describe_columns
from qpejax.graphs.search.entropy import entropy
from qpejax.graphs.search.information import information
from qpejax.metrics import order_divergence
from qpejax.scores import nystrom_scores, stein_scores

BACKWARD = [4, 2, 0, 1, 3]
COLUMNS = np.array([2, 4, 0, 3, 1])


def test_entropy_matches_closed_forms():
    laws = [stats.norm(3, 0.01), stats.laplace(), stats.t(3), stats.gumbel_r(0, 50)]
    draws = np.array([law.rvs(6000, random_state=0) for law in laws], np.float32)
    found = jax.jit(entropy)(draws, np.arange(6000) < 5000)
    np.testing.assert_allclose(found, [law.entropy() for law in laws], atol=0.04)


def test_information_matches_closed_forms():
    a, b, *noise = np.random.default_rng(0).normal(size=(6, 4000))
    x = np.stack([a, b, a + noise[0], np.exp(a + b + noise[1]), noise[2], a * b + noise[3]], 1)
    x = ((x - x.mean(0)) / x.std(0)).astype(np.float32)

    @jax.jit
    def gains(targets, parents):
        score = partial(information, describe_columns(jnp.asarray(x), jnp.ones(4000, bool)))
        return jax.lax.map(lambda pair: score(*pair)[0], (targets, parents))

    product = stats.differential_entropy(a * b + noise[3]) - stats.norm.entropy()
    found = gains(np.array([2, 3, 4, 5]), np.array([[0, 6], [0, 1], [0, 6], [0, 1]])) / 4000
    np.testing.assert_allclose(found, [np.log(2) / 2, np.log(3) / 2, 0, product], atol=0.04)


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


def test_bad_values_give_no_answer(spoiled):
    data, mask, status = spoiled
    graph, ordering = causal_graph(data, mask=mask), refine(data, BACKWARD, mask=mask)
    assert graph.status == ordering.status == status
    assert (graph.order == -1).all()
    assert (ordering.order == -1).all()
    assert not graph.adjacency.any()


@pytest.mark.parametrize("setting", [{"alpha": 2}, {"proxy_share": -0.1}, {"proxy_share": np.nan}])
def test_bad_settings_set_a_status(system, setting):
    assert causal_graph(system[0], **setting).status == Status.INVALID_SETTING


def test_a_table_too_long_for_the_exact_estimator_in_float64(float64):
    x, noise = np.random.default_rng(0).normal(size=(2, 13_000))
    graph = causal_graph(np.stack([np.sin(2 * x) + noise / 2, x], axis=1)).check()
    assert np.argwhere(graph.adjacency).tolist() == [[1, 0]]
    assert graph.p_values.dtype == np.float64


def test_padding_does_not_change_the_estimator():
    # Independent columns keep the first order, on which the two estimators disagree here.
    data = np.random.default_rng(0).normal(size=(2048, 8))
    few, many = np.arange(2048) >= 1748, np.arange(2048) > 0
    for mask, right, wrong in [
        (few, stein_scores, nystrom_scores),
        (many, nystrom_scores, stein_scores),
    ]:
        order = causal_graph(np.where(mask[:, None], data, np.nan), mask=mask).order.tolist()
        assert order == fico(data[mask], estimator=right).order.tolist()
        assert order != fico(data[mask], estimator=wrong).order.tolist()
