"""A user's transform that breaks the contract gets a status or an error that names the fault."""

from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from qpejax import Status, qpe_f
from qpejax.flows import Affine, Chain, fit_flow, fit_gauss_newton

KEY = jax.random.key(0)
X, NOISE = np.random.default_rng(0).normal(size=(2, 100))
Y = np.sin(2 * X) + 0.3 * NOISE
# What a transform returns in place of (u, log ∂ᵧu), and the status that this deserves.
FAULTS = [
    (lambda u, log: (u, log), Status.OK),
    (lambda u, log: (u, -log), Status.WRONG_LOG_DERIVATIVE),
    (lambda u, log: (u, 0 * log), Status.WRONG_LOG_DERIVATIVE),
    (lambda u, log: (u, jnp.exp(log)), Status.WRONG_LOG_DERIVATIVE),
    (lambda u, log: (u + u**3, log), Status.WRONG_LOG_DERIVATIVE),
    (lambda u, log: (u, log + np.nan), Status.WRONG_LOG_DERIVATIVE),
    (lambda u, log: (-u, log), Status.DECREASING_TRANSFORM),
    (lambda u, log: (-u, log + np.nan), Status.DECREASING_TRANSFORM),
]


class Faulty(nn.Module):
    """At the first parameters log ∂ᵧu is 0, so there the simpler faults cannot be seen."""

    fault: object

    @nn.compact
    def __call__(self, x, y):
        location, log_slope = nn.Dense(2, kernel_init=nn.initializers.zeros)(jnp.sin(x)).T
        return self.fault((y - location) * jnp.exp(log_slope), log_slope)


@pytest.mark.parametrize("fit", [partial(fit_flow, steps=30), fit_gauss_newton])
def test_each_fault_has_its_status(fit):
    def run(index):
        transform = Faulty(partial(jax.lax.switch, index, [fault for fault, _ in FAULTS]))
        return fit(KEY, X, Y, transform=transform).status

    found = jax.jit(lambda: jax.lax.map(run, jnp.arange(len(FAULTS))))()
    assert found.tolist() == [status for _, status in FAULTS]


@pytest.mark.parametrize("preset", ["default", "newton", "published"])  # The first is "trained".
def test_a_wrong_log_derivative_voids_the_direction(preset):
    def test(model, x, y, *, key, mask):
        return jnp.ones(())

    found = qpe_f(KEY, X, Y, preset=preset, transform=Faulty(FAULTS[1][0]), test=test)
    assert found.status == Status.WRONG_LOG_DERIVATIVE
    assert np.isnan(found.score)


@pytest.mark.parametrize(
    ("fault", "shown"),
    [
        (lambda u, log: (u, log[:, None]), r"\(\(257,\), \(257, 1\)\)"),
        (lambda u, log: (u[:, None], log), r"\(\(257, 1\), \(257,\)\)"),
        (lambda u, log: u, r"\(257,\)"),
    ],
)
def test_a_wrong_shape_is_named(fault, shown):
    presets = [partial(qpe_f, preset=name) for name in ("newton", "trained", "published")]
    for fit in (fit_flow, *presets):
        with pytest.raises(ValueError, match=rf"`transform` Faulty must return.*not {shown}"):
            jax.eval_shape(partial(fit, transform=Faulty(fault)), KEY, X, Y)
    with pytest.raises(ValueError, match="`transform` Faulty"):
        jax.eval_shape(partial(fit_flow, transform=Chain([Faulty(fault), Affine()])), KEY, X, Y)
