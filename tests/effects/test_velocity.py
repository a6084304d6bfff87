import jax
import numpy as np

from qpejax.effects import fit_velocity


def test_recovers_the_slopes_of_a_linear_gaussian_model():
    random = np.random.default_rng(0)
    x = random.normal(size=(800, 2)) * [[1.0, 3.0]]
    y = x @ [1.0, -0.25] + random.normal(size=800)
    effect = fit_velocity(jax.random.key(0), x, y).check().qpe(x, y)
    np.testing.assert_allclose(np.median(effect, axis=0), [1.0, -0.25], rtol=0.2)
