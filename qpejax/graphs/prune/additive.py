"""The additive-spline test of conditional independence."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.core.blocks import reduce_blocks
from qpejax.core.features import (
    BLOCK_ROWS,
    REDUNDANT,
    feature_covariance,
    positions,
    spline_basis,
)
from qpejax.core.inputs import Mask, as_count
from qpejax.core.linalg import einsum, matmul, ridge_solve
from qpejax.core.masked import row_count
from qpejax.graphs.prune.selection import select_columns
from qpejax.graphs.prune.significance import run_test, score_moments, score_p_value

_RIDGE = 1e-5  # Outweighs float32 rounding in the Gram matrix of features of variance 1.


def spline_test(
    data: Float[ArrayLike, "n d"],
    candidates: Bool[ArrayLike, "d d"],
    *,
    mask: Mask = None,
    splines: int = 8,
    max_conditions: int = 12,
) -> Float[Array, "d d"]:
    """Test whether each candidate i adds to an additive model of the mean of column j.

    Forward selection picks a set S among j's candidates. With r the residual of column j and z
    that of i's splines, both given the splines of S without i, the statistic
    (Σ r z)ᵀ (Σ r² z zᵀ)⁻¹ (Σ r z) is χ² whether or not the noise has constant variance.
    Time is linear in n. Interactions, and effects on the variance alone, need `kernel_test`.

    Args:
        data: Shape (n, d).
        candidates: Shape (d, d), boolean. `[i, j]` asks for a test of i → j.
        mask: Shape (n,). The rows that count.
        splines: Features a column.
        max_conditions: The most columns in S.

    Returns:
        p-values of shape (d, d): 1 where there is no candidate, and all NaN for unusable data.

    Example:
        >>> x, e, f = jax.random.normal(jax.random.key(0), (3, 300))
        >>> chain = jnp.stack([x, x**2 + e, x**2 + e + f], axis=1)
        >>> (spline_test(chain, ~jnp.tri(3, dtype=bool))[:, 2] < 0.001).tolist()
        [False, True, False]
    """
    shapes = as_count("splines", splines, 4), as_count("max_conditions", max_conditions)
    return run_test(partial(_p_values, *shapes), data, candidates, mask)


class _AdditiveFit(NamedTuple):
    """One target's regression on the s·k features of its conditioning set."""

    chosen: Int[Array, " s"]
    slopes: Float[Array, " sk"]
    projection: Float[Array, "dk sk"]  # Of each column's features on those of the other members.
    own_slopes: Float[Array, "d k"]  # Zero unless the column is a member.
    informative: Bool[Array, "d k"]  # The features that the other members do not determine.
    spare_share: Float[Array, " d"]  # The share of the degrees of freedom that the fit leaves.


def _fit(
    covariance: Array, rows: Array, limit: int, target: Array, candidates: Array
) -> _AdditiveFit:
    width, count = covariance.shape[:2]
    cross = covariance[:, :, target, :1]
    chosen, used = select_columns(covariance, cross, candidates, rows, limit)
    reach = jnp.where(used[:, None, None, None], covariance[chosen], 0)
    gram = jnp.where(used[None, None, :, None], reach[:, :, chosen], 0).reshape(limit * count, -1)
    reach = reach.reshape(len(gram), width, count)
    inverse = ridge_solve(gram, jnp.eye(len(gram), dtype=gram.dtype), _RIDGE)
    projection = einsum("ab,bdk->dka", inverse, reach)
    slopes = projection[target, 0]

    # A member's projection on the other members can be read from the inverse.
    slots = jnp.arange(limit)
    blocks = inverse.reshape(limit, count, limit, count)[slots, :, slots]
    on_others = jnp.eye(len(gram), dtype=gram.dtype).reshape(limit, count, -1) - jax.vmap(
        partial(ridge_solve, ridge=0.0)
    )(blocks, inverse.reshape(limit, count, -1))
    positions = jnp.where(used, chosen, width)
    projection = projection.at[positions].set(on_others, mode="drop")
    own_slopes = (
        jnp.zeros_like(cross[..., 0]).at[positions].set(slopes.reshape(limit, -1), mode="drop")
    )
    member = jnp.zeros(width, bool).at[positions].set(True, mode="drop")

    variance = einsum("dkdk->dk", covariance)
    left = variance - einsum("dka,adk->dk", projection, reach)
    ranks = jnp.where(member, variance.sum(1), 0)
    spare_share = 1 - (1 + ranks.sum() - ranks) / rows
    flat = projection.reshape(width * count, -1)
    return _AdditiveFit(chosen, slopes, flat, own_slopes, left > REDUNDANT / 10, spare_share)


def _p_values(count: int, limit: int, x: Array, candidates: Array, mask: Array) -> Array:
    position, targets = positions(x, mask), jnp.arange(x.shape[1])
    basis = spline_basis(x, position, mask, count)
    covariance = feature_covariance(basis, x, position, mask)
    fit_one = partial(_fit, covariance, row_count(mask, x), min(limit, len(targets) - 1))
    fits = jax.lax.map(lambda pair: fit_one(*pair), (targets, candidates.T))

    def moments(*block: Array) -> tuple[Array, Array]:
        features = basis(*block)

        def for_target(target: Array, fit: _AdditiveFit) -> tuple[Array, Array]:
            given = features[fit.chosen].reshape(len(fit.slopes), -1)
            residual = features[target, 0] - matmul(fit.slopes, given)
            fresh = features - matmul(fit.projection, given).reshape(features.shape)
            without = residual[None] + (fit.own_slopes[..., None] * fresh).sum(1)
            return score_moments(without[:, None] * fresh)

        return jax.lax.map(lambda pair: for_target(*pair), (targets, fits))

    total, spread = reduce_blocks(moments, x, position, mask, block_rows=BLOCK_ROWS)
    return score_p_value(total, spread, fits.informative, fits.spare_share, (1, 3, count)).T
