"""Subclasses of a transform, saving with flax, and gradients through a fit."""

import subprocess
import sys

import chex
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import serialization

from qpejax import Direction, Ordering
from qpejax.flows import Cosine, fit_flow, fit_gauss_newton

pytestmark = pytest.mark.slow

KEY = jax.random.key(0)
X, NOISE = np.random.default_rng(0).normal(size=(2, 300)).astype(np.float32)
Y = 2 * X + 0.5 * NOISE


def test_a_subclass_keeps_its_priors_and_its_own_parameters_are_fitted():
    class Stretched(Cosine):
        def setup(self):
            super().setup()
            self.log_gain = self.param("log_gain", nn.initializers.constant(1.0), ())

        def __call__(self, x, y):
            u, log_slope = super().__call__(x, y)
            return u * jnp.exp(self.log_gain), log_slope + self.log_gain

    flow = fit_gauss_newton(KEY, X, Y, transform=Stretched()).check()
    assert flow.losses.shape == fit_gauss_newton(KEY, X, Y).losses.shape
    assert np.abs(flow.qpe(X, Y) - 2).mean() < 0.1
    assert 0 < abs(flow.params["log_gain"]) < 0.9


def test_a_gradient_through_adam_raises_and_one_through_gauss_newton_is_right():
    def median(fit, shift, at=0.0):
        return fit(KEY, X, Y + shift).quantile(at, 0.5)

    with pytest.raises(TypeError, match="fit_gauss_newton"):
        jax.grad(median, 1)(fit_flow, 0.0)
    assert jax.grad(median, 1)(fit_gauss_newton, 0.0) == pytest.approx(1, abs=0.01)
    assert jax.grad(median, 2)(fit_flow, 0.0, 0.0) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("fit", [fit_flow, fit_gauss_newton])
def test_a_fitted_flow_is_saved_and_restored_without_a_new_fit(fit):
    flow = fit(KEY, X, Y)
    restored = serialization.from_bytes(
        jax.eval_shape(fit, KEY, X, X), serialization.to_bytes(flow)
    )
    chex.assert_trees_all_equal(restored, flow)
    np.testing.assert_allclose(restored.qpe(X, Y), flow.qpe(X, Y), rtol=1e-5)


def test_another_kind_or_a_later_format_is_refused():
    result = Direction(*np.ones(3), np.int32(0))
    state = serialization.to_state_dict(result)
    with pytest.raises(ValueError, match="has the fields"):
        serialization.from_state_dict(Ordering(None, None, None), state)
    with pytest.raises(ValueError, match="format_version 2"):
        serialization.from_state_dict(result, state | {"format_version": 2})


def test_a_result_is_saved_even_if_flax_is_imported_after_it_was_made():
    script = """
import sys, numpy as np, qpejax
result = qpejax.Direction(*np.arange(3.0), np.int32(0))
assert "flax" not in sys.modules
from flax import serialization
like = qpejax.Direction(0, 0, 0, 0)
assert serialization.from_bytes(like, serialization.to_bytes(result)).backward == 2
"""
    subprocess.run([sys.executable, "-c", script], check=True)
