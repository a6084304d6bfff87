import jax
import jax.numpy as jnp
import numpy as np

from qpejax.effects import fit_velocity


def test_recovers_the_slopes_of_a_linear_gaussian_model():
    random = np.random.default_rng(0)
    x = random.normal(size=(800, 2)) * [[1.0, 3.0]]
    y = x @ [1.0, -0.25] + random.normal(size=800)
    effect = fit_velocity(jax.random.key(0), x, y).check().qpe(x, y)
    np.testing.assert_allclose(np.median(effect, axis=0), [1.0, -0.25], rtol=0.2)


def test_recovers_a_velocity_that_changes_with_y():
    """y = exp(x / 2)·u has ψ = y / 2. Without ∂ᵧψ in the PDE, no smooth ψ would come close."""
    x, noise = np.random.default_rng(0).normal(size=(2, 800))

    def exact_scores(data, *, mask, columns):
        if data.shape[1] == 1:
            return -data * x.var() - x.mean() * x.std()
        cause, effect = data[:, 0] * x.std() + x.mean(), data[:, 1] * y.std() + y.mean()
        by_y = -effect * jnp.exp(-cause)
        return jnp.stack([(-cause - (effect * by_y + 1) / 2) * x.std(), by_y * y.std()], axis=1)

    x, y = np.float32(x), np.float32(np.exp(x / 2) * noise)
    at_y = np.array([-1.0, 0.0, 1.0])
    model = fit_velocity(jax.random.key(0), x, y, estimator=exact_scores).check()
    np.testing.assert_allclose(model.qpe(0.0, at_y), at_y / 2, atol=0.1)
