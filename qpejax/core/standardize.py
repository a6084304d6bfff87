"""Bring columns to mean 0 and variance 1, and find what is wrong with them on the way."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.blocks import reduce_blocks
from qpejax.core.linalg import matmul
from qpejax.core.masked import row_count
from qpejax.core.masks import keep_rows
from qpejax.core.status import MIN_ROWS, Status, first_failure, flag

# In standard deviations. A float32 change of units leaves less; real dependence leaves more.
_COPY_DISTANCE = 1e-4
# XLA stores what it sums, so on a whole table each statistic would cost the table's size again.
_over_rows = partial(reduce_blocks, block_rows=32_768)


class Standardized(NamedTuple):
    values: Float[Array, "n d"]  # Zero in the rows that do not count.
    centre: Float[Array, " d"]
    scale: Float[Array, " d"]
    status: Int[Array, ""]


def standardize(data: Float[Array, "n d"], mask: Bool[Array, " n"]) -> Standardized:
    """(data − mean) / population standard deviation, over the rows that count."""

    def usable(block: Array, counts: Array) -> Array:
        # Select, never multiply: 0 × NaN would poison both values and gradients.
        return jnp.where(counts[:, None] & jnp.isfinite(block), block, 0)

    def extremes(block: Array, counts: Array) -> Array:
        sizes = jnp.where(jnp.isnan(block), jnp.inf, jnp.abs(block))
        return keep_rows(sizes, counts).max(0, keepdims=True)

    largest = _over_rows(extremes, jax.lax.stop_gradient(data), mask, combine=jnp.maximum)
    # A power of two keeps the squares in range without rounding anything.
    limits = jnp.finfo(data.dtype)
    bounded = jnp.where(largest >= limits.tiny, jnp.minimum(largest, 1 / limits.tiny), 1)
    unit = jax.lax.reduce_precision(bounded, exponent_bits=limits.nexp, mantissa_bits=0)
    data = usable(data, mask) / unit
    rough = _streamed_mean(lambda block: block, data, mask)[None]
    # A second pass removes the rounding of the first, which matters under a large offset.
    fine = _streamed_mean(lambda block: block - rough, data, mask)[None]
    variance = _streamed_mean(lambda block: (block - rough - fine) ** 2, data, mask)
    constant = variance <= (4 * limits.eps * rough[0]) ** 2
    scale = jnp.sqrt(jnp.where(constant, 1, variance))[None]
    values = keep_rows(data - rough - fine, mask) / scale
    status = first_failure(
        flag(mask.sum() < MIN_ROWS, Status.TOO_FEW_ROWS),
        flag(jnp.isinf(largest).any(), Status.NON_FINITE),
        flag(constant.any(), Status.CONSTANT_COLUMN),
        flag(_has_copy(jax.lax.stop_gradient(values), mask), Status.DUPLICATE_COLUMNS),
    )
    return Standardized(values, ((rough + fine) * unit)[0], (scale * unit)[0], status)


def standardize_each(
    columns: Float[Array, "d n"], mask: Bool[Array, " n"]
) -> tuple[Float[Array, "d n"], Int[Array, " d"]]:
    """`standardize` with a status for each column. As rows, the columns vectorize."""
    each = jax.vmap(standardize, (0, None))(columns[..., None], mask)
    return each.values[..., 0], each.status


def standardize_pair(
    x: Float[Array, " n"], y: Float[Array, " n"], mask: Bool[Array, " n"]
) -> tuple[Float[Array, "2 n"], Int[Array, ""]]:
    pair, statuses = standardize_each(jnp.stack([x, y]), mask)
    copied = are_copies(pair[0], pair[1], mask)
    return pair, first_failure(*statuses, flag(copied, Status.DUPLICATE_COLUMNS))


def are_copies(a: Float[Array, " n"], b: Float[Array, " n"], mask: Array) -> Bool[Array, ""]:
    """Whether two standardized columns are equal, but for their sign."""
    gap = jnp.minimum(((a - b) ** 2).sum(), ((a + b) ** 2).sum())
    return gap < _COPY_DISTANCE**2 * row_count(mask, gap)


def _streamed_mean(
    term: Callable[[Array], Array], values: Float[Array, "n ..."], mask: Bool[Array, " n"]
) -> Float[Array, "..."]:
    """`masked_mean(term(values), mask)` for a term that treats each row alone."""
    total = _over_rows(lambda block, counts: keep_rows(term(block), counts).sum(0), values, mask)
    return total / row_count(mask, values)


def _has_copy(values: Float[Array, "n d"], mask: Bool[Array, " n"]) -> Bool[Array, ""]:
    columns = values.shape[1]
    if columns == 1:
        return jnp.array(False)
    products = _over_rows(lambda block: matmul(block.T, block), values)
    products = jnp.where(jnp.eye(columns, dtype=bool), 0, products)
    nearest = jnp.abs(products).argmax(1)
    sign = jnp.where(products[jnp.arange(columns), nearest] < 0, -1.0, 1.0)
    # 1 − correlation is lost in float32 rounding at this distance, so measure it directly.
    gap = _streamed_mean(lambda block: (block - sign[None] * block[:, nearest]) ** 2, values, mask)
    return jnp.any(gap < _COPY_DISTANCE**2)
