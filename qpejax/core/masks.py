"""Leave out the rows that do not count."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Shaped


def keep_rows(values: Shaped[Array, "n ..."], mask: Bool[Array, " n"]) -> Shaped[Array, "n ..."]:
    """Zero the rows that do not count, whatever they hold."""
    return jnp.where(jnp.expand_dims(mask, range(1, values.ndim)), values, jnp.zeros_like(values))
