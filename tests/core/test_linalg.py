import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpejax.core.linalg import inverse_cholesky, raised_inverse_cholesky, ridge_solve

RIDGE = np.full(3, 0.1, np.float32)


def gram(size):
    rows = np.random.default_rng(0).normal(size=(size, 3 * size))
    return np.float32(rows @ rows.T / size)


@pytest.mark.parametrize(("size", "lapack"), [(1, False), (80, False), (257, True)])
def test_solves_match_numpy_and_only_large_ones_call_lapack(size, lapack):
    matrix, targets = gram(size), np.arange(size, dtype=np.float32) + 1
    lowered = jax.jit(ridge_solve).lower(matrix, targets, 0.5)
    expected = np.linalg.solve(np.float64(matrix) + 0.5 * np.eye(size), targets)
    np.testing.assert_allclose(lowered.compile()(matrix, targets, 0.5), expected, atol=1e-6 * size)
    assert ("lapack" in lowered.as_text()) == lapack


@pytest.mark.parametrize("size", [13, 39])
def test_the_inverse_factor_is_numpys_or_ends_in_nan(size, platform):
    matrix, invert = gram(size), jax.jit(inverse_cholesky)
    expected = np.linalg.inv(np.linalg.cholesky(np.float64(matrix)))
    np.testing.assert_allclose(invert(matrix), expected, atol=1e-5)
    matrix[2, 2] = -1
    assert np.isnan(invert(matrix)[-1]).all()


@pytest.mark.parametrize("diagonal", [(1, -1, 1), (1, 0, 1), (1, 1, 0)])
def test_a_matrix_that_is_not_positive_definite_has_no_solution(diagonal):
    assert np.isnan(ridge_solve(np.diag(np.float32(diagonal)), RIDGE, 0)).all()


@pytest.mark.parametrize(
    "ours", [inverse_cholesky, lambda m: raised_inverse_cholesky(m, 0 * RIDGE)]
)
def test_first_and_second_derivatives_match_those_of_jaxs_own_factor(ours):
    def derivatives(root):
        first = jax.jacrev(root)
        return jax.jit(lambda matrix: (first(matrix), jax.jacfwd(first)(matrix)))(gram(3))

    expected = derivatives(lambda matrix: jnp.linalg.inv(jnp.linalg.cholesky(matrix)))
    for found, truth in zip(derivatives(ours), expected, strict=True):
        np.testing.assert_allclose(found, truth, atol=1e-5 * np.abs(truth).max())


@pytest.mark.parametrize(("deficit", "times"), [(0, 1), (0.2, 4), (1, 16)])
def test_the_ridge_is_raised_only_until_it_outweighs_the_rounding(deficit, times):
    matrix = np.float32(100 * np.ones((3, 3)) - deficit * np.eye(3))
    expected = np.linalg.cholesky(np.float64(matrix) + np.diag(times * RIDGE))
    factor = np.linalg.inv(np.float64(raised_inverse_cholesky(matrix, RIDGE)))
    np.testing.assert_allclose(np.tril(factor), expected, rtol=1e-3)


def test_a_matrix_beyond_help_gives_nan():
    assert np.isnan(raised_inverse_cholesky(np.full((3, 3), np.nan, np.float32), RIDGE)[-1, -1])


def test_lapack_never_gets_a_batch_since_two_such_calls_can_deadlock():
    batch = np.stack([np.eye(300, dtype=np.float32)] * 7)
    program = jax.jit(jax.vmap(inverse_cholesky)).lower(batch).as_text()
    calls = [line for line in program.splitlines() if "custom_call @lapack" in line]
    assert calls
    assert not [line for line in calls if "7x300x300" in line]
