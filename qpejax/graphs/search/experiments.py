"""Pooled experiments: the runs that they come in, and what they say against an edge."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.absorb import as_codes
from qpejax.core.compile import compiled
from qpejax.core.data import Data
from qpejax.core.hashing import scramble
from qpejax.core.linalg import matmul
from qpejax.core.status import MAX_CAUSE_LEVELS, MIN_ROWS
from qpejax.graphs.search.canonical import Canonical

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


@compiled
def with_runs(data: Data) -> Data:
    """With a last column for each row's run, which is its pattern of interventions.

    Sensors drift between runs, so a run may shift any column. A column that is constant in every
    run tells no runs apart: the shift is all the evidence that its effects can have.
    """
    assert data.intervened is not None
    seen = data.observed & data.mask[:, None] & data.columns[None]
    was_set = data.intervened & seen
    runs = _patterns(was_set & _varies_within_runs(data.values, seen, was_set)[None])
    count = (jax.ops.segment_sum(data.mask.astype(jnp.int32), runs, len(runs)) > 0).sum()

    def appended(cells: Array, column: Any) -> Array:
        return jnp.column_stack([cells, jnp.broadcast_to(column, runs.shape).astype(cells.dtype)])

    return data._replace(
        values=appended(data.values, runs),
        observed=appended(data.observed, True),
        intervened=appended(data.intervened, False),
        categorical=jnp.append(data.categorical, True),
        columns=jnp.append(data.columns, (count > 1) & (count <= MAX_CAUSE_LEVELS)),
    )


def set_within_runs(table: Canonical) -> Bool[Array, " d"]:
    was_set = table.present & ~table.observational
    return was_set.any(1) & _varies_within_runs(table.values.T, table.present.T, was_set.T)


def _varies_within_runs(values: Float[Array, "n d"], seen: Array, was_set: Array) -> Array:
    runs = _patterns(was_set)
    highest = jax.ops.segment_max(jnp.where(seen, values, -jnp.inf), runs, len(runs))
    return (seen & (values < highest[runs])).any(0)


def _patterns(flags: Bool[Array, "n d"]) -> Int[Array, " n"]:
    """A code for each distinct row."""
    marks = scramble(jnp.arange(1, flags.shape[1] + 1))
    return as_codes(jnp.where(flags, marks[None], 0).sum(1, dtype=marks.dtype))


def invariance_costs(table: Canonical) -> Float[Array, "d d"]:
    """The nats against i → j, if setting i changes neither the mean nor the spread of j.

    They are the Gaussian log-likelihood ratio, in the rows where i was set, of j's usual
    distribution against its usual regression on i. Without experiments they are zero. The
    score alone says little of this: where i is held at one value, a flexible model of j can bend
    at that value, and so fit the rows in which the two have nothing in common.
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


def _moments(table: Canonical, rows: Bool[Array, "d n"]) -> _Moments:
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
