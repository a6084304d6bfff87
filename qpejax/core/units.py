"""The bridge between a user's units and the standardized ones that models are fitted in."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.centring import shifted
from qpejax.core.inputs import as_numeric
from qpejax.core.results import pytree


@pytree
class Units:
    """The mean is kept in two parts, `offset + centre`, so that timestamps fit in float32."""

    offset: Float[Array, "..."]
    centre: Float[Array, "..."]
    scale: Float[Array, "..."]

    def standard(self, name: str, values: ArrayLike) -> Float[Array, "..."]:
        array = as_numeric(name, values)
        if self.scale.ndim and array.shape[-1:] != self.scale.shape:
            raise ValueError(
                f"`{name}` must have shape (..., {self.scale.shape[-1]}) like the fitted data, "
                f"not {array.shape}; use `vmap` for a batch of models"
            )
        near = shifted(array, self.offset, self.scale.dtype)
        return (near - spread_like(self.centre, near)) / spread_like(self.scale, near)

    def original(self, values: Float[Array, "..."]) -> Float[Array, "..."]:
        scale, centre, offset = (
            spread_like(part, values) for part in (self.scale, self.centre, self.offset)
        )
        return values * scale + centre + offset


def spread_like(values: Array, other: Any) -> Array:
    return jnp.broadcast_to(values, other.shape)
