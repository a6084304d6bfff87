"""Pairs of columns that go together only through a category of many levels.

With few rows a level, its other effects can predict a column better than its own intercepts do.
The score would then take them for causes. So such pairs are ruled out by a test, as PC would.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.conditionals.intercepts import Groupings, for_each
from qpejax.core.linalg import matmul
from qpejax.core.status import MAX_CAUSE_LEVELS

_CLEAR = 3.0  # In standard errors. An edge needs about 4 to pay its cost.
_LEAST_WITHIN = 0.05  # Of a column's variance. Less leaves nothing to compare within a level.


def confounded_pairs(
    groupings: Groupings,
    probes: Float[Array, "d p n"],
    present: Bool[Array, "d n"],
    allowed: Bool[Array, "d d"],
) -> Bool[Array, "d d"]:
    """Both columns differ between the levels of a category, and are unrelated within them."""
    width, count, rows = probes.shape

    def add(category: Array, found: Array) -> Array:
        members = jax.nn.one_hot(groupings.codes[category], MAX_CAUSE_LEVELS, dtype=probes.dtype)
        seen = (present & present[category][None]).astype(probes.dtype)[:, None]
        sizes, values = matmul(seen, members), probes * seen
        means = matmul(matmul(values, members) / jnp.maximum(sizes, 1), members.T)
        within = (values - means) * seen

        levels, total = (sizes > 0).sum(2).astype(probes.dtype), seen.sum(2)
        share = (within**2).sum(2) / ((values**2).sum(2) + 1e-12)
        ratio = (1 - share) / (share + 1e-12) * (total - levels) / jnp.maximum(levels - 1, 1)
        differs = ((ratio - 1) * jnp.sqrt(levels / 2))[:, 0] > _CLEAR
        affected = differs & (share[:, 0] > _LEAST_WITHIN) & allowed[category]

        flat, freedom = within.reshape(-1, rows), 1 - levels.max() / jnp.maximum(total.max(), 1)
        squares = freedom * matmul(flat, flat.T) ** 2 / (matmul(flat**2, flat.T**2) + 1e-12)
        related = squares.reshape(width, count, width, count).max((1, 3)) > _CLEAR**2
        return found | (affected[:, None] & affected[None] & ~related)

    return for_each(groupings.used, add, jnp.zeros_like(allowed))
