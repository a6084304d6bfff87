import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpejax import theory

X, W, U = np.random.default_rng(0).normal(size=(3, 100_000))


def log_normal(x):
    return -jnp.sum(x**2) / 2


def errors_from(estimate, expected):
    return np.abs(estimate.value - np.float32(expected)) / estimate.standard_error


def test_the_identity_holds_when_the_qpe_is_curved():
    def log_conditional(x, y):
        return log_normal(jnp.arcsinh(y) - x) - jnp.log1p(y**2) / 2

    qpe = theory.qpe_from_mechanism(lambda x, u: jnp.sinh(x + u))
    y = np.sinh(X + U)
    terms = jax.device_get(theory.fisher_terms(log_normal, log_conditional, qpe, X, y))
    # ψ = √(1 + y²), so (∂ᵧψ)² = y² / (1 + y²) and 2ψ·∂ᵧ²ψ = 2 / (1 + y²).
    second_order = np.mean(2 / (1 + y**2))
    assert terms.curvature.value == pytest.approx(np.mean(y**2 / (1 + y**2)) + second_order, 1e-4)
    assert errors_from(terms.residual, 0) < 3
    assert second_order > 50 * terms.residual.standard_error
    assert errors_from(terms.margin, 2 - terms.effect_information.value) < 3


def test_linear_gaussian_terms_and_their_errors():
    slopes, causes = np.array([2, 0.5], np.float32), np.column_stack([X, W])
    terms = theory.fisher_terms(
        log_normal,
        lambda x, y: log_normal((y - x @ slopes) / 0.5),
        lambda x, y: slopes,
        causes,
        causes @ slopes + 0.5 * U,
    )
    terms = jax.device_get(terms)
    assert np.all(errors_from(terms.weighted_information, [16, 1]) < 3)
    assert np.all(errors_from(terms.cause_information, [17, 2]) < 3)
    assert np.all(errors_from(terms.marginal_information, [1, 1]) < 3)
    assert np.all(errors_from(terms.margin, [13, -2]) < 3)
    assert errors_from(terms.effect_information, 4) < 3
    assert terms.effect_information.standard_error == pytest.approx(4 * (2 / len(X)) ** 0.5, 0.03)


def test_a_wrong_qpe_breaks_the_identity():
    terms = theory.fisher_terms(
        log_normal, lambda x, y: log_normal(y - x), lambda x, y: 1.2, X, X + U
    )
    assert errors_from(terms.residual, 0) > 20


def test_variation_of_a_linear_model_has_its_closed_form():
    def coefficient(kappa):
        return theory.qpe_variation(
            lambda x: 2 * x, lambda x: 99 + 2 * kappa * x, X[:9]
        ).coefficient

    kappa = np.array([0, -0.3, 1, 5])
    expected = np.abs(kappa) * np.sqrt(4 + 2 * kappa**2) / (1 + kappa**2)
    np.testing.assert_allclose(jax.vmap(coefficient)(kappa), expected, atol=1e-5)


def test_variation_matches_simulation_and_its_bound():
    found = theory.qpe_variation(lambda x: 2 * x + jnp.sin(x), lambda x: 2 + jnp.tanh(x), X)
    shift, stretch = 2 + np.cos(X), np.cosh(X) ** -2
    squares, kappa = (shift + stretch * U) ** 2, stretch / shift
    assert found.coefficient == pytest.approx(squares.std() / squares.mean(), 0.01)
    factor = np.sqrt(1 + 6 * kappa.max() ** 2 + 3 * kappa.max() ** 4) / (1 + kappa.min() ** 2)
    assert found.bound == pytest.approx(factor * np.mean(shift**4) ** 0.5 / np.mean(shift**2), 1e-4)
    assert found.coefficient < found.bound


def test_variation_without_a_shift_has_no_finite_bound():
    found = theory.qpe_variation(lambda x: x[0], lambda x: 9 + x[1], np.ones((3, 2)))
    np.testing.assert_allclose([found.coefficient, found.bound], [[0, 2**0.5], [1, np.inf]], 1e-6)
