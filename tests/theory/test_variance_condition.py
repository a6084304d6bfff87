import jax.numpy as jnp
import numpy as np
import pytest

from qpejax import theory

X, W, U = np.random.default_rng(0).normal(size=(3, 100_000))


def log_normal(x):
    return -jnp.sum(x**2) / 2


def test_it_holds_for_a_strong_linear_cause_and_fails_for_a_weak_one():
    slopes, causes = np.array([2, 0.5], np.float32), np.column_stack([X, W])
    model = log_normal, lambda x, y: log_normal((y - x @ slopes) / 0.5), lambda x, y: slopes
    found = theory.variance_condition(*model, causes, causes @ slopes + 0.5 * U)
    np.testing.assert_allclose(found.second_moment, [4, 0.25], rtol=1e-3)
    np.testing.assert_allclose(found.threshold, 1 - 0.5**2, rtol=0.01)
    assert found.holds.tolist() == [True, False]


def test_it_is_not_necessary():
    """ψ = 2x, so E[ψ²] = 4 and √(Var[ψ²]·Var[s_y²]) = √(32 · 2), but FICO's margin is 4."""
    model = log_normal, lambda x, y: log_normal(y - x**2), lambda x, y: 2 * x
    found = theory.variance_condition(*model, X, X**2 + U)
    assert (found.second_moment, found.threshold) == pytest.approx((4, 8), rel=0.03)
    assert found.applies
    assert not found.holds


def test_a_changing_scale_raises_the_threshold_by_its_closed_form():
    def log_conditional(x, y):
        return log_normal((y - 9 * x) * jnp.exp(-x / 4)) - x / 4

    y = 9 * X + np.exp(X / 4) * U
    psi, information = 9 + (y - 9 * X) / 4, U**2 * np.exp(-X / 2)
    wanted = 1 + (1 / 16 + np.std(psi**2) * information.std() - np.mean(X**2)) / information.mean()
    qpe = theory.qpe_from_inverse(lambda x, y: (y - 9 * x) * jnp.exp(-x / 4))
    found = theory.variance_condition(log_normal, log_conditional, qpe, X, y)
    assert found.threshold == pytest.approx(wanted, rel=1e-3)
    assert found.holds


def test_it_does_not_apply_to_a_curved_qpe():
    def log_conditional(x, y):
        return log_normal(jnp.arcsinh(y) - x) - jnp.log1p(y**2) / 2

    model = log_normal, log_conditional, lambda x, y: jnp.sqrt(1 + y**2)
    found = theory.variance_condition(*model, X, np.sinh(X + U))
    assert not found.applies
    assert not found.holds
