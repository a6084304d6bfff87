"""What an experiment says against an edge: a column that it leaves unchanged is not an effect.

The likelihood alone says little of this. Where a column is held at one value, a flexible model of
its cause can bend at that value, and so fit the rows in which the two have nothing in common.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core.linalg import matmul
from qpejax.core.status import MIN_ROWS
from qpejax.graphs.search.canonical import Arranged

_ENOUGH_ROWS = 3 * MIN_ROWS
_UNCHANGED = 12.0  # A χ² of two degrees of freedom exceeds this once in 400 times.
_MOST_NATS = 30.0  # The line is only a guess, so a much better fit must be able to overrule it.
_TINY = 1e-6  # Of a standardized column's variance.


class _Moments(NamedTuple):
    """`[i, j]` describes x = column i and y = column j, in some rows in which nature set y."""

    rows: Float[Array, "d d"]
    x: Float[Array, "d d"]
    xx: Float[Array, "d d"]
    xy: Float[Array, "d d"]
    y: Float[Array, "d d"]
    yy: Float[Array, "d d"]
    yyyy: Float[Array, "d d"]


def invariance_costs(table: Arranged) -> Float[Array, "d d"]:
    """The nats against i → j, if setting i changes neither the mean nor the spread of j.

    They are the Gaussian log-likelihood ratio, in the rows where i was set, of j's usual
    distribution against its usual regression on i. Without experiments they are zero.
    """
    was_set = table.present & ~table.observational
    untouched = table.present.any(0) & ~was_set.any(0)
    controls = table.observational & (untouched | (untouched.sum() < _ENOUGH_ROWS))[None]
    usual, held = _moments(table, controls), _moments(table, was_set)

    def squared_z(old: Array, old_square: Array, new: Array, new_square: Array) -> Array:
        noise = (old_square - old**2) / usual.rows + (new_square - new**2) / held.rows
        return (new - old) ** 2 / jnp.maximum(noise, _TINY)

    change = squared_z(usual.y, usual.yy, held.y, held.yy)
    change += squared_z(usual.yy, usual.yyyy, held.yy, held.yyyy)
    slope = (usual.xy - usual.x * usual.y) / jnp.maximum(usual.xx - usual.x**2, _TINY)

    def loss(slope: Array) -> Array:
        intercept = usual.y - slope * usual.x
        variance = jnp.maximum(_mean_square(usual, intercept, slope), _TINY)
        return held.rows * (jnp.log(variance) + _mean_square(held, intercept, slope) / variance) / 2

    tested = (jnp.minimum(usual.rows, held.rows) >= _ENOUGH_ROWS) & (change < _UNCHANGED)
    return jnp.where(tested, jnp.clip(loss(slope) - loss(0 * slope), 0, _MOST_NATS), 0)


def _moments(table: Arranged, rows: Bool[Array, "d n"]) -> _Moments:
    """`rows[i]` are the rows in which column i is the x."""
    values, width = table.values, len(rows)
    xs = jnp.concatenate([jnp.where(rows, values**k, 0) for k in (0, 1, 2)])
    ys = jnp.concatenate([jnp.where(table.observational, values**k, 0) for k in (0, 1, 2, 4)])
    sums = matmul(xs, ys.T).reshape(3, width, 4, width)
    count = jnp.maximum(sums[0, :, 0], 1)
    powers = (1, 0), (2, 0), (1, 1), (0, 1), (0, 2), (0, 3)
    return _Moments(count, *(sums[x, :, y] / count for x, y in powers))


def _mean_square(of: _Moments, intercept: Array, slope: Array) -> Float[Array, "d d"]:
    """The mean of (y − intercept − slope · x)²."""
    about_zero = of.yy - 2 * slope * of.xy + slope**2 * of.xx
    return about_zero - 2 * intercept * (of.y - slope * of.x) + intercept**2
