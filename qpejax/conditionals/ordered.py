"""Ordered levels and small counts: odds between neighbouring levels that follow one index."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.conditionals.design import Design
from qpejax.conditionals.kinds import Column
from qpejax.conditionals.regression import regress
from qpejax.conditionals.tilting import Tilts
from qpejax.numerics.linalg import matmul


def adjacent_odds(design: Design, column: Column, indicators: Float[Array, "l n"]) -> Tilts:
    """With t a level's value and m its prediction, the tilts are t·m, t·m², t²·m and t²·spread.

    That holds a binomial or a Poisson regression, and comes close to a rounded normal one.
    """
    outcome = design.centre(column.values[None])
    outcome = outcome * (design.mean(outcome**2) + 1e-12) ** -0.5
    value = design.mean(indicators * outcome) / (design.mean(indicators) + 1e-12)
    index, freedom, *_ = regress(design, outcome)
    # Only the curved variant has a spread, which is linear in the parents.
    sizes = design.project(jnp.abs(outcome - index[1]))
    spread = matmul(sizes * design.linear[None], design.white)
    spread, costs = jnp.stack([0 * spread, spread]), freedom.at[1].add(freedom[0])
    t = value[None]
    statistics = jnp.stack([t * index, t * index**2, t**2 * index, t**2 * spread], axis=1)
    return Tilts(statistics, costs, jnp.concatenate([outcome, 0 * outcome]))
