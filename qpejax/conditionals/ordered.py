"""Ordered levels and small counts: an adjacent-category logit on a least-squares index."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.conditionals.design import Design
from qpejax.conditionals.regression import regress
from qpejax.conditionals.target import Target
from qpejax.conditionals.tilting import Tilts
from qpejax.numerics.linalg import matmul


def ordered_levels(design: Design, column: Target, indicators: Float[Array, "l n"]) -> Tilts:
    """With t a level's value and m its prediction, the tilts are t·m, t·m², t²·m and t²·spread.

    That family contains binomial and Poisson regressions, and comes close to an ordered probit.
    """
    outcome = design.centre(column.values[None])
    outcome = outcome * (design.mean(outcome**2) + 1e-12) ** -0.5
    value = design.mean(indicators * outcome) / (design.mean(indicators) + 1e-12)
    regression = regress(design, outcome)
    index, freedom = regression.fitted, regression.freedom
    # Only the curved variant has a spread, which is linear in the parents.
    sizes = design.project(jnp.abs(outcome - index[1]))
    spread = matmul(sizes * design.linear[None], design.white)
    spread, costs = jnp.stack([0 * spread, spread]), freedom.at[1].add(freedom[0])
    t = value[None]
    statistics = jnp.stack([t * index, t * index**2, t**2 * index, t**2 * spread], axis=1)
    return Tilts(statistics, costs, jnp.concatenate([outcome, 0 * outcome]))
