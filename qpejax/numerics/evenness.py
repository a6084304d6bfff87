"""How far a column is from uniform."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.numerics.entropy import spacing_entropy


def unevenness(values: Float[Array, " n"], mask: Bool[Array, " n"]) -> Float[Array, ""]:
    """The nats by which values without ties fall short of a uniform density over their range."""
    extent = values.max(where=mask, initial=-jnp.inf) - values.min(where=mask, initial=jnp.inf)
    return jnp.log(jnp.maximum(extent, 1e-6)) - spacing_entropy(values, mask)
