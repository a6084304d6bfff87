"""Score matching on kernel features at a few landmarks, in time linear in n."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.blocks import map_blocks, reduce_blocks
from qpejax.core.inputs import Mask, as_count, as_setting
from qpejax.core.linalg import (
    distance_blocks,
    inverse_cholesky,
    matmul,
    ridge_solve,
    squared_distances,
)
from qpejax.core.masked import row_count, spread_rows
from qpejax.core.masks import keep_rows
from qpejax.core.panels import ALL
from qpejax.core.status import Status, first_failure, flag, require_positive
from qpejax.scores.estimate import Columns, Derivatives, ScoreEstimate, estimate_scores
from qpejax.scores.median import median_distance

_BLOCK_ROWS = 2048  # Rows evaluated at a time, which bounds the memory.
# Per landmark, this outweighs the rounding in a kernel matrix of nearly equal rows.
_JITTER = 1e-6


def nystrom_scores(
    data: Float[ArrayLike, "n d"],
    *,
    mask: Mask = None,
    columns: Columns = None,
    bandwidth: ArrayLike | None = None,
    ridge: ArrayLike = 1e-3,
    landmarks: int = 128,
) -> ScoreEstimate:
    """Estimate ∇ log p by score matching (Hyvärinen 2005) on m landmarks, streamed over rows.

    With Nyström features φ(x) = Kₘₘ^(−1/2) kₘ(x) of the kernel in `stein_scores`,
    score(x) = −φ(x)ᵀ (Σᵢ φ(xᵢ) φ(xᵢ)ᵀ + ridge·I)⁻¹ Σᵢ ∇φ(xᵢ). The curvature is its derivative.
    Time is O(n m²), and memory O(n d + m²). The result is in the units of `data`.

    Args:
        data: Shape (n, d).
        mask: Shape (n,). The rows that count.
        columns: Shape (d,), boolean. Estimate the score of these columns' joint density alone.
        bandwidth: In standard deviations. The default is the landmarks' median nonzero distance.
        ridge: Added to the Gram matrix of the features.
        landmarks: m. They are rows of `data`, evenly spaced in distance from the mean.

    Example:
        >>> data = jax.random.normal(jax.random.key(0), (20_000, 2))
        >>> score = nystrom_scores(data).score  # The truth is −data.
        >>> bool(jnp.median(jnp.abs(score + data)) < 0.1)
        True
    """
    width = None if bandwidth is None else as_setting("bandwidth", bandwidth)
    count = as_count("landmarks", landmarks, 2)
    method = partial(_derivatives, width, as_setting("ridge", ridge), count)
    return estimate_scores(method, data, mask, columns)


def _derivatives(
    bandwidth: ArrayLike | None, ridge: ArrayLike, count: int, x: Array, mask: Array, columns: Array
) -> Derivatives:
    rows, real = spread_rows(jax.lax.stop_gradient(x), mask, count)
    centres, pairs = keep_rows(x[rows], real), real[:, None] & real[None]
    blocks = distance_blocks(centres, real)
    squares = blocks(ALL, ALL)
    if bandwidth is None:
        typical = median_distance(blocks, len(centres), columns.sum().astype(x.dtype))
        # The landmarks coincide if nearly all rows do.
        bandwidth = jnp.where(squares.max() > 0, typical, 1)
    s = jnp.asarray(bandwidth, x.dtype)
    eps, identity = jnp.finfo(x.dtype).eps, jnp.eye(len(centres), dtype=x.dtype)

    # Whitening comes before the Gram matrix, which would square the kernel's condition number.
    among = jnp.where(pairs, jnp.exp(squares * (-0.5 / s**2)), 0)
    whiten = inverse_cholesky(among + _JITTER * row_count(real, x) * identity).T * s**-0.5

    def kernel(block: Array, counts: Array) -> Array:
        near = jnp.exp(squared_distances(block, centres) * (-0.5 / s**2))
        return jnp.where(counts[:, None] & real[None], near, 0)

    def moments(block: Array, counts: Array) -> tuple[Array, Array]:
        near = kernel(block, counts)
        features = matmul(near, whiten)
        pull = matmul(near.T, block) - near.sum(0)[:, None] * centres
        return matmul(features.T, features), matmul(whiten.T, pull) / s**2

    gram, drift = reduce_blocks(moments, x, mask, block_rows=_BLOCK_ROWS)
    # At large n the ridge alone would drown in the rounding of the Gram matrix.
    floor = eps * row_count(mask, x) / s
    weights = matmul(whiten, ridge_solve(gram, drift, jnp.asarray(ridge, x.dtype) + floor))

    def evaluate(block: Array, counts: Array) -> tuple[Array, Array]:
        near = kernel(block, counts)
        score = matmul(near, weights)
        return score, (matmul(near, weights * centres) - block * score) / s**2

    score, curvature = map_blocks(evaluate, x, mask, block_rows=_BLOCK_ROWS)
    bad_ridge = flag(~(jnp.asarray(ridge) >= 0), Status.INVALID_SETTING)
    return score, curvature, first_failure(require_positive(s), bad_ridge)
