import jax
import numpy as np
from scipy.interpolate import BSpline

from qpejax.core.splines import cubic_splines


def test_splines_equal_scipys():
    position = np.linspace(0, 1, 33)
    wanted = BSpline.design_matrix(position, np.arange(-3, 8) / 4, 3).toarray()
    found = jax.jit(cubic_splines, static_argnums=1)(position, 7)
    np.testing.assert_allclose(found, wanted, atol=1e-6)
