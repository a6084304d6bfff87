"""How a column's fitted mean and spread move with one of its parents.

The curve is that of accumulated local effects (Apley and Zhu 2020): each row is moved only between
the two nearest quantiles of the parent. So no prediction lies far from the data, however closely
the parents are related.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.column_model import Table
from qpejax.conditionals.continuous import location_scale
from qpejax.conditionals.design import (
    Design,
    Regressors,
    bump_centres,
    design_for,
    raw_features,
    regressors_for,
)
from qpejax.conditionals.regression import regress
from qpejax.conditionals.target import two_scales
from qpejax.core.compile import compiled
from qpejax.core.linalg import einsum, matmul
from qpejax.core.masked import masked_mean, row_count
from qpejax.core.status import MAX_LEVELS

LEVELS = (0.1, 0.5, 0.9)
_KNOTS = 32  # Four for each spline, so that the chords follow the curve.
# In standard errors. The largest move of a flat curve passes it in about one case in a hundred.
_SIGNIFICANT = 3.3


class PartialEffect(NamedTuple):
    """In the columns' standardized units. A move that could be chance counts as 0."""

    slope: Float[Array, ""]  # The mean over the rows of ∂E[y | parents] / ∂x.
    rise: Float[Array, ""]  # The most by which the mean rises between two quantiles of x.
    fall: Float[Array, ""]
    moves_spread: Bool[Array, ""]


class Curves(NamedTuple):
    """At knots along the parent, with the other parents at their average."""

    knots: Float[Array, " k"]
    means: Float[Array, "levels k"]  # The mean in the first row, or each of a category's shares.
    quantiles: Float[Array, "3 k"]  # At `LEVELS`, unless the column is discrete.
    rows: Bool[Array, " n"]  # Those that were fitted.


class _Pieces(NamedTuple):
    """The intervals between neighbouring knots. A row on a knot lies in those on both sides."""

    knots: Int[Array, " k"]  # The rows that hold them.
    sides: Int[Array, "2 n"]  # Each row's first and last piece.
    weights: Float[Array, "2 k-1 n"]  # Of each row and side in a piece's mean.
    shares: Float[Array, " k-1"]  # Of the rows.
    widths: Float[Array, " k-1"]


@compiled
def partial_effect(
    table: Table, parents: Int[Array, " s"], target: Int[Array, ""]
) -> tuple[PartialEffect, Curves]:
    """Of the first of the `parents`, which are padded with d. The others are held fixed."""
    parent, rows = parents[0], table.shared_rows(target, parents)
    x, y, regressors = (
        table.values[parent],
        table.values[target],
        regressors_for(table.predictors, parents),
    )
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
    return summary, _curves(table, target, design, x, x[pieces.knots], white_steps)


def _curves(
    table: Table,
    target: Array,
    design: Design,
    x: Float[Array, " n"],
    knots: Float[Array, " k"],
    white_steps: Float[Array, "k-1 f"],
) -> Curves:
    """The quantile at τ is g⁻¹(μ + σ·u_τ), in the variant of the search's model that wins."""
    column = jax.tree.map(lambda field: field[target], table.targets)
    values, present, rows = column.values, table.present[target], design.rows
    column = column._replace(scales=two_scales(values, present))  # Spikes have quantiles too.
    indicators = jax.nn.one_hot(table.predictors.codes[target], MAX_LEVELS, dtype=x.dtype, axis=0)
    ordered = jnp.where(column.type.discrete, values[None], column.scales)
    outcomes = jnp.where(
        column.type.ordered, jnp.pad(ordered, ((0, MAX_LEVELS - 2), (0, 0))), indicators
    )
    regression, covered = regress(design, outcomes), rows & (knots[0] <= x) & (x <= knots[-1])
    below = jnp.clip((x[None] >= knots[:, None]).sum(0) - 1, 0, len(knots) - 2)
    past = (x - knots[below]) / jnp.maximum(knots[below + 1] - knots[below], 1e-12)

    def follow(loadings: Float[Array, "t f"]) -> Float[Array, "t k"]:
        """A curve through the knots, raised until its average is that of the rows."""
        heights = jnp.pad(matmul(loadings, white_steps.T).cumsum(1), ((0, 0), (1, 0)))
        along = heights[:, below] * (1 - past)[None] + heights[:, below + 1] * past[None]
        return heights + masked_mean((matmul(loadings, design.white) - along).T, covered)[:, None]

    is_curved = (regression.curved**2).sum() < (regression.straight**2).sum()
    features = jnp.where(is_curved, regression.features, design.linear)
    means = design.mean(outcomes) + follow(regression.loadings * features[None])

    fit = location_scale(design, column, regression)
    gains = fit.log.sum(1) - jnp.tile(fit.marginal.sum(1), len(fit.costs) // 2) - fit.costs
    best = jnp.nan_to_num(gains, nan=-jnp.inf).argmax()
    location, log_spread = follow(jnp.stack([fit.loadings[best], fit.spread_loadings[best]]))
    noise = _quantiles(fit.noise[best], rows, jnp.asarray(LEVELS, x.dtype))
    lines = (
        design.mean(outcomes)[best % 2, 0]
        + location[None]
        + jnp.exp(log_spread)[None] * noise[:, None]
    )
    quantiles = jnp.where(best % 2 == 1, _quantiles(values, present, ndtr(lines)), lines)
    return Curves(knots, means, quantiles, rows)


def _quantiles(values: Float[Array, " n"], rows: Bool[Array, " n"], levels: Array) -> Array:
    ascending = jnp.sort(jnp.where(rows, values, jnp.inf))
    return ascending[jnp.round(levels * (row_count(rows, levels) - 1)).astype(jnp.int32)]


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
