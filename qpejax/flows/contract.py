"""Check that a user's transform gives what it should: an increasing u, and its log ∂ᵧu."""

from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from qpejax.core.gradients import unshared
from qpejax.core.masked import masked_mean
from qpejax.core.status import Status, first_failure, flag
from qpejax.flows.cosine import Cosine
from qpejax.flows.from_nnx import is_nnx
from qpejax.flows.networks import IntegralNetwork, MonotoneNetwork
from qpejax.flows.transforms import Affine, Chain, Smooth, Spline, Transformed

_BUILT_IN = Affine, Cosine, IntegralNetwork, MonotoneNetwork, Smooth, Spline
_LEAST_SLOPE = 1e-5  # On standardized data, float32 cannot tell a smaller slope from zero.
# The mean relative error of the slope. It leaves room for a u that comes from quadrature.
_SLOPE_TOLERANCE = 0.02


def require_module(transform: Any) -> None:
    if not (isinstance(transform, nn.Module) or is_nnx(transform)):
        raise TypeError(
            f"`transform` must be a flax module such as `Smooth()`, not {transform!r}. "
            "`qpejax.flows.Bijector` makes one from a distrax bijector"
        )


def is_built_in(transform: nn.Module) -> bool:
    """The tests check these transforms, so a fit need not compile a check of its own."""
    if type(transform) is Chain:
        return all(map(is_built_in, transform.layers))
    return type(transform) in _BUILT_IN


def slope_status(
    flow: Callable[[Any, Array, Array], Transformed],
    params: Any,
    x: Float[Array, "n d"],
    y: Float[Array, " n"],
) -> Int[Array, ""]:
    """Compare the log ∂ᵧu that `flow(params, x, y)` reports with autodiff of its u."""
    params, x, y = jax.lax.stop_gradient((params, x, y))
    (y,) = unshared(lambda y: flow(params, x, y)[0], y)
    # Rows do not interact, so one backward pass gives every row's slope.
    u, pull_back, reported = jax.vjp(lambda y: flow(params, x, y), y, has_aux=True)
    (slope,) = pull_back(jnp.ones_like(u))
    finite = jnp.isfinite(u) & jnp.isfinite(slope)  # An overflow is the training's to report.
    gap = jnp.log(jnp.maximum(slope, _LEAST_SLOPE) / jnp.maximum(jnp.exp(reported), _LEAST_SLOPE))
    # tanh(gap / 2) is the slopes' difference over their sum, which no single row can dominate.
    error = jnp.where(jnp.isnan(gap), 2, 2 * jnp.abs(jnp.tanh(gap / 2)))
    return first_failure(
        flag(jnp.any(finite & (slope < -_LEAST_SLOPE)), Status.DECREASING_TRANSFORM),
        flag(masked_mean(error, finite) > _SLOPE_TOLERANCE, Status.WRONG_LOG_DERIVATIVE),
    )
