"""Bring columns to mean 0 and variance 1, and find what is wrong with them on the way."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.linalg import matmul
from qpejax.core.masked import masked_mean, row_count
from qpejax.core.status import MIN_ROWS, Status, first_failure, flag

# In standard deviations. A float32 change of units leaves less; real dependence leaves more.
_COPY_DISTANCE = 1e-4


class Standardized(NamedTuple):
    values: Float[Array, "n d"]  # Zero in the rows that do not count.
    centre: Float[Array, " d"]
    scale: Float[Array, " d"]
    status: Int[Array, ""]


def standardize(data: Float[Array, "n d"], mask: Bool[Array, " n"]) -> Standardized:
    """(data − mean) / population standard deviation, over the rows that count."""
    counts, finite = mask[:, None], jnp.isfinite(data)
    # Select, never multiply: 0 × NaN would poison both values and gradients.
    data = jnp.where(counts & finite, data, 0)
    # A power of two keeps the squares in range without rounding anything.
    _, exponent = jnp.frexp(jax.lax.stop_gradient(jnp.abs(data).max(0, keepdims=True)))
    unit = jnp.ldexp(
        jnp.ones_like(data[:1]), jnp.minimum(exponent, jnp.finfo(data.dtype).maxexp - 2)
    )
    data = data / unit
    rough = masked_mean(data, mask)[None]
    # A second pass removes the rounding of the first, which matters under a large offset.
    fine = masked_mean(data - rough, mask)[None]
    centred = jnp.where(counts, data - rough - fine, 0)
    variance = masked_mean(centred**2, mask)
    constant = variance <= (4 * jnp.finfo(data.dtype).eps * rough[0]) ** 2
    scale = jnp.sqrt(jnp.where(constant, 1, variance))[None]
    values = centred / scale
    status = first_failure(
        flag(mask.sum() < MIN_ROWS, Status.TOO_FEW_ROWS),
        flag(jnp.any(counts & ~finite), Status.NON_FINITE),
        flag(constant.any(), Status.CONSTANT_COLUMN),
        flag(_has_copy(jax.lax.stop_gradient(values), mask), Status.DUPLICATE_COLUMNS),
    )
    return Standardized(values, ((rough + fine) * unit)[0], (scale * unit)[0], status)


def standardize_pair(
    x: Float[Array, " n"], y: Float[Array, " n"], mask: Bool[Array, " n"]
) -> tuple[Float[Array, "2 n"], Int[Array, ""]]:
    """`standardize` for two columns, laid out as rows so that every step vectorizes."""
    columns, _, _, statuses = jax.vmap(standardize, (0, None))(jnp.stack([x, y])[..., None], mask)
    first, second = pair = columns[..., 0]
    gap = jnp.minimum(((first - second) ** 2).sum(), ((first + second) ** 2).sum())
    copied = gap < _COPY_DISTANCE**2 * row_count(mask, gap)
    return pair, first_failure(*statuses, flag(copied, Status.DUPLICATE_COLUMNS))


def _has_copy(values: Float[Array, "n d"], mask: Bool[Array, " n"]) -> Bool[Array, ""]:
    columns = values.shape[1]
    if columns == 1:
        return jnp.array(False)
    products = jnp.where(jnp.eye(columns, dtype=bool), 0, matmul(values.T, values))
    nearest = jnp.abs(products).argmax(1)
    sign = jnp.where(products[jnp.arange(columns), nearest] < 0, -1.0, 1.0)
    # 1 − correlation is lost in float32 rounding at this distance, so measure it directly.
    gap = masked_mean((values - sign[None] * values[:, nearest]) ** 2, mask)
    return jnp.any(gap < _COPY_DISTANCE**2)
