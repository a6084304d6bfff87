"""The sum of sigmoids from which every smooth monotone flow is built."""

import jax
from jaxtyping import Array, ArrayLike, Float


def sum_of_sigmoids(
    z: Float[Array, " n"], weights: Float[Array, "k n"], steepness: ArrayLike, centres: ArrayLike
) -> tuple[Float[Array, " n"], Float[Array, " n"]]:
    """Σₖ wₖ·s(aₖ(z − cₖ)) with s(t) = t / √(1 + t²), and its slope in z."""
    t = steepness * (z[None] - centres)
    damping = jax.lax.rsqrt(1 + t**2)
    return (weights * t * damping).sum(0), (weights * steepness * damping**3).sum(0)
