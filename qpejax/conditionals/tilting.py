"""Exponential tilting, which all models of levels share: P(l | x) ∝ P(l)·exp(aₗ + Σₖ βₖ fₖ(l, x)).

A model gives a few statistics f, built from least-squares predictions. Here a and β are fitted.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from qpejax.conditionals.design import Design
from qpejax.core import loops
from qpejax.core.linalg import matmul, ridge_solve

STATISTICS = 4
_NEWTON_STEPS = 12  # A cap, which only levels that the parents separate reach.
_CLOSE_ENOUGH = 0.1  # In nats, where an edge costs several.
_RIDGE = 0.05  # Levels that the parents separate would send the weights to infinity.


class Tilts(NamedTuple):
    """A straight and a curved variant of a model."""

    statistics: Float[Array, "2 k l n"]
    costs: Float[Array, " 2"]


class _Newton(NamedTuple):
    best: Float[Array, " p"]  # The β, then the a.
    move: Float[Array, " p"]
    objective: Float[Array, ""]
    log_ratios: Float[Array, " n"]
    decrement: Float[Array, ""]  # The nats that the move should add.
    steps: Int[Array, ""]


def fit_tilts(design: Design, indicators: Float[Array, "l n"], tilts: Tilts) -> Float[Array, "2 n"]:
    """Each variant's log-ratios. `indicators` marks the level of each of the design's rows."""
    return jax.lax.map(lambda each: _log_ratios(design, indicators, each), tilts.statistics)


def _log_ratios(
    design: Design, indicators: Array, statistics: Float[Array, "k l n"]
) -> Float[Array, " n"]:
    shares, counted = design.mean(indicators), design.rows.astype(indicators.dtype)
    observed = (statistics * indicators[None]).sum((1, 2))
    totals = jnp.concatenate([observed, indicators.sum(1)])

    def step(state: _Newton) -> _Newton:
        trial = state.best + state.move
        # Written out, this sum fuses. As a reduction it would take half of the time.
        tilt = sum((trial[k] * statistics[k] for k in range(STATISTICS)), trial[STATISTICS:, None])
        tilt = tilt - jnp.where(shares > 0, tilt, -jnp.inf).max(0, keepdims=True)
        odds = jnp.where(shares > 0, shares * jnp.exp(jnp.minimum(tilt, 0)), 0)
        total = odds.sum(0)
        log_ratios = counted * ((tilt * indicators).sum(0) - jnp.log(total))
        objective = log_ratios.sum() - _RIDGE / 2 * (trial**2).sum()

        chances = odds * (counted / total)[None]
        weighted = statistics * chances[None]
        means = jnp.concatenate([weighted.sum(1), chances])
        mixed = weighted.sum(2)
        squares = (weighted[:, None] * statistics[None]).sum((2, 3))
        products = jnp.block([[squares, mixed], [mixed.T, jnp.diag(chances.sum(1))]])
        curvature = products - matmul(means, means.T)
        # The second term outweighs the rounding in that difference.
        curvature = curvature + 1e-4 * jnp.diag(jnp.diagonal(products))
        gradient = totals - means.sum(1) - _RIDGE * trial
        move = ridge_solve(curvature, gradient, _RIDGE)
        retreat = state._replace(move=state.move / 3, steps=state.steps + 1)
        advance = _Newton(
            trial, move, objective, log_ratios, (move * gradient).sum() / 2, state.steps + 1
        )
        return jax.tree.map(
            lambda a, b: jnp.where(objective >= state.objective, a, b), advance, retreat
        )

    zero = jnp.zeros_like(totals)
    unknown = jnp.full((), jnp.inf, zero.dtype)
    start = _Newton(zero, zero, -unknown, 0 * counted, unknown, jnp.int32(0))
    return loops.while_loop(_unfinished, step, start).log_ratios


def _unfinished(state: _Newton) -> Array:
    return (state.decrement > _CLOSE_ENOUGH) & (state.steps < _NEWTON_STEPS)
