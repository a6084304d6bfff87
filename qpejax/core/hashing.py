"""Numbers that look random, for where a key would make an answer depend on chance."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, UInt32


def scramble(numbers: Int[Array, "..."]) -> UInt32[Array, "..."]:
    """Two rounds of multiplying by a large odd number and folding the high bits down."""
    codes = (numbers.astype(jnp.uint32) + 1) * np.uint32(2654435761)
    codes = (codes ^ (codes >> 15)) * np.uint32(2246822519)
    return codes ^ (codes >> 13)
