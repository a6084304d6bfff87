import jax
import numpy as np
import pytest

from qpejax.numerics.panels import factorize, solve


@pytest.mark.parametrize("size", [7, 365])
def test_solves_as_numpy_does_and_gives_nan_if_not_definite(size):
    random = np.random.default_rng(0)
    half, targets = random.normal(size=(size, 2 * size)), random.normal(size=(size, 3))
    matrix, run = half @ half.T / size, jax.jit(lambda a, b: solve(factorize(a), b))
    np.testing.assert_allclose(run(matrix, targets), np.linalg.solve(matrix, targets), atol=1e-4)
    matrix[-1, -1] = -1
    assert np.isnan(run(matrix, targets)).all()
