"""Continuous values: g(Y) = μ(X) + σ(X)·U, whose quantile partial effect lies in span(1, g).

g is the identity or the normal score, and U has any density.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.conditionals.design import Design
from qpejax.conditionals.noise import density
from qpejax.conditionals.regression import Regression
from qpejax.conditionals.target import Target
from qpejax.core import loops
from qpejax.core.linalg import matmul, ridge_solve

# In nats. A more flexible variant must win by odds of 20 to 1, so that chance seldom picks it.
_NORMAL_SCORE_COST = 3.0
_SPREAD_COST = 3.0
GAUSSIAN_MARGIN = 4.0  # A linear Gaussian model that loses by less is as good as right.
_SPREAD_STEPS = 3  # Fisher scoring on a log link has all but converged by then.
_ROUGH_STEPS = 2  # For the spread that only weights the rows.
_LARGEST_SURPLUS = 6  # In mean residuals. One far value must not throw a step.
_WIDEST_LOG_SPREAD = 4  # A few rows that are fitted exactly must not have an infinite density.
_HEAVIEST_ROW = 100  # Nor may they take all the weight of the regression.
_WEIGHTED_RIDGE = 1.001  # The excess outweighs rounding where the weights are tiny.


class _Variant(NamedTuple):
    """A mean and a spread, on both scales of the column."""

    residual: Float[Array, "2 n"]
    log_spread: Float[Array, "2 n"]
    loadings: Float[Array, "2 f"]
    spread_loadings: Float[Array, "2 f"]
    cost: Float[Array, ""]


class _Spread(NamedTuple):
    slopes: Float[Array, "t f"]
    log_spread: Float[Array, "t n"]
    working: Float[Array, "t n"]


class LocationScale(NamedTuple):
    """Variants alternate between the two scales. The first is linear with a constant spread."""

    marginal: Float[Array, "2 n"]  # log p(y), from the design's rows, so that gaps bias no ratio.
    log: Float[Array, "m n"]  # log p(y | parents).
    costs: Float[Array, " m"]
    noise: Float[Array, "m n"]
    loadings: Float[Array, "m f"]  # Of μ on the whitened features.
    spread_loadings: Float[Array, "m f"]  # Of log σ.
    beyond_normal: Float[Array, ""]  # The nats that the first would lose with Gaussian noise.


def location_scale(design: Design, column: Target, regression: Regression) -> LocationScale:
    """A linear or smooth mean, with a constant or smooth spread, on each of the two scales.

    The first two outcomes of `regression` are those scales.
    """
    outcomes = design.centre(column.scales) - regression.intercepts[:2]
    straight, curved = regression.straight[:2], regression.curved[:2]
    rough = _log_spread(design, curved, _ROUGH_STEPS).log_spread
    weighted, slopes = _reweighted(design, regression, outcomes, rough)
    spread = _log_spread(design, jnp.concatenate([straight, weighted]), _SPREAD_STEPS)
    line, curve = (regression.loadings[:2] * m[None] for m in (design.linear, regression.features))
    constant, flat, features = jnp.zeros_like(straight), jnp.zeros_like(line), design.linear.sum()
    variants = (
        _Variant(straight, constant, line, flat, features),
        _Variant(curved, constant, curve, flat, 0 * features),
        _Variant(straight, spread.log_spread[:2], line, spread.slopes[:2], features + _SPREAD_COST),
        _Variant(
            weighted, spread.log_spread[2:], slopes, spread.slopes[2:], 0 * features + _SPREAD_COST
        ),
    )
    log_spread = jnp.concatenate([variant.log_spread for variant in variants])
    noise = jnp.concatenate([variant.residual for variant in variants]) * jnp.exp(-log_spread)
    costs = jnp.stack([v.cost + extra for v in variants for extra in (0, _NORMAL_SCORE_COST)])
    shapes = density(jnp.concatenate([column.scales, noise]), design.rows)
    marginal = shapes.log[:2].at[0].add(jnp.where(design.rows, column.smoothing_loss, 0))
    return LocationScale(
        marginal=marginal,
        log=shapes.log[2:] - log_spread,
        costs=costs,
        noise=noise,
        loadings=jnp.concatenate([variant.loadings for variant in variants]),
        spread_loadings=jnp.concatenate([variant.spread_loadings for variant in variants]),
        beyond_normal=shapes.beyond_normal[2],
    )


def _reweighted(
    design: Design, regression: Regression, outcomes: Array, log_spread: Array
) -> tuple[Float[Array, "t n"], Float[Array, "t f"]]:
    """Leave-one-out residuals and slopes of the ridge regression with the weights 1 / σ²."""
    variance = jnp.exp(2 * log_spread)
    weights = jnp.clip(design.mean(variance) / variance, 1 / _HEAVIEST_ROW, _HEAVIEST_ROW)
    white = design.white * regression.features[:, None]

    def solve(_: None, sample: tuple[Array, Array]) -> tuple[None, Array]:
        outcome, weight = sample
        # Unweighted, the penalized Gram matrix of `white` is the identity.
        change = matmul(white * (weight - 1)[None], white.T)
        return None, ridge_solve(change, matmul(white, weight * outcome), _WEIGHTED_RIDGE)

    slopes = loops.scan(solve, None, (outcomes, weights))[1]
    return (outcomes - matmul(slopes, white)) / (1 - regression.leverage[None]), slopes


def _log_spread(design: Design, residual: Float[Array, "t n"], steps: int) -> _Spread:
    """log E|residual| at each row from the others, by Fisher scoring on the mean's features."""
    sizes, damping, leverage = jnp.abs(residual), design.damping, design.damped_leverage[None]

    def improve(_: int, state: _Spread) -> _Spread:
        relative = sizes * jnp.exp(-state.log_spread)
        surplus = jnp.minimum(relative / (design.mean(relative) + 1e-12), _LARGEST_SURPLUS) - 1
        slopes = damping[None] * (state.slopes + design.project(surplus))
        return _Spread(slopes, matmul(slopes, design.white), surplus + state.log_spread)

    flat = jnp.zeros((len(sizes), len(damping)), sizes.dtype)
    end = loops.fori_loop(0, steps, improve, _Spread(flat, jnp.zeros_like(sizes), sizes))
    left_out = (end.log_spread - leverage * end.working) / (1 - leverage)
    return end._replace(log_spread=jnp.clip(left_out, -_WIDEST_LOG_SPREAD, _WIDEST_LOG_SPREAD))
