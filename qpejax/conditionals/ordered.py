"""Ordered levels and small counts: odds between neighbouring levels that follow one index."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.conditionals.design import Design, residuals
from qpejax.conditionals.kinds import Column
from qpejax.conditionals.tilting import Tilts


def adjacent_odds(design: Design, column: Column, indicators: Float[Array, "l n"]) -> Tilts:
    """With t a level's value and m its prediction, the tilts are t·m, t·m², t²·m and t²·spread.

    That holds a binomial or a Poisson regression, and comes close to a rounded normal one.
    """
    outcome = design.centre(column.values[None])
    outcome = outcome * (design.mean(outcome**2) + 1e-12) ** -0.5
    value = design.mean(indicators * outcome) / (design.mean(indicators) + 1e-12)
    errors = residuals(design, outcome)
    index = (outcome - jnp.concatenate(errors))[:, None]
    size = design.centre(jnp.abs(errors.curved))
    spread = size - residuals(design, size).curved
    spread = jnp.stack([0 * spread, spread])  # The straight variant has a constant spread.
    t = value[None]
    statistics = jnp.stack([t * index, t * index**2, t**2 * index, t**2 * spread], axis=1)
    costs = jnp.stack([design.linear.sum(), 0 * design.count])
    return Tilts(statistics, costs, jnp.concatenate([outcome, 0 * outcome]))
