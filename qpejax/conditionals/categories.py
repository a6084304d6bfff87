"""Unordered levels: a multinomial logit on the least-squares prediction of each."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.conditionals.design import Design
from qpejax.conditionals.regression import regress
from qpejax.conditionals.target import Target
from qpejax.conditionals.tilting import Tilts

_LEAST_RATIO = 0.02  # Of a level's share. Least squares can predict a negative chance.
_GREATEST_RATIO = 20  # A rare level's ratio would otherwise outweigh all others.


def unordered_levels(design: Design, column: Target, indicators: Float[Array, "l n"]) -> Tilts:
    """The logits are a weighted sum of three functions of the prediction.

    Its logarithm is exact for categorical parents, and its ratio to the level's share is the
    linear discriminant for normal ones.
    """
    shares = design.mean(indicators)
    regression = regress(design, indicators)
    chance, freedom = regression.fitted, regression.freedom
    ratio = chance / (shares[None] + 1e-12)
    bounded = jnp.clip(ratio, -_GREATEST_RATIO, _GREATEST_RATIO)
    logarithm = jnp.log(jnp.maximum(ratio, _LEAST_RATIO))
    statistics = jnp.stack([logarithm, bounded - 1, chance - shares[None], 0 * chance], axis=1)
    costs = freedom * ((shares > 0).sum().astype(shares.dtype) - 1)
    # More parents are sought for the commonest level, and for a contrast among the others.
    outcomes = jnp.stack([indicators[0], indicators[1::2].sum(0) - indicators[2::2].sum(0)])
    return Tilts(statistics, costs, outcomes)
