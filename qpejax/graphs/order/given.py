"""Check an order that the user supplies."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int

from qpejax.core.inputs import as_numeric
from qpejax.core.status import Status, first_failure, flag
from qpejax.graphs.prior import Prior


def as_order(order: Int[ArrayLike, " d"], columns: int) -> Any:
    """Integers of shape (d,). Their values are judged by `comes_before`."""
    if hasattr(order, "order"):
        raise TypeError("`order` must be an array of column indices: pass the result's `.order`")
    array = as_numeric("order", order)
    if not jnp.issubdtype(array.dtype, jnp.integer):
        raise TypeError(f"`order` must hold column indices, not {array.dtype}")
    if array.shape != (columns,):
        raise ValueError(f"`order` must have shape ({columns},), not {array.shape}")
    if isinstance(array, jax.Array):
        return array.astype(jnp.int32)
    # Narrowing must not wrap a huge index round into a valid one.
    return np.where((array >= 0) & (array < columns), array.astype(np.int32), -1)


def raise_if_against(order: Array, prior: Prior) -> None:
    """Name a pair on which the two disagree, unless either is traced."""
    if any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves((order, prior))):
        return
    position = np.argsort(np.asarray(order))
    if (np.asarray(order)[position] != np.arange(len(position))).any():
        return
    demanded = np.asarray(prior.required) | np.asarray(prior.precedes)
    for i, j in np.argwhere(demanded & (position[:, None] > position[None])):
        raise ValueError(f"`prior` puts column {i} before column {j}, but `order` does not")


def comes_before(
    order: Int[Array, " d"], prior: Prior
) -> tuple[Bool[Array, "d d"], Int[Array, ""]]:
    """`[i, j]` is true if i is earlier than j. OK for a permutation that honours the prior."""
    position = jnp.argsort(order)
    before = position[:, None] < position[None]
    invalid = (order[position] != jnp.arange(len(order), dtype=order.dtype)).any()
    # No order honours a prior that runs in a circle, so this finds that too.
    broken = ((prior.required | prior.precedes) & ~before) | (prior.required & prior.forbidden)
    return before, first_failure(
        flag(invalid, Status.INVALID_ORDER), flag(broken.any(), Status.CONFLICTING_PRIOR)
    )
