from functools import partial

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpejax.effects import fit_flow, fit_kernel, fit_velocity
from qpejax.flows import Smooth
from qpejax.span import (
    grid_test,
    least_squares_residual,
    neural_test,
    polynomial_basis,
    quantile_test,
    select_basis,
    spline_test,
)

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
RANDOM = np.random.default_rng(0)
X, Y = RANDOM.normal(size=(2, 400))
X, Y = (X - X.mean()) / X.std(), (Y - Y.mean()) / Y.std()
small_neural_test = partial(neural_test, hidden=(16,), steps=300, learning_rate=0.03)
TESTS = [grid_test, quantile_test, spline_test, small_neural_test]


@pytest.mark.parametrize("shape", [(6, 20), (6, 20, 3)])
def test_least_squares_equals_numpys_on_a_rank_deficient_basis(shape):
    effect, y = RANDOM.normal(size=shape), np.linspace(-2, 2, 20)
    basis = [jnp.ones_like, jnp.zeros_like, lambda y: y, lambda y: 3 - 2 * y, jnp.sin]
    table = np.stack([np.ones(20), y, np.sin(y)], axis=1)
    squares = np.linalg.lstsq(table, np.moveaxis(effect, 1, 0).reshape(20, -1))[1]
    found = least_squares_residual(effect, y, basis=basis)
    assert found == pytest.approx(np.sqrt(squares).mean(), rel=1e-5)


@pytest.mark.parametrize(
    ("basis", "error", "message"),
    [
        (polynomial_basis(25), ValueError, "could fit anything"),
        (jnp.sin, ValueError, "`basis` must map shape"),
        ("cubic", TypeError, "`basis` must be a function"),
    ],
)
def test_a_bad_basis_is_named(basis, error, message):
    with pytest.raises(error, match=message):
        least_squares_residual(np.ones((3, 20)), np.arange(20.0), basis=basis)


def quadratic(x, y):
    return jnp.tanh(x) * y + y**2


@pytest.mark.parametrize("test", TESTS)
def test_several_bases_in_one_vmapped_call(test):
    bases = [polynomial_basis(degree) for degree in range(3)]

    def residual(index):
        return test(quadratic, X, Y, key=KEY, basis=select_basis(bases, index))

    constant, linear, sufficient = jax.jit(jax.vmap(residual))(jnp.arange(3))
    assert constant > linear > 30 * sufficient


def test_spline_residual_is_the_variance_outside_the_span():
    x, y = RANDOM.normal(size=(2, 20_000))
    assert spline_test(quadratic, x, y) == pytest.approx(2, rel=0.05)  # Var(y²) = 2.


def test_learned_forms_fit_what_their_rank_allows():
    def effect(x, y):
        return jnp.sin(2 * x) * y + jnp.abs(x) * jnp.cos(2 * y)

    test = jax.jit(
        partial(small_neural_test, effect, X, Y, key=KEY), static_argnames=["form", "rank"]
    )
    too_low = test(form="low_rank", rank=1)
    assert too_low > 3 * test(form="low_rank", rank=3)
    assert too_low > 3 * test(form="unconstrained")


def test_a_diverged_neural_test_is_nan():
    assert np.isnan(small_neural_test(quadratic, X, Y, key=KEY, learning_rate=1e9))


@pytest.mark.parametrize(
    "fit",
    [
        lambda key, x, y: fit_kernel(x, y),
        partial(fit_flow, transform=Smooth(hidden=(4,)), steps=2),
        partial(fit_velocity, hidden=(4,), steps=2),
    ],
    ids=["kernel", "flow", "velocity"],
)
def test_every_estimator_pairs_with_every_test(fit):
    def residuals(x, y):
        model = fit(KEY, x, y)
        return jnp.stack([test(model, x, y, key=KEY) for test in TESTS])

    chex.assert_shape(jax.eval_shape(residuals, jnp.zeros((50, 2)), jnp.zeros(50)), (len(TESTS),))


@pytest.mark.parametrize("test", [grid_test, quantile_test])
def test_timestamps_do_not_move_the_grid(test):
    x, y = X, X**2 + Y
    dated = 1.7e9 + 30 * x, 1.7e9 + 30 * y
    assert test(fit_kernel(*dated), *dated) == pytest.approx(
        float(test(fit_kernel(x, y), x, y)), rel=1e-3
    )


def test_the_neural_test_depends_on_the_span_alone():
    x, y = np.random.default_rng(0).normal(size=(2, 200))

    def residual(mixing):
        basis = partial(mixed_line, np.float32(mixing))
        options = {"key": jax.random.key(0), "hidden": (8,), "steps": 100, "basis": basis}
        return float(neural_test(lambda x, y: x * y + y**2, x, y, **options))

    others = [[1, 0], [0, 1e-4]], [[1, 0], [0, -1e4]], [[1, 3], [1, -1]], [[0, 1e-25], [1e25, 0]]
    np.testing.assert_allclose([*map(residual, others)], residual(np.eye(2)), rtol=1e-3)


def mixed_line(mixing, y):
    return polynomial_basis(1)(y) @ mixing
