"""Invert an increasing function, elementwise."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.tracing import loops

_REACH = 16.0  # The search covers ±sinh(16), or four million standard deviations.


def invert_increasing(
    function: Callable[[Array], Array], target: Float[Array, " m"]
) -> Float[Array, " m"]:
    """The y with function(y) = target, and the implicit function theorem's gradient."""

    def halve(_: int, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bracket
        middle = (low + high) / 2
        short = jax.lax.stop_gradient(function(jnp.sinh(middle)) - target) < 0
        return jnp.where(short, middle, low), jnp.where(short, high, middle)

    edge = jnp.full(target.shape, _REACH, target.dtype)
    low, high = loops.fori_loop(0, jnp.finfo(target.dtype).nmant + 5, halve, (-edge, edge))
    root = jnp.sinh((low + high) / 2)
    value, slope = jax.jvp(function, (root,), (jnp.ones_like(root),))
    # A Newton step of size zero: it leaves the value alone and carries the gradient.
    step = (value - target) / jax.lax.stop_gradient(jnp.where(slope > 0, slope, 1))
    root = root - (step - jax.lax.stop_gradient(step))
    return jnp.where(jnp.isinf(target), target, root)
