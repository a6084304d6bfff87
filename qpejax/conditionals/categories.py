"""Unordered levels: a multinomial logit on the least-squares prediction of each."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.conditionals.design import Design
from qpejax.conditionals.kinds import Column
from qpejax.conditionals.regression import regress
from qpejax.conditionals.tilting import Tilts

_LEAST_RATIO = 0.02  # Of a level's share. Least squares can predict a negative chance.
_GREATEST_RATIO = 20  # A rare level's ratio would otherwise outweigh all others.


def multinomial(design: Design, column: Column, indicators: Float[Array, "l n"]) -> Tilts:
    """The logarithm recovers a table of frequencies, and the ratio a linear discriminant."""
    shares = design.mean(indicators)
    chance, freedom, *_ = regress(design, indicators)
    ratio = chance / (shares[None] + 1e-12)
    bounded = jnp.clip(ratio, -_GREATEST_RATIO, _GREATEST_RATIO)
    logarithm = jnp.log(jnp.maximum(ratio, _LEAST_RATIO))
    statistics = jnp.stack([logarithm, bounded - 1, chance - shares[None], 0 * chance], axis=1)
    costs = freedom * ((shares > 0).sum().astype(shares.dtype) - 1)
    # The commonest level, and the others in two groups.
    outcomes = jnp.stack([indicators[0], indicators[1::2].sum(0) - indicators[2::2].sum(0)])
    return Tilts(statistics, costs, outcomes)
