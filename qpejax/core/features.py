"""A few smooth, orthonormal functions of each column, on which additive models are built."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from qpejax.core import loops
from qpejax.core.blocks import map_blocks, reduce_blocks
from qpejax.core.linalg import einsum, matmul
from qpejax.core.masked import row_count, spread_rows
from qpejax.core.splines import cubic_splines

BLOCK_ROWS = 2048  # Rows evaluated at a time, which bounds the memory.
# A feature with less than this share of its variance left is lost in a float32 Gram matrix.
REDUNDANT = 1e-4
_QUANTILES = 16  # The intervals of the smooth approximation to a column's CDF.


def positions(x: Float[Array, "n d"], mask: Bool[Array, " n"]) -> Float[Array, "n d"]:
    """Map each column smoothly onto [0, 1], halfway between its rank and its value.

    Knots spaced by rank alone would starve the tails, and by value alone the bulk.
    """
    sample, real = x, mask
    if len(x) > BLOCK_ROWS:
        rows, real = spread_rows(x, mask, BLOCK_ROWS)
        sample = x[rows]
    ascending = jnp.sort(jnp.where(real[:, None], sample, jnp.inf), axis=0, stable=False)
    last = jnp.maximum(real.sum() - 1, 0)
    quantiles = ascending[jnp.arange(_QUANTILES + 1) * last // _QUANTILES]
    centres = quantiles[1:-1]
    above, below = quantiles[2:] - centres, centres - quantiles[:-2]
    widths = jnp.maximum(jnp.minimum(above + below, 4 * jnp.minimum(above, below)), 1e-3)
    # Rows that do not count hold zero, the mean, so they cannot widen the range.
    low, high = x.min(0, keepdims=True), x.max(0, keepdims=True)

    def blend(block: Array) -> Array:
        rank = jnp.tanh((block[None] - centres[:, None]) / widths[:, None]).mean(0) / 2
        return rank + (block - low) / jnp.maximum(high - low, 1e-3)

    start = blend(low)
    extent = jnp.maximum(blend(high) - start, 1e-3)
    return map_blocks(lambda block: (blend(block) - start) / extent, x, block_rows=BLOCK_ROWS)


def whitener(gram: Float[Array, "... k k"], floor: Array | float) -> Float[Array, "... k k"]:
    """Triangular W with Wᵀ·gram·W = I, but for zero columns where a pivot is below `floor`."""
    size = gram.shape[-1]
    identity = jnp.broadcast_to(jnp.eye(size, dtype=gram.dtype), gram.shape)

    def eliminate(index: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        rest, basis, result = state
        pivot = rest[..., index, index]
        scale = jnp.where(pivot > floor, jax.lax.rsqrt(jnp.where(pivot > floor, pivot, 1)), 0)
        loading, unit = rest[..., index] * scale[..., None], basis[..., index] * scale[..., None]
        return (
            rest - loading[..., :, None] * loading[..., None, :],
            basis - unit[..., :, None] * loading[..., None, :],
            result.at[..., index].set(unit),
        )

    return loops.fori_loop(0, size, eliminate, (gram, identity, jnp.zeros_like(gram)))[2]


class SplineBasis(NamedTuple):
    """k features a column with mean 0 and covariance I: the column, then ever rougher splines.

    Those that ties make redundant are zero, so a boolean column has one.
    """

    mean: Float[Array, "d k"]
    mixing: Float[Array, "d k k"]

    def __call__(self, x: Array, position: Array, mask: Array) -> Float[Array, "d k n"]:
        raw = _raw_features(x, position, self.mean.shape[1]) - self.mean[..., None]
        return jnp.where(mask[None, None], einsum("dkl,dkn->dln", self.mixing, raw), 0)


def _raw_features(x: Array, position: Array, count: int) -> Float[Array, "d k n"]:
    waves = np.cos(np.pi * np.outer(np.arange(count) + 0.5, np.arange(count)) / count)
    # The constant wave makes room for the column, and the slowest, which is much like it, is last.
    ordered = jnp.asarray(waves[:, [*range(2, count), 1]], x.dtype)
    splines = einsum("dnk,kl->dln", cubic_splines(position.T, count), ordered)
    return jnp.concatenate([x.T[:, None], splines], axis=1)


def spline_basis(x: Array, position: Array, mask: Array, count: int) -> SplineBasis:
    def moments(x: Array, position: Array, mask: Array) -> tuple[Array, Array]:
        raw = jnp.where(mask[None, None], _raw_features(x, position, count), 0)
        return raw.sum(2), einsum("dkn,dln->dkl", raw, raw)

    sums, products = reduce_blocks(moments, x, position, mask, block_rows=BLOCK_ROWS)
    mean = sums / row_count(mask, x)
    covariance = products / row_count(mask, x) - mean[:, :, None] * mean[:, None]
    return SplineBasis(mean, whitener(covariance, REDUNDANT))


def feature_covariance(
    basis: SplineBasis, x: Array, position: Array, mask: Array
) -> Float[Array, "d k d k"]:
    def products(x: Array, position: Array, mask: Array) -> Array:
        features = basis(x, position, mask).reshape(-1, len(x))
        return matmul(features, features.T)

    total = reduce_blocks(products, x, position, mask, block_rows=BLOCK_ROWS)
    return total.reshape(basis.mean.shape * 2) / row_count(mask, x)
