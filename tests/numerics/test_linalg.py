import numpy as np
import pytest

from qpejax.numerics.linalg import raised_cholesky

RIDGE = np.full(3, 0.1, np.float32)


@pytest.mark.parametrize(("deficit", "times"), [(0, 1), (0.2, 4), (1, 16)])
def test_the_ridge_is_raised_only_until_it_outweighs_the_rounding(deficit, times):
    gram = np.float32(100 * np.ones((3, 3)) - deficit * np.eye(3))
    expected = np.linalg.cholesky(np.float64(gram) + np.diag(times * RIDGE))
    np.testing.assert_allclose(raised_cholesky(gram, RIDGE), expected, rtol=1e-3)


def test_a_matrix_beyond_help_gives_nan():
    assert np.isnan(raised_cholesky(np.full((3, 3), np.nan, np.float32), RIDGE)[-1, -1])
