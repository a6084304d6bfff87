import jax
import numpy as np
import pytest

from qpejax.core.panels import factorize, solve


@pytest.mark.parametrize("size", [7, 365])
def test_solves_as_numpy_does_and_gives_nan_if_not_definite(size, platform):
    random = np.random.default_rng(0)
    half, targets = random.normal(size=(size, 2 * size)), random.normal(size=(size, 3))
    matrix = half @ half.T / size

    @jax.jit
    def run(matrix):
        factor, sums = factorize(lambda *place: matrix[place], size)
        return solve(factor, np.float32(targets)), sums

    solved, sums = run(matrix)
    np.testing.assert_allclose(solved, np.linalg.solve(matrix, targets), atol=1e-4)
    np.testing.assert_allclose(sums, matrix.sum(1), atol=1e-4)
    matrix[-1, -1] = -1
    assert np.isnan(run(matrix)[0]).all()
