"""Transforms that are written in `flax.nnx`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpejax import Status, qpe_f
from qpejax.flows import Chain, fit_flow, fit_gauss_newton

# nnx leans on JAX's internals, so it may not import until flax catches up with a new JAX.
nnx = pytest.importorskip("flax.nnx", exc_type=ImportError)
pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
X, NOISE = np.random.default_rng(0).normal(size=(2, 300)).astype(np.float32)
Y = 2 * X + 0.5 * NOISE


class Shift(nnx.Module):
    def __init__(self, seed):
        self.line = nnx.Linear(1, 1, rngs=nnx.Rngs(seed))
        self.log_slope = nnx.Param(jnp.zeros(()))
        self.fixed = nnx.Variable(jnp.float32(3))

    def __call__(self, x, y):
        log_slope = self.log_slope[...] - self.fixed[...] / 3
        return (y - self.line(x)[:, 0]) * jnp.exp(log_slope), jnp.full_like(y, log_slope)


@pytest.mark.parametrize("fit", [fit_flow, fit_gauss_newton])
def test_an_nnx_transform_is_fitted_and_left_as_it_was(fit, compiles):
    transform, other = Shift(0), Shift(1)
    flow = fit(KEY, X, Y, transform=transform).check()
    assert flow.qpe(0.0, 0.0) == pytest.approx(np.polyfit(X, Y, 1)[0], abs=0.01)
    assert flow.latent(X, Y).std() == pytest.approx(1, abs=0.02)
    assert transform.log_slope[...] == 0
    assert jax.tree.leaves(flow.constants) == [3]
    compiles.clear()
    assert fit(KEY, X, Y, transform=other).losses[0] != flow.losses[0]
    assert len(compiles) <= 2  # Those of the comparison itself.


def test_qpe_f_takes_an_nnx_transform_and_a_chain_says_that_it_does_not():
    assert qpe_f(KEY, X, Y, preset="newton", transform=Shift(0)).status == Status.CANNOT_LEAVE_SPAN
    with pytest.raises(TypeError, match="`Chain` takes linen"):
        fit_flow(KEY, X, Y, transform=Chain([Shift(0)]))
