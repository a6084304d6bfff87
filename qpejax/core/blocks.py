"""Stream over rows, so that memory does not grow with n.

Blocks are windows of equal size, and the last one overlaps its neighbour. Padding the rows to
whole blocks instead would copy every array.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from qpejax.core import loops
from qpejax.core.masks import keep_rows

T = TypeVar("T")


def _split(rows: int, block_rows: int) -> tuple[Array, int]:
    """The first row that each block is responsible for, and the size of a block."""
    blocks = -(-rows // block_rows)
    size = -(-rows // blocks)
    return size * jnp.arange(blocks), size


def _windows(arrays: Sequence[Array], start: Array | int, size: int) -> list[Array]:
    return [jax.lax.dynamic_slice_in_dim(array, start, size) for array in arrays]


def reduce_blocks(
    summarize: Callable[..., T],
    *arrays: Array,
    block_rows: int,
    combine: Callable[[Array, Array], Array] = jnp.add,
    identity: float = 0,
) -> T:
    """Combine `summarize(*blocks)` over row blocks. Repeated rows are zeroed, so pass a mask."""
    rows = len(arrays[0])
    if rows <= block_rows:
        return summarize(*arrays)
    firsts, size = _split(rows, block_rows)

    def step(total: T, first: Array) -> tuple[T, None]:
        start = jnp.minimum(first, rows - size)
        new = start + jnp.arange(size) >= first
        blocks = [keep_rows(block, new) for block in _windows(arrays, start, size)]
        return jax.tree.map(combine, total, summarize(*blocks)), None

    shapes = jax.eval_shape(summarize, *_windows(arrays, 0, size))
    nothing = jax.tree.map(lambda leaf: jnp.full(leaf.shape, identity, leaf.dtype), shapes)
    return loops.scan(step, nothing, firsts)[0]


def map_blocks(transform: Callable[..., Any], *arrays: Array, block_rows: int) -> Any:
    """`transform(*arrays)` for a function that treats each row alone, a block at a time."""
    rows = len(arrays[0])
    if rows <= block_rows:
        return transform(*arrays)
    firsts, size = _split(rows, block_rows)

    def step(whole: Any, first: Array) -> tuple[Any, None]:
        start = jnp.minimum(first, rows - size)

        def write(leaf: Array, part: Array) -> Array:
            return jax.lax.dynamic_update_slice_in_dim(leaf, part, start, 0)

        return jax.tree.map(write, whole, transform(*_windows(arrays, start, size))), None

    shapes = jax.eval_shape(transform, *_windows(arrays, 0, size))
    empty = jax.tree.map(lambda leaf: jnp.zeros((rows, *leaf.shape[1:]), leaf.dtype), shapes)
    return loops.scan(step, empty, firsts)[0]
