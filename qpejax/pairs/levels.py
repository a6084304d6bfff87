"""The likelihood of an effect with few values: an ordered probit model with a smooth index."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri
from jax.scipy.stats import chi2, norm
from jaxtyping import Array, Bool, Float

from qpejax.core.status import MAX_LEVELS
from qpejax.numerics.linalg import matmul, ridge_solve
from qpejax.numerics.masked import masked_mean, row_count
from qpejax.pairs.cleaning import CauseEffect, CleanedColumn
from qpejax.tracing import loops

_ROWS_PER_LEVEL = 4  # With fewer, a column is a short sample of a density.
_STEPS = 10
_FAR = 30.0  # Stands for an infinite threshold, whose products would be NaN.
_LEAST_CHANCE = 1e-7  # Keeps the logarithm of a row that the model rules out finite.
_THRESHOLD_RIDGE = 0.01
# The prior precisions of a line in the cause's normal scores, one in its values, and cosines.
_PRECISIONS = np.array([0.1, 0.3, 1, 1, 2, 4, 8])


class Ordered(NamedTuple):
    gain: Float[Array, ""]  # log p(y | x) − log p(y) a row, less the cost of the coefficients.
    linear_p_value: Float[Array, ""]  # That a line in the cause's normal scores is enough.


def has_levels(column: CleanedColumn, mask: Bool[Array, " n"]) -> Bool[Array, ""]:
    distinct = column.level.max() + 1
    return (distinct <= 2) | ((distinct <= MAX_LEVELS) & (distinct * _ROWS_PER_LEVEL <= mask.sum()))


def _features(cause: CleanedColumn, mask: Array) -> Float[Array, "k n"]:
    turns = np.pi * np.arange(2, len(_PRECISIONS), dtype=cause.rank.dtype)[:, None]
    lines = jnp.stack(
        [ndtri(cause.mid_rank), jnp.where(cause.ties > 0.01, cause.recorded, cause.values)]
    )
    features = jnp.concatenate([lines, jnp.cos(turns * cause.mid_rank[None])])
    return features - masked_mean(features.T, mask)[:, None]


def fit_ordered(way: CauseEffect) -> Ordered:
    """Fit P(y ≤ level | x) = Φ(threshold − index(x)) by Newton's method. Its loss is convex."""
    features, mask, size = _features(way.cause, way.mask), way.mask, len(_PRECISIONS)
    dtype, level = features.dtype, jnp.minimum(way.effect.level, MAX_LEVELS - 1)
    cuts = jnp.arange(MAX_LEVELS - 1)[:, None]
    # The derivatives of each row's upper and lower bound, and whether it has them.
    sides = jnp.stack([cuts == level[None], cuts == level[None] - 1]).astype(dtype)
    design = jnp.concatenate([-jnp.stack([features, features]), sides], axis=1)
    bounded = jnp.stack([level < level.max(), level > 0])
    signs = jnp.array([[1], [-1]], dtype)
    shares = masked_mean((level[None] <= cuts).T.astype(dtype), mask)
    start = jnp.pad(ndtri(jnp.clip(shares, _LEAST_CHANCE, 1 - 10 * _LEAST_CHANCE)), (size, 0))
    prior = np.pad(_PRECISIONS, (0, MAX_LEVELS - 1), constant_values=_THRESHOLD_RIDGE).astype(dtype)

    def step(at: Array, _: None) -> tuple[Array, tuple[Array, Array, Array]]:
        bounds = jnp.where(bounded, matmul(at, design), _FAR * signs)
        # In the upper tail a difference of Φ would cancel, so mirror it.
        tails = ndtr(jnp.where(bounds.sum(0, keepdims=True) > 0, -bounds, bounds))
        chance = jnp.abs(tails[0] - tails[1]) + _LEAST_CHANCE
        pulls = jnp.where(mask[None], signs * norm.pdf(bounds) / chance[None], 0)
        scores = (pulls[:, None] * design).sum(0)
        # Only a row that the floor holds up could make its own curvature negative.
        bends = jnp.where(chance[None] > 100 * _LEAST_CHANCE, pulls * bounds, 0)
        curvature = matmul(scores, scores.T) + matmul(bends[:, None] * design, design.mT).sum(0)
        curvature = curvature + jnp.diag(prior + 1e-5 * jnp.diagonal(curvature))
        move = ridge_solve(curvature, scores.sum(1) - prior * (at - start), 0)
        return at + move, (at, curvature, masked_mean(jnp.log(chance), mask))

    path, curvatures, likelihoods = loops.scan(step, start, length=_STEPS)[1]
    index, identity = path[-1, :size], jnp.eye(len(start), size, dtype=dtype)
    covariance = ridge_solve(curvatures[-1], identity, 0)[:size]
    # With the line last, the factor's leading block whitens the other coefficients alone.
    factor = jnp.linalg.cholesky(covariance[::-1, ::-1])
    white = jax.scipy.linalg.solve_triangular(factor, index[::-1], lower=True)
    occam = -jnp.log(jnp.diagonal(factor)[::-1] * prior[:size] ** 0.5)
    cost = (prior[:size] * index**2 / 2 + occam).sum()
    gain = likelihoods[-1] - likelihoods[0] - cost / row_count(mask, cost)
    return Ordered(gain, chi2.sf((white[:-1] ** 2).sum(), size - 1.0))
