import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

from qpejax import theory

X, Y = np.linspace(-1, 1, 9, dtype=np.float32), np.linspace(-1.5, 2, 9, dtype=np.float32)


def at_points(function, x=X, y=Y):
    return np.asarray(jax.jit(jax.vmap(function))(x, y))


def spread(x):
    return 1 + jnp.tanh((x - 1) ** 2)


def log_conditional(x, y):
    return norm.logpdf(y, x**3, spread(x))


def analytic_qpe(x, y):
    """Of the paper's example Y = X³ + (1 + tanh((X − 1)²))·U."""
    return 3 * x**2 + (y - x**3) / spread(x) * 2 * (x - 1) / jnp.cosh((x - 1) ** 2) ** 2


@pytest.mark.parametrize(
    "qpe",
    [
        theory.qpe_from_cdf(lambda x, y: norm.cdf(y, x**3, spread(x))),
        theory.qpe_from_inverse(lambda x, y: jnp.sinh((x**3 - y) / spread(x))),
        theory.qpe_from_mechanism(lambda x, u: x**3 + spread(x) * u),
        theory.qpe_from_mechanism(lambda x, u: x**3 - spread(x) * u / 1000),
        theory.qpe_from_mechanism(lambda x, u: x**3 + spread(x) * jnp.log(u), bounds=(0, 50)),
        theory.qpe_from_quantile(lambda x, tau: x**3 + spread(x) * jnp.log(tau / (1 - tau))),
    ],
    ids=["cdf", "inverse", "mechanism", "decreasing", "bounded", "quantile"],
)
def test_every_description_gives_the_analytic_qpe(qpe):
    np.testing.assert_allclose(at_points(qpe), at_points(analytic_qpe), atol=1e-5)


def a(x):
    return jnp.sin(x[0]) + x[0] * x[1]


def b(x):
    return jnp.exp(x[0] - x[1] / 2)


GRID = np.linspace(-2, 2, 15)
SLOPE_OF_SINH = np.sqrt(1 + GRID**2)
TABLE = {
    "LiNGAM": (lambda x, u: 2 * x[0] - x[1] + u, [GRID**0]),
    "ANM": (lambda x, u: a(x) + u, [GRID**0]),
    "HNM": (lambda x, u: a(x) + b(x) * u, [GRID**0, GRID]),
    "PNL-ANM": (lambda x, u: jnp.sinh(a(x) + u), [SLOPE_OF_SINH]),
    "PNL-HNM": (
        lambda x, u: jnp.sinh(a(x) + b(x) * u),
        [SLOPE_OF_SINH, np.arcsinh(GRID) * SLOPE_OF_SINH],
    ),
}


@pytest.mark.parametrize("model", TABLE)
def test_the_table_of_models_and_bases(model):
    mechanism, stated = TABLE[model]
    qpe = at_points(theory.qpe_from_mechanism(mechanism), np.tile([0.3, -0.8], (15, 1)), GRID)

    def distance(basis):
        design = np.transpose(basis)
        return np.abs(qpe - design @ np.linalg.lstsq(design, qpe)[0]).max(0)

    assert qpe.shape == (15, 2)
    assert np.abs(qpe).max(0).min() > 0.1
    assert distance(stated).max() < 1e-5
    assert (distance([GRID**0]).min() > 0.1) == (model not in ("LiNGAM", "ANM"))


@pytest.mark.parametrize(
    ("log_effect_less_z", "expected"),
    [
        (lambda x, u: x**2 + u, lambda x, y: (2 * x + 0.5) * y),
        (lambda x, u: x + u**2, lambda x, y: 1.5 * y),
    ],
    ids=["monotone", "not monotone"],
)
def test_the_confounded_examples_have_a_positive_sign(log_effect_less_z, expected):
    noise = jnp.linspace(-6, 6, 121)

    def cdf(x, y):
        # X = Z + W makes Z | x normal with mean x/2 and variance 1/2. U is integrated out.
        given_noise = norm.cdf(jnp.log(y) - log_effect_less_z(x, noise), x / 2, 0.5**0.5)
        return (given_noise * norm.pdf(noise)).sum() / 10

    found = at_points(theory.qpe_from_cdf(cdf), X, np.exp(Y))
    np.testing.assert_allclose(found, expected(X, np.exp(Y)), rtol=1e-4, atol=1e-5)


def test_a_value_that_no_noise_gives_is_nan():
    assert np.isnan(theory.qpe_from_mechanism(lambda x, u: x + jnp.tanh(u))(0, 2))
    uniform = theory.qpe_from_quantile(lambda x, tau: x + tau)
    found = at_points(uniform, np.zeros(4), np.array([-1, 0.5, 2, np.nan]))
    np.testing.assert_array_equal(found, [np.nan, 1, np.nan, np.nan])


def test_derivatives_pass_through_the_root_in_float64(float64):
    def second_derivative(rate):
        qpe = theory.qpe_from_mechanism(lambda x, u: jnp.sinh(rate * x + u))
        return jax.grad(jax.grad(qpe, 1), 1)(0.3, 0.7)

    # ψ = rate·√(1 + y²).
    assert jax.jit(jax.grad(second_derivative))(2.0) == pytest.approx(1.49**-1.5, rel=1e-12)


def test_the_score_pde_holds_for_the_qpe_alone():
    assert np.abs(at_points(theory.score_pde_residual(log_conditional, analytic_qpe))).max() < 1e-5
    shifted = theory.score_pde_residual(log_conditional, lambda x, y: analytic_qpe(x, y) + 1)
    np.testing.assert_allclose(at_points(shifted), (X**3 - Y) / spread(X) ** 2, atol=1e-5)


def test_the_mixed_pde_needs_only_the_joint_density():
    def log_joint(x, y):
        return log_conditional(x, y) - x**4

    assert np.abs(at_points(theory.mixed_pde_residual(log_joint, analytic_qpe))).max() < 1e-5
    shifted = theory.mixed_pde_residual(log_joint, lambda x, y: analytic_qpe(x, y) + 1)
    np.testing.assert_allclose(at_points(shifted), -1 / spread(X) ** 2, atol=1e-5)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: theory.qpe_from_cdf(0.5), "cdf"),
        (lambda: theory.qpe_from_inverse(jnp.subtract)(X, Y), "y"),
        (lambda: theory.qpe_from_inverse(jnp.subtract)(X, 1), "inverse"),
        (lambda: theory.qpe_from_mechanism(jnp.add, bounds=1), "bounds"),
        (lambda: theory.score_pde_residual(lambda x, y: y * x[0], lambda x, y: y)(X, 1), "qpe"),
    ],
)
def test_bad_arguments_are_named(call, name):
    with pytest.raises((TypeError, ValueError), match=f"`{name}`"):
        call()
