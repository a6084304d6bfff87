"""Stream over rows, so that memory does not grow with n."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from qpejax.core import loops

T = TypeVar("T")


def _blocked(array: Array, block_rows: int) -> Array:
    blocks = -(-len(array) // block_rows)
    size = -(-len(array) // blocks)
    padding = [(0, blocks * size - len(array))] + [(0, 0)] * (array.ndim - 1)
    return jnp.pad(array, padding).reshape(blocks, size, *array.shape[1:])


def reduce_blocks(
    summarize: Callable[..., T],
    *arrays: Array,
    block_rows: int,
    combine: Callable[[Array, Array], Array] = jnp.add,
) -> T:
    """Combine `summarize(*blocks)` over row blocks. Padding is zero or False, so pass a mask."""
    if len(arrays[0]) <= block_rows:
        return summarize(*arrays)
    blocks = [_blocked(array, block_rows) for array in arrays]

    def step(total: T, index: Array) -> tuple[T, None]:
        return jax.tree.map(combine, total, summarize(*(block[index] for block in blocks))), None

    first = summarize(*(block[0] for block in blocks))
    return loops.scan(step, first, jnp.arange(1, len(blocks[0])))[0]


def map_blocks(transform: Callable[..., Any], *arrays: Array, block_rows: int) -> Any:
    """`transform(*arrays)` for a function that treats each row alone, a block at a time."""
    rows = len(arrays[0])
    if rows <= block_rows:
        return transform(*arrays)
    blocks = [_blocked(array, block_rows) for array in arrays]
    stacked = jax.lax.map(lambda block: transform(*block), blocks)
    return jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:])[:rows], stacked)
