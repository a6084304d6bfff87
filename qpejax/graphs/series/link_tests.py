"""Linear tests of conditional independence, for each link that the search found."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core.linalg import inverse_cholesky
from qpejax.graphs.search.score_cache import as_sets

_RIDGE = 1e-4


def for_each_link(
    test: Callable[[Array, Array, Array], Bool[Array, ""]], edges: Bool[Array, "d d"], slots: int
) -> Bool[Array, "d d"]:
    """`test(effect, parents, cause)` at each edge. `parents` is padded with d to `slots`."""
    width, sets = len(edges), as_sets(edges.T, slots)

    def for_column(effect: Array) -> Bool[Array, " d"]:
        parents = sets[effect]
        verdicts = jax.vmap(test, (None, None, 0))(effect, parents, parents)
        return jnp.zeros(width + 1, bool).at[parents].set(verdicts)[:width]

    return jax.lax.map(for_column, jnp.arange(width, dtype=jnp.int32)).T


def gaussian_information(
    correlation: Array, cause: Array, effect: Array, parents: Array, given: Bool[Array, " s"]
) -> Float[Array, ""]:
    """I(cause; effect | the given parents) in nats a row, if they were Gaussian."""
    columns = jnp.concatenate([parents, jnp.stack([cause, effect])])
    used = jnp.pad(given, (0, 2), constant_values=True)
    identity = jnp.eye(len(used), dtype=correlation.dtype)
    among = jnp.where(used[:, None] & used[None], correlation[columns][:, columns], identity)
    root = inverse_cholesky(among + _RIDGE * identity)
    return jnp.log1p((root[-1, -2] / root[-2, -2]) ** 2) / 2
