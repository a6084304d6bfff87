"""How a column's fitted mean and spread move with one of its parents.

The curve is that of accumulated local effects (Apley and Zhu 2020): each row is moved only between
the two nearest quantiles of the parent. So no prediction lies far from the data, however closely
the parents are related.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.design import Design, Regressors, bump_centres, design_for, raw_features
from qpejax.conditionals.regression import regress
from qpejax.core.linalg import einsum, matmul

_KNOTS = 32  # Four for each spline, so that the chords follow the curve.
# In standard errors. The largest move of a flat curve passes it in about one case in a hundred.
_SIGNIFICANT = 3.3


class PartialEffect(NamedTuple):
    """In the columns' standardized units. A move that could be chance counts as 0."""

    slope: Float[Array, ""]  # The mean over the rows of ∂E[y | parents] / ∂x.
    rise: Float[Array, ""]  # The most by which the mean rises between two quantiles of x.
    fall: Float[Array, ""]
    moves_spread: Bool[Array, ""]


class LocalEffects(NamedTuple):
    """How some functions of a column move with the parent. The first axis is straight or curved.

    Each curve starts at 0. A spread is a mean absolute residual, and only the first two functions
    have one: they are a continuous column's two scales.
    """

    knots: Float[Array, " k"]
    means: Float[Array, "2 t k"]
    residuals: Float[Array, "2 t n"]
    spreads: Float[Array, "2 k"]
    row_spreads: Float[Array, "2 n"]  # With each row left out of its own fit.


class _Pieces(NamedTuple):
    """The intervals between neighbouring knots. A row on a knot lies in those on both sides."""

    knots: Int[Array, " k"]  # The rows that hold them.
    sides: Int[Array, "2 n"]  # Each row's first and last piece.
    weights: Float[Array, "2 k-1 n"]  # Of each row and side in a piece's mean.
    shares: Float[Array, " k-1"]  # Of the rows.
    widths: Float[Array, " k-1"]


def partial_effect(
    regressors: Regressors,
    parent: Int[Array, ""],
    x: Float[Array, " n"],
    y: Float[Array, " n"],
    functions: Float[Array, "t n"],
    rows: Bool[Array, " n"],
) -> tuple[PartialEffect, LocalEffects]:
    """Of the parent with index `parent` and values `x`, on y and on `functions` of y.

    The other regressors are held fixed.
    """
    design, pieces = design_for(regressors, rows), _pieces(x, rows)
    mean = regress(design, y[None])
    spread = regress(design, jnp.abs(mean.curved))
    models = jnp.stack([design.linear, mean.features, design.linear, spread.features])
    outcomes = design.centre(jnp.concatenate([y[None], jnp.abs(mean.curved)])).repeat(2, axis=0)
    residuals = jnp.concatenate([mean.straight, mean.curved, spread.straight, spread.curved])
    coefficients = matmul(design.project(outcomes) * models, design.inverse)

    steps = _feature_steps(regressors, parent, pieces, rows)
    mean_steps = einsum("skn,sfn->kf", pieces.weights, steps)
    climbs = matmul(coefficients, mean_steps.T)
    # A climb errs through the noise in y. Under an interaction it also depends on which rows
    # happen to lie in the piece.
    white_steps = matmul(mean_steps, design.inverse.T)
    influence = matmul(white_steps[None] * models[:, None], design.white)
    deviations = einsum("mf,sfn->msn", coefficients, steps)[:, :, None] - climbs[:, None, :, None]
    errors = influence * residuals[:, None] + (pieces.weights[None] * deviations).sum(1)
    moves = _significant_moves(climbs, errors)

    # The straight fit pays for its coefficients as in Akaike's criterion. The curved one has paid.
    straight_error = (mean.straight**2).sum() * (1 + 2 * design.linear.sum() / design.size)
    climb = jnp.where(straight_error <= (mean.curved**2).sum(), climbs[0], climbs[1])
    slopes = climb / jnp.where(pieces.widths > 0, pieces.widths, 1)
    # A line through a bent curve says nothing new, so it speaks only if the curve shows nothing.
    of_mean = jnp.where((moves[1] != 0).any(), moves[1], moves[0])
    summary = PartialEffect(
        slope=(slopes * pieces.shares).sum(),
        rise=of_mean.max(),
        fall=-of_mean.min(),
        moves_spread=(moves[2:] != 0).any(),
    )
    return summary, _local_effects(design, x[pieces.knots], white_steps, functions)


def _local_effects(
    design: Design, knots: Array, white_steps: Float[Array, "k-1 f"], functions: Array
) -> LocalEffects:
    mean = regress(design, functions)
    sizes = jnp.abs(mean.curved[:2])
    spread = regress(design, sizes)
    fits = (mean, design.linear), (mean, mean.features), (spread, spread.features)
    loadings = jnp.concatenate([fit.loadings * features[None] for fit, features in fits])
    heights = jnp.pad(matmul(loadings, white_steps.T).cumsum(1), ((0, 0), (1, 0)))
    return LocalEffects(
        knots=knots,
        means=heights[:-2].reshape(2, len(functions), -1),
        residuals=jnp.stack([mean.straight, mean.curved]),
        spreads=heights[-2:],
        row_spreads=sizes - spread.curved,
    )


def _pieces(x: Float[Array, " n"], rows: Bool[Array, " n"]) -> _Pieces:
    ascending, count = jnp.argsort(jnp.where(rows, x, jnp.inf)), rows.sum()
    knots = ascending[(2 * jnp.arange(_KNOTS) + 1) * count // (2 * _KNOTS)]
    # A rare event lies beyond all those quantiles.
    extremes = knots.at[0].set(ascending[0]).at[-1].set(ascending[count - 1])
    knots = jnp.where(x[knots[0]] < x[knots[-1]], knots, extremes)
    low, high = x[knots[:-1], None], x[knots[1:], None]
    inner = jnp.clip(x, low[0, 0], high[-1, 0])[None]
    within = rows[None] & (low <= inner) & (inner <= high) & (low < high)
    sides = jnp.stack([within.argmax(0), len(within) - 1 - within[::-1].argmax(0)])
    members = within[None] & (jnp.arange(len(within))[None, :, None] == sides[:, None])
    members = members.astype(x.dtype)
    sizes = members.sum((0, 2))
    weights = members / jnp.maximum(sizes, 1)[None, :, None]
    return _Pieces(knots, sides, weights, sizes / jnp.maximum(sizes.sum(), 1), (high - low)[:, 0])


def _feature_steps(
    regressors: Regressors, parent: Array, pieces: _Pieces, rows: Array
) -> Float[Array, "2 f n"]:
    """How each row's features change if its parent crosses the piece on each side."""
    centres, owned = bump_centres(regressors, rows), (regressors.owner == parent)[:, None]

    def features_at(knot: Int[Array, " n"]) -> Float[Array, "f n"]:
        donors, own = pieces.knots[knot], regressors
        moved = own._replace(
            additive=jnp.where(owned, own.additive[:, donors], own.additive),
            coordinates=jnp.where(owned, own.coordinates[:, donors], own.coordinates),
        )
        return raw_features(moved, centres)

    start, end = jax.vmap(jax.vmap(features_at))(jnp.stack([pieces.sides, pieces.sides + 1]))
    return end - start


def _significant_moves(
    climbs: Float[Array, "m k-1"], errors: Float[Array, "m k-1 n"]
) -> Float[Array, "m k k"]:
    """The change from each knot to each later one, if it passes its sandwich standard error."""
    heights = jnp.pad(climbs.cumsum(1), ((0, 0), (1, 0)))
    errors = jnp.pad(errors.cumsum(1), ((0, 0), (1, 0), (0, 0)))
    covariance = matmul(errors, errors.mT)
    own = jnp.diagonal(covariance, axis1=1, axis2=2)
    variance = own[:, :, None] + own[:, None] - 2 * covariance
    moves = jnp.triu(heights[:, None] - heights[:, :, None])
    # Between equal knots, both sides of the test are rounding.
    floor = 1e-4 * own.max(1)[:, None, None]
    return jnp.where(moves**2 > _SIGNIFICANT**2 * jnp.maximum(variance, floor), moves, 0)
