"""A parent with too many levels for contrasts, such as a site: an intercept for each level.

The other parents are compared only within a level, as with fixed effects, so that the levels
confound nothing. The intercepts are shrunken and leave each row out, so that they overfit nothing.
Every loop here is over such parents, and does not run if there is none.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core import loops
from qpejax.core.linalg import matmul
from qpejax.core.status import MAX_CAUSE_LEVELS

_LEAST_SHRINKAGE = 1e-3  # In rows. A level of one row would otherwise divide by zero.


class Groupings(NamedTuple):
    codes: Int[Array, "d n"]
    used: Bool[Array, " d"]


class _Anova(NamedTuple):
    """A one-way analysis of variance of centred values."""

    sizes: Float[Array, "1 n"]  # Of each row's level.
    sums: Float[Array, "t n"]  # Over each row's level.
    levels: Float[Array, ""]
    between: Float[Array, "t 1"]  # Mean squares.
    within: Float[Array, "t 1"]


def centre_within(
    groupings: Groupings, rows: Bool[Array, " n"], values: Float[Array, "t n"]
) -> Float[Array, "t n"]:
    """The values less the means of their levels."""

    def centre(column: Array, left: Array) -> Array:
        anova = _anova(groupings.codes[column], rows, left)
        return left - anova.sums / jnp.maximum(anova.sizes, 1)

    return for_each(groupings.used, centre, values)


def without_intercepts(
    groupings: Groupings, rows: Bool[Array, " n"], residuals: Float[Array, "t n"]
) -> Float[Array, "t n"]:
    """Centred residuals, less the best linear prediction of each from the rest of its level."""

    def subtract(column: Array, left: Array) -> Array:
        anova = _anova(groupings.codes[column], rows, left)
        # The variance of the intercepts, by the method of moments.
        variance = (anova.between - anova.within) * anova.levels / rows.sum().astype(left.dtype)
        shrinkage = anova.within / jnp.maximum(variance, 1e-12) + _LEAST_SHRINKAGE
        predicted = (anova.sums - left) / (jnp.maximum(anova.sizes - 1, 0) + shrinkage)
        return left - jnp.where(variance > 0, predicted, 0)

    return for_each(groupings.used, subtract, residuals)


def intercept_z_scores(
    groupings: Groupings, rows: Bool[Array, " n"], signal: Float[Array, " n"], others: Array
) -> Float[Array, " d"]:
    """`others`, with the z-score of an F test of the centred `signal` for each grouping."""

    def test(column: Array, scores: Array) -> Array:
        anova = _anova(groupings.codes[column], rows, signal[None])
        ratio = (anova.between / (anova.within + 1e-12))[0, 0]
        here = jnp.arange(len(scores), dtype=column.dtype) == column
        return jnp.where(here, (ratio - 1) * jnp.sqrt(anova.levels / 2), scores)

    return for_each(groupings.used, test, others)


def for_each(used: Array, step: Callable[[Array, Array], Array], start: Array) -> Array:
    """Apply `step(column, state)` for each column that is `used`."""
    turns = jnp.cumsum(used, dtype=jnp.int32)

    def take_turn(turn: Array, state: Array) -> Array:
        return step((turns > turn).argmax().astype(jnp.int32), state)

    return loops.fori_loop(jnp.int32(0), turns[-1], take_turn, start)


def _anova(codes: Array, rows: Array, values: Float[Array, "t n"]) -> _Anova:
    members = jax.nn.one_hot(jnp.where(rows, codes, -1), MAX_CAUSE_LEVELS, dtype=values.dtype)
    sizes, sums = members.sum(0)[None], matmul(values, members)
    levels = (sizes > 0).sum().astype(values.dtype)
    explained = (sums**2 / jnp.maximum(sizes, 1)).sum(1, keepdims=True)
    left = jnp.maximum((values**2).sum(1, keepdims=True) - explained, 0)
    by_row = matmul(jnp.concatenate([sizes, sums]), members.T)
    between = explained / jnp.maximum(levels - 1, 1)
    return _Anova(
        by_row[:1], by_row[1:], levels, between, left / jnp.maximum(sizes.sum() - levels, 1)
    )
