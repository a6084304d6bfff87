import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from qpejax import simulate

KEY = jax.random.key(0)
KEYS = jax.random.split(KEY, 400)
# 3 → 1 → 0 and 3 → 2, with 4 alone.
TREE = np.zeros((5, 5), bool)
TREE[3, 1] = TREE[1, 0] = TREE[3, 2] = True


@functools.cache
def graphs(kind):
    return np.asarray(jax.vmap(lambda key: kind(key, 30, edges_per_node=2))(KEYS))


@pytest.mark.parametrize("kind", [simulate.erdos_renyi, simulate.scale_free])
def test_graphs_are_acyclic_and_shuffled(kind):
    assert not np.linalg.matrix_power(graphs(kind).astype(float), 30).any()
    assert np.triu(graphs(kind)).sum() / graphs(kind).sum() == pytest.approx(0.5, abs=0.02)


def test_edge_counts():
    assert graphs(simulate.erdos_renyi).sum((1, 2)).mean() == pytest.approx(60, abs=1.2)
    assert set(graphs(simulate.scale_free).sum((1, 2))) == {1 + 2 * 28}


def test_attachment_is_in_proportion_to_degree():
    # The fourth node meets degrees 1, 2 and 1, so half of the trees are stars.
    trees = np.asarray(jax.vmap(lambda key: simulate.scale_free(key, 4))(KEYS))
    stars = (trees.sum(1) + trees.sum(2)).max(1) == 3
    assert stars.mean() == pytest.approx(0.5, abs=0.075)


@functools.cache
def systems(family):
    """One key on the tree, the tree without 3 → 1, the empty graph and the complete one."""
    cut = TREE & (np.arange(5) != 1)
    adjacencies = [TREE, cut, TREE & False, np.tri(5, k=-1, dtype=bool)]
    samples = [simulate.system(KEY, 2000, each, family=family) for each in adjacencies]
    return jax.tree.map(lambda *each: np.stack(each), *samples)


@pytest.mark.parametrize("family", simulate.SYSTEM_FAMILIES)
def test_iscm_has_unit_variances_and_a_true_order(family):
    batch = systems(family)
    np.testing.assert_allclose(batch.data.var(1), 1, atol=1e-4)
    np.testing.assert_allclose(batch.data.mean(1), 0, atol=1e-4)
    for adjacency, order in zip(batch.adjacency, batch.order, strict=True):
        assert sorted(order) == list(range(5))
        assert not np.tril(adjacency[np.ix_(order, order)]).any()


@pytest.mark.parametrize("family", simulate.SYSTEM_FAMILIES)
def test_cutting_an_edge_changes_only_what_is_downstream(family):
    whole, cut = systems(family).data[:2]
    assert (np.abs(whole - cut).max(0) > 1e-4).tolist() == [True, True, False, False, False]


@pytest.mark.parametrize("family", simulate.SYSTEM_FAMILIES)
def test_only_confounded_families_are_dependent_without_edges(family):
    data = systems(family).data[2]
    p_values = stats.spearmanr(np.hstack([data, np.abs(data)])).pvalue
    other_variable = np.tile(~np.eye(5, dtype=bool), (2, 2))
    assert (p_values[other_variable].min() < 1e-5) == family.endswith("-c")


def residual(target, *columns):
    design = np.column_stack(columns).astype(float)
    return np.std(target - design @ np.linalg.lstsq(design, target)[0])


@pytest.mark.parametrize(
    ("family", "linear", "additive"),
    [
        ("LiNGAM", True, True),
        ("ANM-GP", False, True),
        ("neural", False, True),
        ("HNM-GP", False, False),
    ],
)
def test_functional_forms(family, linear, additive):
    batch = systems(family)
    parent, child, noise = batch.data[0, :, 3], batch.data[0, :, 1], batch.noise[0, :, 1]
    curves = np.polynomial.chebyshev.chebvander(parent / np.abs(parent).max(), 30)
    assert (residual(child, curves[:, :2], noise) < 1e-3) == linear
    assert (residual(child, curves, noise) < 1e-3) == additive
    assert residual(child, curves, curves * noise[:, None]) < 1e-3


@pytest.mark.parametrize(("family", "law"), [("LiNGAM", "gumbel_r"), ("neural", "norm")])
def test_noise_laws(family, law):
    assert stats.kstest(systems(family).noise[0].ravel(), law).pvalue > 1e-3


def test_alpha_and_beta_act_as_the_paper_defines():
    def draw(alpha, beta):
        options = {"family": "HNM-Gaussian", "standardize": False}
        return simulate.system(KEY, 500, TREE, alpha=alpha, beta=beta, **options)

    batch = jax.device_get(jax.vmap(draw)(jnp.array([0, 0.7]), jnp.array([0, 0.3])))
    parent, child, noise = batch.data[:, :, 3], batch.data[:, :, 1], batch.noise[0, :, 1]
    # With α = β = 0 the mean is affine and the scale is softplus(0).
    slope, intercept = np.polyfit(parent[0], child[0] - np.log(2) * noise, 1)
    np.testing.assert_allclose(
        child[0], slope * parent[0] + intercept + np.log(2) * noise, atol=1e-4
    )
    ripple, clear = 0.7 * np.sin(parent[1]), np.abs(noise) > 0.1
    scale = ((child[1] - slope * parent[1] - intercept - ripple) / noise)[clear]
    assert np.ptp(scale) > 0.1
    affine = np.log(np.expm1(scale)) - ripple[clear]
    assert residual(affine, parent[1][clear], np.ones(clear.sum())) < 1e-4


def test_a_vanishing_scale_still_standardizes():
    sample = simulate.system(KEY, 2000, TREE & False, family="HNM-Gaussian", beta=1000)
    np.testing.assert_allclose(np.var(np.asarray(sample.data), 0), 1, atol=1e-4)


def test_a_cycle_is_refused_or_voided():
    with pytest.raises(ValueError, match="`adjacency` has a cycle"):
        simulate.system(KEY, 2000, TREE | TREE.T, family="LiNGAM")
    sample = jax.jit(lambda graph: simulate.system(KEY, 10, graph, family="neural"))(np.eye(5))
    assert np.isnan(sample.data).all()
    assert sample.order.tolist() == [-1] * 5


def test_float64(float64):
    sample = simulate.system(KEY, 10, TREE, family="HNM-GP")
    chex.assert_type(sample.data, np.float64)
    np.testing.assert_allclose(np.var(sample.data, 0), 1, 1e-12)


@pytest.mark.parametrize(
    "bad",
    [{"n": 1}, {"adjacency": TREE[1:]}, {"family": "GP"}, {"alpha": 0.5}, {"standardize": "no"}],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises((TypeError, ValueError), match=f"`{next(iter(bad))}`"):
        simulate.system(**{"key": KEY, "n": 10, "adjacency": TREE} | bad)


@pytest.mark.parametrize("kind", [simulate.erdos_renyi, simulate.scale_free])
def test_a_negative_density_is_refused(kind):
    with pytest.raises(ValueError, match="`edges_per_node`"):
        kind(KEY, 5, edges_per_node=-1)
