"""One contract, for every transform."""

import distrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.stats import norm

from qpejax.core.roots import invert_increasing
from qpejax.flows import (
    Affine,
    Bijector,
    Chain,
    Cosine,
    IntegralNetwork,
    MonotoneNetwork,
    Smooth,
    Spline,
)

SMALL = {"hidden": (8,)}
TRANSFORMS = [
    Affine(**SMALL),
    Smooth(**SMALL),
    Cosine(),
    Spline(**SMALL),
    MonotoneNetwork(**SMALL, inner=(8, 8)),
    IntegralNetwork(**SMALL, inner=(8, 8)),
    Chain([Smooth(**SMALL), Spline(**SMALL)]),
    Chain([Bijector(distrax.ScalarAffine(1.0, 2.0)), Affine(**SMALL)]),
]
POINTS = 4001


@pytest.mark.parametrize("transform", TRANSFORMS, ids=lambda each: type(each).__name__)
def test_contract(transform):
    random = np.random.default_rng(0)
    rows = np.float32(np.random.default_rng(1).normal(size=(50, 3)))
    start = jax.jit(transform.init)(jax.random.key(0), rows[:, :2], rows[:, 2])
    # Away from the start, where some transforms are close to the identity.
    moved = jax.tree.map(
        lambda w: np.float32(np.asarray(w) + 0.2 * random.normal(size=w.shape)), start["params"]
    )
    params = {**start, "params": moved}

    @jax.jit
    def examine(x, y):
        def apply(y):
            return transform.apply(params, jnp.broadcast_to(x, (POINTS, 2)), y)

        u, slope, log_slope = jax.jvp(apply, (y,), (jnp.ones_like(y),), has_aux=True)
        return u, log_slope, slope, invert_increasing(lambda y: apply(y)[0], u)

    x, near = np.float32([0.5, -1.0]), np.linspace(-4, 4, POINTS, dtype=np.float32)
    u, log_slope, slope, recovered = examine(x, near)
    assert np.all(np.diff(u) > 0)
    np.testing.assert_allclose(log_slope, np.log(slope), atol=1e-3)
    np.testing.assert_allclose(recovered, near, atol=1e-3)

    wide = np.sinh(np.linspace(-9, 9, POINTS, dtype=np.float32))
    u, log_slope, _, _ = examine(x, wide)
    assert np.all(np.diff(u) > 0)
    assert trapezoid(norm.pdf(u) * np.exp(log_slope), wide) == pytest.approx(1, abs=2e-3)

    for far_x in (x, 1e4 * x, -1e4 * x):
        assert np.isfinite(examine(far_x, 100 * wide)[:2]).all()


def test_a_chain_gives_a_repeated_layer_its_own_parameters():
    chain = Chain((Affine(**SMALL),) * 2)
    params = jax.eval_shape(chain.init, jax.random.key(0), jnp.zeros((1, 1)), jnp.zeros(1))
    assert len(params["params"]) == 2
