"""Cubic B-splines on evenly spaced knots."""

import jax.numpy as jnp
from jaxtyping import Array, Float


def cubic_splines(position: Float[Array, "..."], count: int) -> Float[Array, "... count"]:
    """`count` ≥ 4 B-splines that sum to one on [0, 1], and are constant beyond it."""
    centres = jnp.arange(count, dtype=position.dtype) - 1
    scaled = jnp.clip(position, 0, 1)[..., None] * (count - 3)
    distance = jnp.abs(scaled - jnp.expand_dims(centres, range(position.ndim)))
    return (jnp.maximum(2 - distance, 0) ** 3 - 4 * jnp.maximum(1 - distance, 0) ** 3) / 6
