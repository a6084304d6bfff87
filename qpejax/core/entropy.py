"""The differential entropy of one column, and how far the column is from uniform."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core.masked import masked_mean, row_count

SPACING_BIAS = 0.03  # In nats. `spacing_entropy` puts a smooth density about this much too low.


def spacing_entropy(
    values: Float[Array, " n"], mask: Bool[Array, " n"], finest: float = 1e-3
) -> Float[Array, ""]:
    """Entropy in nats, from the spacings of √n / 2 neighbours each side (Vasicek 1976).

    It sees the spikes and edges that a kernel blurs. No density counts as above 1 / `finest`,
    since ties would give −∞: spread them first.
    """
    ascending = jnp.sort(jnp.where(mask, values, jnp.inf), stable=False)
    rows = row_count(mask, values)
    slots, last = jnp.arange(len(values)), jnp.maximum(mask.sum() - 1, 0)
    reach = jnp.sqrt(rows / 4).astype(slots.dtype) + 1
    low, high = jnp.clip(slots - reach, 0, last), jnp.minimum(slots + reach, last)
    steps = jnp.maximum(high - low, 1).astype(values.dtype)
    widths = (ascending[high] - ascending[low]) * rows / steps
    return masked_mean(jnp.log(jnp.maximum(widths, finest)), slots <= last)


def unevenness(values: Float[Array, " n"], mask: Bool[Array, " n"]) -> Float[Array, ""]:
    """The nats by which values without ties fall short of a uniform density over their range."""
    extent = values.max(where=mask, initial=-jnp.inf) - values.min(where=mask, initial=jnp.inf)
    return jnp.log(jnp.maximum(extent, 1e-6)) - spacing_entropy(values, mask)
