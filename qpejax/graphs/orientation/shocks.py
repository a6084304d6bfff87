"""The direction of a link within one step, from the tails of the two series' shocks.

In a linear model, the effect is nearer to Gaussian than the cause. Hyvärinen and Smith
(2013) approximate the likelihood ratio of x → y by ρ·E[x·tanh(y) − tanh(x)·y], which needs far
fewer rows than a fitted density does. Its sign turns for noise with short tails.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.conditionals.column_model import Table
from qpejax.core.linalg import matmul
from qpejax.core.masked import masked_mean
from qpejax.graphs.search.rules import Rules

_SCALE = 2.0  # Standard errors, at which the term levels off.
_TINY = 1e-9


def shock_asymmetry(table: Table, rules: Rules) -> Float[Array, "d d"]:
    """From −1 to 1, and positive where it favours i → j.

    A shock is what the previous step leaves open.
    """
    before = (rules.same_series & (rules.lag == 1)[None]).argmax(1)
    known = table.present & table.present[before] & ~table.predictors.categorical[:, None]
    present, previous = (
        _standardized(each, known) for each in (table.values, table.values[before])
    )
    memory = _mean(present * previous, known)
    shocks = _standardized(present - memory * previous, known)
    squashed = jnp.tanh(shocks)

    products, squares = matmul(shocks, squashed.T), matmul(shocks**2, squashed.T**2)
    both = shocks * squashed
    variance = squares + squares.T - 2 * matmul(both, both.T)
    z = (products - products.T) / jnp.sqrt(jnp.maximum(variance, 0) + _TINY)
    # By Stein's lemma this is zero for a Gaussian, and it is positive for long tails.
    tails = _mean(1 - squashed**2 - both, known)
    return jnp.tanh(z / _SCALE) * jnp.sign(matmul(shocks, shocks.T) * (tails + tails.T))


def _mean(values: Array, known: Array) -> Float[Array, "d 1"]:
    return jax.vmap(masked_mean)(values, known)[:, None]


def _standardized(values: Array, known: Array) -> Float[Array, "d n"]:
    centred = jnp.where(known, values - _mean(values, known), 0)
    return centred / jnp.sqrt(_mean(centred**2, known) + _TINY)
