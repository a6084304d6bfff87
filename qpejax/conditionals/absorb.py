"""Fixed effects: absorb an intercept for each level of any number of groupings.

Rows are then compared only within a level, such as a site, a firm or a year, so that the levels
confound nothing. Every loop here is over the groupings in use, and does not run if there is none.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core import loops
from qpejax.core.linalg import matmul
from qpejax.core.status import MAX_CAUSE_LEVELS

_MOST_SWEEPS = 300  # Of alternating projections. A balanced panel needs one.
_CONVERGED = 1e-11  # The share of the sum of squares that the last sweep may have moved.


class Groupings(NamedTuple):
    codes: Int[Array, "g n"]  # Each is below n, or at most `MAX_CAUSE_LEVELS`.
    used: Bool[Array, " g"]

    def none(self) -> "Groupings":
        return self._replace(used=jnp.zeros_like(self.used))


class Anova(NamedTuple):
    """A one-way analysis of variance of centred values."""

    levels: Float[Array, ""]
    between: Float[Array, " t"]  # Mean squares.
    within: Float[Array, " t"]

    @property
    def z_scores(self) -> Float[Array, " t"]:
        """Of the F test that the levels differ."""
        return (self.between / (self.within + 1e-12) - 1) * jnp.sqrt(self.levels / 2)


class _Sweeps(NamedTuple):
    left: Float[Array, "t n"]
    done: Int[Array, ""]
    moving: Bool[Array, ""]


def absorb(
    values: Float[Array, "t n"],
    weights: Float[Array, " n"],
    groupings: Groupings,
    *,
    shrink: bool = False,
    surplus: Float[Array, " n"] | None = None,
) -> Float[Array, "t n"]:
    """The residuals of a weighted regression on a constant and the levels of each grouping.

    A row without weight gets the residual of that fit too. With `shrink`, the weights must be
    equal or zero. Each intercept is then predicted from the level's other rows, as a random
    effect, so that it overfits nothing. A `surplus` is added to each row's weighted value.
    """
    extra = jnp.zeros_like(weights) if surplus is None else surplus
    centred = values - ((matmul(values, weights) + extra.sum()) / (weights.sum() + 1e-30))[:, None]

    def subtract(grouping: Array, left: Array) -> Array:
        codes = groupings.codes[grouping]
        if shrink:
            return left - _shrunken_intercepts(codes, weights > 0, left)
        totals = level_sums(codes, left * weights[None] + extra[None])
        return left - totals / _level_weights(codes, weights)[None]

    if shrink:
        return loops.for_each(groupings.used, subtract, centred)
    tolerance = _CONVERGED * matmul(centred**2, weights)

    def sweep(state: _Sweeps) -> _Sweeps:
        left = loops.for_each(groupings.used, subtract, state.left)
        moved = (matmul((left - state.left) ** 2, weights) > tolerance).any()
        again = moved & (groupings.used.sum() > 1) & (state.done < _MOST_SWEEPS)
        return _Sweeps(left, state.done + 1, again)

    start = _Sweeps(centred, jnp.int32(1), groupings.used.any())
    return loops.while_loop(lambda state: state.moving, sweep, start).left


def leverage(weights: Float[Array, " n"], groupings: Groupings) -> Float[Array, " n"]:
    """Each row's share in the intercepts of its own levels."""

    def add(grouping: Array, total: Array) -> Array:
        return total + weights / _level_weights(groupings.codes[grouping], weights)

    return loops.for_each(groupings.used, add, jnp.zeros_like(weights))


def anova(codes: Int[Array, " n"], rows: Bool[Array, " n"], values: Float[Array, "t n"]) -> Anova:
    counted = rows.astype(values.dtype)
    sizes, values = _level_weights(codes, counted), values * counted[None]
    levels = (counted / sizes).sum()
    explained = matmul(level_sums(codes, values) * values, 1 / sizes)
    left = jnp.maximum((values**2).sum(1) - explained, 0)
    return Anova(
        levels,
        between=explained / jnp.maximum(levels - 1, 1),
        within=left / jnp.maximum(counted.sum() - levels, 1),
    )


def level_sums(codes: Int[Array, " n"], values: Float[Array, "t n"]) -> Float[Array, "t n"]:
    """For each row, the sum over its level."""
    return jax.ops.segment_sum(values.T, codes, max(len(codes), MAX_CAUSE_LEVELS + 1))[codes].T


def as_codes(labels: Array) -> Int[Array, " n"]:
    """A number below n for each label. NaN is a label too."""
    return jnp.searchsorted(jnp.sort(labels), labels).astype(jnp.int32)


def _level_weights(codes: Array, weights: Array) -> Float[Array, " n"]:
    totals = level_sums(codes, weights[None])[0]
    return jnp.where(totals > 0, totals, 1)


def _shrunken_intercepts(codes: Array, rows: Array, values: Array) -> Float[Array, "t n"]:
    """The best linear prediction of each centred value from the rest of its level."""
    counted, split = rows.astype(values.dtype), anova(codes, rows, values)
    # The variance of the intercepts, by the method of moments.
    variance = (split.between - split.within) * split.levels / jnp.maximum(counted.sum(), 1)
    # The last term keeps a level of one row from dividing by zero.
    shrinkage = split.within / jnp.maximum(variance, 1e-12) + 1e-3
    own = values * counted[None]
    others = (_level_weights(codes, counted) - 1)[None] + shrinkage[:, None]
    return jnp.where(variance[:, None] > 0, (level_sums(codes, own) - own) / others, 0)
