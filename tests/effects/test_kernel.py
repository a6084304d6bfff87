import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads
from scipy.stats import norm

from qpejax import Status
from qpejax.effects import fit_kernel

RANDOM = np.random.default_rng(0)


def test_closed_forms_equal_autodiff_of_the_definition(float64):
    x = RANDOM.normal(size=(2500, 2)) * [[2.0, 0.5]] + 3  # More rows than one block holds.
    y = x[:, 0] * x[:, 1] + RANDOM.normal(size=2500)
    h_x, h_y = (1 / 2500) ** (1 / 6) * x.std(0), (4 / 3 / 2500) ** 0.2 * y.std()

    def cdf(at_x, at_y):
        weights = jax.nn.softmax(-0.5 * (((x - at_x[None]) / h_x[None]) ** 2).sum(1))
        return weights @ jax.nn.sigmoid((at_y - y) / h_y)

    model, points = fit_kernel(x, y), (jnp.asarray(x[:7] + 0.1), jnp.asarray(y[:7] - 0.5))
    value, (along_x, along_y) = jax.jit(jax.vmap(jax.value_and_grad(cdf, (0, 1))))(*points)
    np.testing.assert_allclose(model.cdf(*points), value, rtol=1e-9)
    np.testing.assert_allclose(model.cdf_gradient(*points), along_x, rtol=1e-8)
    np.testing.assert_allclose(model.density(*points), along_y, rtol=1e-9)
    np.testing.assert_allclose(model.qpe(*points), -along_x / along_y[:, None], rtol=1e-8)
    np.testing.assert_allclose(model.quantile(points[0], value), points[1], rtol=1e-8)
    np.testing.assert_allclose(np.einsum("iid->id", model.qpe_grid(*points)), model.qpe(*points))


def scale(x):
    return 1 + np.tanh((x - 1) ** 2)


def scale_slope(x):
    return 2 * (x - 1) / np.cosh((x - 1) ** 2) ** 2


@pytest.mark.parametrize(
    ("mechanism", "truth"),
    [
        (lambda x, u: np.sin(x) + u, lambda x, u: np.cos(x) + 0 * u),
        (lambda x, u: x**3 + scale(x) * u, lambda x, u: 3 * x**2 + scale_slope(x) * u),
    ],
    ids=["ANM", "HNM"],
)
def test_qpe_approaches_the_analytic_one(mechanism, truth):
    # A lattice instead of random draws, so that only the estimator's bias is left.
    lattice = np.meshgrid(np.linspace(-1.0, 1.9, 200), norm.ppf((np.arange(200) + 0.5) / 200))
    x, noise = (axis.ravel() for axis in lattice)
    at_x, at_noise = np.meshgrid([-0.5, 0.2, 0.6, 1.4], [-0.7, 0.0, 0.7])
    model = fit_kernel(x, mechanism(x, noise), bandwidth=0.06)
    found = model.qpe(at_x, mechanism(at_x, at_noise))
    np.testing.assert_allclose(found, truth(at_x, at_noise), atol=0.2, rtol=0.1)


def test_timestamps_survive():
    x, noise = RANDOM.normal(size=(2, 500))
    plain, dated = fit_kernel(x, x + noise), fit_kernel(1.7e9 + 10 * x, x + noise)
    assert dated.qpe(np.array(1.7e9 + 5), 0.0) == pytest.approx(
        float(plain.qpe(0.5, 0.0)) / 10, rel=1e-4
    )


def test_gradients_with_respect_to_the_data_are_correct(float64):
    def effect(x, y, bandwidth):
        return fit_kernel(x, y, bandwidth=bandwidth).qpe(0.3, -0.2)

    check_grads(jax.jit(effect), (*RANDOM.normal(size=(2, 40)), 0.5), 1, eps=1e-6)


def test_a_failed_fit_answers_nan():
    model = fit_kernel(np.ones(500), RANDOM.normal(size=500))
    assert model.status == Status.CONSTANT_COLUMN
    assert np.isnan(model.qpe(0.5, 0.0))


def test_points_must_match_the_fitted_dimension():
    model = fit_kernel(RANDOM.normal(size=(50, 3)), RANDOM.normal(size=50))
    with pytest.raises(ValueError, match=r"`x` must have shape \(..., 3\)"):
        model.qpe(np.zeros((4, 2)), np.zeros(4))


def test_timestamps_in_a_jax_array_of_integers_keep_their_units():
    x, noise = np.random.default_rng(0).normal(size=(2, 500))
    seconds = np.round(60 * x).astype(np.int32)
    stamps, y = jax.numpy.asarray(seconds + 1_700_000_000), x + noise
    wanted = fit_kernel(seconds, y).qpe(seconds[:9], y[:9])
    np.testing.assert_allclose(fit_kernel(stamps, y).qpe(stamps[:9], y[:9]), wanted, rtol=1e-3)
