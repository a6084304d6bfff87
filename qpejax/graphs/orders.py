"""Check an order that the user supplies."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Int

from qpejax.core.inputs import as_numeric
from qpejax.core.status import Status, flag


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


def comes_before(order: Int[Array, " d"]) -> tuple[Bool[Array, "d d"], Int[Array, ""]]:
    """`[i, j]` is true if i is earlier than j. The status says whether this is a permutation."""
    place = jnp.argsort(order)
    invalid = (order[place] != jnp.arange(len(order), dtype=order.dtype)).any()
    return place[:, None] < place[None], flag(invalid, Status.INVALID_ORDER)
