"""Fit each part of a column with the models that suit it.

All models start from one least-squares regression, so that it is compiled once.
"""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.continuous import GAUSSIAN_MARGIN, location_scale
from qpejax.conditionals.counts import negative_binomial
from qpejax.conditionals.design import Design
from qpejax.conditionals.levels import CONTRASTS, Levels, level_tilts, levels_of
from qpejax.conditionals.regression import Regression, regress
from qpejax.conditionals.target import Target
from qpejax.conditionals.tilting import Tilts, fit_tilts
from qpejax.core import loops
from qpejax.core.linalg import matmul
from qpejax.core.status import MAX_LEVELS

_COUNTS = 2  # The outcomes of a body are its two scales, and then its counts.


class Part(enum.IntEnum):
    LEVELS = 0
    BODY = 1


class PartFit(NamedTuple):
    """A model of a column given its parents, as the search sees it."""

    log_ratios: Float[Array, " n"]  # log p(y | parents) − log p(y), less a share of the penalty.
    residuals: Float[Array, "2 n"]  # Of the functions of y in which to look for more parents.
    loadings: Float[Array, "2 f"]  # Of those functions on the whitened features.
    linear_gaussian: Bool[Array, ""]  # Whether a linear mean with Gaussian noise does as well.


class _Winner(NamedTuple):
    log_ratios: Float[Array, " n"]
    contrasts: Float[Array, "2 l"]  # Those functions, as sums of the regression's outcomes.
    linear_gaussian: Bool[Array, ""]


def fit_part(design: Design, column: Target, part: Int[Array, ""]) -> PartFit:
    """Fit one `Part` of the column, on the design's rows."""
    levels, body = levels_of(design, column), jnp.concatenate([column.scales, column.counts[None]])
    padded = jnp.pad(body, ((0, MAX_LEVELS - len(body)), (0, 0)))
    regression = regress(
        design, jnp.where(part.astype(jnp.int32) == Part.BODY, padded, levels.outcomes)
    )
    best = loops.switch(part, (_fit_levels, _fit_body), design, column, levels, regression)
    return PartFit(
        best.log_ratios,
        matmul(best.contrasts, regression.curved),
        matmul(best.contrasts, regression.loadings),
        best.linear_gaussian & ~design.groupings.used.any(),
    )


def level_variants(design: Design, column: Target) -> tuple[Tilts, Float[Array, "2 n"]]:
    """The model of the column's levels, and log P(level | x) − log P(level) in its two variants."""
    levels = levels_of(design, column)
    tilts = level_tilts(design, levels, regress(design, levels.outcomes))
    return tilts, fit_tilts(design, levels.indicators, tilts)


def _fit_levels(design: Design, column: Target, levels: Levels, regression: Regression) -> _Winner:
    tilts = level_tilts(design, levels, regression)
    best, _, _ = _best_variant(design, fit_tilts(design, levels.indicators, tilts), tilts.costs)
    return _Winner(best, jnp.asarray(CONTRASTS, best.dtype), jnp.array(False))


def _fit_body(design: Design, column: Target, levels: Levels, regression: Regression) -> _Winner:
    smooth = location_scale(design, column, regression)
    counted = negative_binomial(design, column, regression.fitted[:, _COUNTS])
    # Ratios are to the best model without parents, or any parent would earn the difference.
    plain, normal_scores = smooth.marginal
    plain = jnp.where(counted.marginal.sum() > plain.sum(), counted.marginal, plain)
    variants = len(smooth.costs)
    outcomes = jnp.array([0, 1] * (variants // 2) + [_COUNTS] * len(counted.log))
    baselines = jnp.where(outcomes[:, None] == 1, normal_scores[None], plain[None])
    every = jnp.concatenate([smooth.log, counted.log]) - baselines
    costs = jnp.concatenate([smooth.costs, regression.freedom])
    log_ratios, totals, best = _best_variant(design, every, costs)

    is_linear = (best < variants) & (
        totals[best] < totals[0] - smooth.beyond_normal + GAUSSIAN_MARGIN
    )
    contrasts = jnp.zeros(CONTRASTS.shape, every.dtype).at[0, outcomes[best]].set(1)
    return _Winner(log_ratios, contrasts, is_linear)


def _best_variant(
    design: Design, log_ratios: Float[Array, "m n"], costs: Float[Array, " m"]
) -> tuple[Float[Array, " n"], Float[Array, " m"], Int[Array, ""]]:
    """The best variant's log-ratios less equal shares of its cost, all totals, and its index."""
    net = jnp.where(design.rows[None], log_ratios - costs[:, None] / design.size, 0)
    totals = net.sum(1)
    best = jnp.where(jnp.isnan(totals), -jnp.inf, totals).argmax()
    return net[best], totals, best
