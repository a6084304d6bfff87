"""Stream over rows, so that memory does not grow with n.

Blocks are windows of equal size, and the last one overlaps its neighbour. Padding the rows to
whole blocks instead would copy every array. The rows lie along `axis`.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from qpejax.core import loops
from qpejax.core.masks import keep_rows

T = TypeVar("T")
_BLOCK_CELLS = 2**22


def _split(rows: int, block_rows: int) -> tuple[Array, int]:
    """The first row that each block is responsible for, and the size of a block."""
    blocks = -(-rows // block_rows)
    size = -(-rows // blocks)
    return size * jnp.arange(blocks), size


def _windows(arrays: Sequence[Array], start: Array | int, size: int, axis: int) -> list[Array]:
    return [jax.lax.dynamic_slice_in_dim(each, start, size, axis % each.ndim) for each in arrays]


def reduce_blocks(
    summarize: Callable[..., T],
    *arrays: Array,
    block_rows: int,
    combine: Callable[[Array, Array], Array] = jnp.add,
    identity: float = 0,
    axis: int = 0,
) -> T:
    """Combine `summarize(*blocks)` over row blocks. Repeated rows are zeroed, so pass a mask."""
    rows = arrays[0].shape[axis]
    if rows <= block_rows:
        return summarize(*arrays)
    firsts, size = _split(rows, block_rows)

    def step(total: T, first: Array) -> tuple[T, None]:
        start = jnp.minimum(first, rows - size)
        new = start + jnp.arange(size) >= first
        blocks = [
            keep_rows(block.swapaxes(0, axis), new).swapaxes(0, axis)
            for block in _windows(arrays, start, size, axis)
        ]
        return jax.tree.map(combine, total, summarize(*blocks)), None

    shapes = jax.eval_shape(summarize, *_windows(arrays, 0, size, axis))
    nothing = jax.tree.map(lambda leaf: jnp.full(leaf.shape, identity, leaf.dtype), shapes)
    return loops.scan(step, nothing, firsts)[0]


def map_blocks(
    transform: Callable[..., Any], *arrays: Array, block_rows: int, axis: int = 0
) -> Any:
    """`transform(*arrays)` for a function that treats each row alone, a block at a time."""
    rows = arrays[0].shape[axis]
    if rows <= block_rows:
        return transform(*arrays)
    firsts, size = _split(rows, block_rows)

    def step(whole: Any, first: Array) -> tuple[Any, None]:
        start = jnp.minimum(first, rows - size)

        def write(leaf: Array, part: Array) -> Array:
            return jax.lax.dynamic_update_slice_in_dim(leaf, part, start, axis % leaf.ndim)

        return jax.tree.map(write, whole, transform(*_windows(arrays, start, size, axis))), None

    def blank(part: jax.ShapeDtypeStruct) -> Array:
        shape = list(part.shape)
        shape[axis] = rows
        return jnp.zeros(shape, part.dtype)

    shapes = jax.eval_shape(transform, *_windows(arrays, 0, size, axis))
    return loops.scan(step, jax.tree.map(blank, shapes), firsts)[0]


def map_terms(transform: Callable[..., Any], terms: Array, rows: int) -> Any:
    """`map_blocks` over terms, for work that needs all the `rows` of a term at once."""
    return map_blocks(transform, terms, block_rows=max(_BLOCK_CELLS // rows, 1))
