import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from qpejax import simulate

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
GRID = np.linspace(-3, 3, 25, dtype=np.float32)
ONE, Y = np.ones(25), GRID.astype(float)
STATED_SPANS = {
    "LiNGAM": [ONE],
    "ANM": [ONE],
    "HNM": [ONE, Y],
    "Qd-V": [ONE, Y, Y**2],
    "Sig-V": [ONE, 1 / (1 + np.exp(-Y)), 1 / (1 + np.exp(-2 * Y))],
    "Rbf-V": [ONE, np.exp(-(Y**2)), np.exp(-((Y + 0.5) ** 2)), np.exp(-((Y - 0.5) ** 2))],
}


@functools.cache
def measured(family):
    """Eight models a family, with their QPE as they state it and as their mechanism implies."""

    def measure(key):
        sample = simulate.pair(key, 200, family=family)
        cause, noise = sample.cause, sample.noise
        # The mechanism acts elementwise, so a sum's gradient holds each sample's slopes.
        slopes = jax.grad(lambda x, u: sample.mechanism(x, u).sum(), (0, 1))(cause, noise)
        return {
            "effect": sample.effect,
            "by_cause": slopes[0],
            "by_noise": slopes[1],
            "stated": sample.qpe(sample.cause, sample.effect),
            "grid": sample.qpe(GRID[None, ::4] / 2, GRID[:, None]),
            "basis": None if sample.basis is None else sample.basis(GRID),
        }

    # These tests spend their time compiling, not running.
    run = jax.jit(measure, compiler_options={"xla_backend_optimization_level": 0})
    return jax.tree.map(lambda *each: np.stack(each), *(run(jax.random.key(i)) for i in range(8)))


def outside_span(basis, values):
    basis, values = np.asarray(basis, float), np.asarray(values, float)
    rest = values - basis @ np.linalg.lstsq(basis, values)[0]
    return np.linalg.norm(rest) / np.linalg.norm(values)


@pytest.mark.parametrize("family", simulate.PAIR_FAMILIES)
def test_the_stated_qpe_is_the_velocity_of_a_monotone_mechanism(family):
    found = measured(family)
    assert np.isfinite(found["effect"]).all()
    assert (found["by_noise"] > 0).all()
    np.testing.assert_allclose(found["stated"], found["by_cause"], rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("family", sorted(set(simulate.PAIR_FAMILIES) - {"Per", "Sig", "Vex"}))
def test_the_qpe_lies_in_its_basis_and_needs_all_of_it(family):
    found = measured(family)
    for basis, grid in zip(found["basis"], found["grid"], strict=True):
        assert outside_span(basis, grid) < 1e-5
        assert outside_span(basis[:, :-1], grid) > 1e-3


@pytest.mark.parametrize("family", STATED_SPANS)
def test_the_basis_is_the_papers(family):
    np.testing.assert_allclose(measured(family)["basis"][0].T, STATED_SPANS[family], atol=1e-6)


@pytest.mark.parametrize("family", simulate.PAIR_FAMILIES[3:])
def test_the_other_families_are_not_location_scale(family):
    affine = np.column_stack([ONE, Y])
    assert min(outside_span(affine, grid) for grid in measured(family)["grid"]) > 0.01


def test_only_lingam_is_linear_and_vex_is_convex():
    assert np.ptp(measured("LiNGAM")["stated"], axis=1).max() == 0
    assert np.ptp(measured("ANM")["stated"], axis=1).min() > 0.1
    assert np.diff(measured("Vex")["grid"], 2, axis=1).min() > -1e-5


def test_cause_and_noise_are_independent_with_the_stated_moments():
    scales = jnp.array([0.1, 2.0])
    batch = jax.vmap(lambda s: simulate.pair(KEY, 20_000, family="LiNGAM", noise_scale=s))(scales)
    cause, noise = np.asarray(batch.cause[0]), np.asarray(batch.noise)
    np.testing.assert_allclose([cause.mean(), cause.std(), noise[1].mean()], [0, 1, 0], atol=0.04)
    np.testing.assert_allclose(noise.std(1), scales, rtol=0.03)
    assert stats.skew(noise[0]) == pytest.approx(stats.gumbel_r.stats(moments="s"), abs=0.15)
    assert abs(stats.spearmanr(cause, noise[0]).statistic) < 0.03
    rebuilt = jax.vmap(lambda each: each.mechanism(each.cause, each.noise))(batch)
    np.testing.assert_allclose(rebuilt, batch.effect, atol=1e-5)


def stressed(family, noise_scale):
    draw = functools.partial(simulate.pair, n=500, family=family, noise_scale=noise_scale)
    return jax.device_get(jax.vmap(draw)(jax.random.split(KEY, 20)))


@pytest.mark.parametrize("family", simulate.STRESS_FAMILIES)
def test_without_noise_only_error_and_confounding_scatter_the_effect(family):
    sample = stressed(family, 0.0)
    chex.assert_tree_all_finite(sample)
    ordered = np.take_along_axis(sample.effect, sample.cause.argsort(1), 1)
    scatter = np.median(np.abs(np.diff(ordered)), 1) / (ordered.std(1) + 1e-9)
    assert (np.median(scatter) > 0.02) == (family in ("NN-err", "NN-conf"))


def test_stress_causes_and_noise_are_far_from_gaussian():
    sample = stressed("NN-add", 0.5)
    np.testing.assert_allclose(sample.noise.std(1), 0.5, rtol=1e-4)
    for values in (sample.cause, sample.noise):
        assert np.mean(stats.normaltest(values, axis=1).pvalue < 1e-3) > 0.6


def test_float64(float64):
    sample = simulate.pair(KEY, 10, family="Per")
    chex.assert_type([sample.effect, sample.qpe(0, 1)], np.float64)


@pytest.mark.parametrize(
    "bad", [{"key": 0}, {"n": 0}, {"n": 2.5}, {"family": "anm"}, {"noise_scale": -1}]
)
def test_bad_arguments_are_named(bad):
    with pytest.raises((TypeError, ValueError), match=f"`{next(iter(bad))}`"):
        simulate.pair(**{"key": KEY, "n": 10} | bad)
