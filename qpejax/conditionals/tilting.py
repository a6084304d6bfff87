"""What the models of levels share: P(l | x) ∝ P(l)·exp(aₗ + Σₖ βₖ fₖ(l, x)).

A model gives a few statistics f, built from least-squares predictions. Here a and β are fitted.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.conditionals.design import Design, Fit, best_gains
from qpejax.numerics.linalg import einsum, matmul, ridge_solve
from qpejax.tracing import loops

STATISTICS = 4
_NEWTON_STEPS = 7
# A prediction that leaves its row out errs away from that row. Huge weights could exploit that.
_RIDGE = 0.05


class Tilts(NamedTuple):
    """A straight and a curved variant of a model."""

    statistics: Float[Array, "2 k l n"]
    costs: Float[Array, " 2"]
    outcomes: Float[Array, "2 n"]


class _Newton(NamedTuple):
    best: Float[Array, " p"]  # The β, then the a.
    move: Float[Array, " p"]
    objective: Float[Array, ""]
    gains: Float[Array, " n"]


def fit_tilts(design: Design, indicators: Float[Array, "l n"], tilts: Tilts) -> Fit:
    """`indicators` marks each row's level, and is zero outside the design's rows."""
    gains = jax.lax.map(lambda each: _gains(design, indicators, each), tilts.statistics)
    return Fit(
        best_gains(design, gains, tilts.costs)[0],
        tilts.outcomes,
        0 * design.count,
        jnp.array(False),
    )


def _gains(
    design: Design, indicators: Array, statistics: Float[Array, "k l n"]
) -> Float[Array, " n"]:
    shares, counted = design.mean(indicators), design.rows.astype(indicators.dtype)
    own = (statistics * indicators[None]).sum(1)
    totals = jnp.concatenate([own.sum(1), indicators.sum(1)])

    def step(_: int, state: _Newton) -> _Newton:
        trial = state.best + state.move
        tilt = (trial[:STATISTICS, None, None] * statistics).sum(0) + trial[STATISTICS:, None]
        tilt = tilt - jnp.where(shares > 0, tilt, -jnp.inf).max(0, keepdims=True)
        odds = jnp.where(shares > 0, shares * jnp.exp(jnp.minimum(tilt, 0)), 0)
        total = odds.sum(0)
        gains = counted * ((tilt * indicators).sum(0) - jnp.log(total))
        objective = gains.sum() - _RIDGE / 2 * (trial**2).sum()

        chances = odds * (counted / total)[None]
        weighted = statistics * chances[None]
        means = jnp.concatenate([weighted.sum(1), chances])
        mixed = weighted.sum(2)
        products = jnp.block(
            [
                [einsum("kln,jln->kj", weighted, statistics), mixed],
                [mixed.T, jnp.diag(chances.sum(1))],
            ]
        )
        curvature = products - matmul(means, means.T)
        # The second term outweighs the rounding in that difference.
        curvature = curvature + 1e-4 * jnp.diag(jnp.diagonal(products))
        move = ridge_solve(curvature, totals - means.sum(1) - _RIDGE * trial, _RIDGE)
        retreat = state._replace(move=state.move / 3)
        advance = _Newton(trial, move, objective, gains)
        return jax.tree.map(
            lambda a, b: jnp.where(objective >= state.objective, a, b), advance, retreat
        )

    zero = jnp.zeros_like(totals)
    start = _Newton(zero, zero, jnp.full((), -jnp.inf, zero.dtype), 0 * counted)
    return loops.fori_loop(0, _NEWTON_STEPS, step, start).gains
