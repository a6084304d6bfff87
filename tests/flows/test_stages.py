import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.stats import norm

from qpejax.flows import waves
from qpejax.flows.stages import fit_stages

RANDOM = np.random.default_rng(0)
X, U = np.sort(RANDOM.normal(size=1000)).astype(np.float32), RANDOM.normal(size=1000)
EVERY_ROW = np.ones(1000, bool)


def fitted(y):
    return jax.device_get(jax.jit(fit_stages)(X, np.float32((y - y.mean()) / y.std()), EVERY_ROW))


def test_the_written_derivatives_are_those_of_autodiff():
    at = waves.Coefficients(*(np.float32(RANDOM.normal(0, 0.2, size)) for size in waves.SIZES))
    (flat, unflatten), x, y = ravel_pytree(at), X[::100], np.float32(U[:10])

    @jax.jit
    def both(flat):
        basis = waves.cosines(x, x[1::2], x[::9])

        def flow(flat, y):
            return waves.flow_at(unflatten(flat), waves.curves_at(unflatten(flat), x, basis), y)

        def outputs(flat):
            u, slope = jax.jvp(lambda y: flow(flat, y).u, (y,), (jnp.ones_like(y),))
            return u, jnp.log(slope)

        written = waves.jacobians(flow(flat, y), x, basis)
        return written, jax.tree.map(jnp.transpose, jax.jacfwd(outputs)(flat))

    chex.assert_trees_all_close(*both(flat), rtol=1e-3, atol=1e-4)


def test_recovers_a_location_scale_model():
    y = np.sin(X) + 0.3 * np.exp(X / 3) * U
    flow, inner = fitted(y).location_scale, np.abs(X) < 1.5
    assert np.corrcoef(flow.z, U)[0, 1] > 0.98
    assert np.abs(flow.stretch - 1 / 3)[inner].mean() < 0.1
    # The slope of the location is rough from row to row, so compare its mean.
    assert flow.shift[inner].mean() * y.std() == pytest.approx(np.cos(X[inner]).mean(), abs=0.05)
    true_loss = -norm.logpdf(U).mean() + np.log(0.3 / y.std()) + X.mean() / 3
    assert flow.loss == pytest.approx(true_loss, abs=0.02)
    assert flow.code_length > true_loss


def test_only_the_supple_stage_follows_mass_from_peak_to_peak():
    stages = fitted(4 * (RANDOM.logistic(size=1000) < X) + U)
    assert np.abs(stages.location_scale.bend).max() < 1e-3
    assert stages.supple.loss < stages.stiff.loss - 0.02
