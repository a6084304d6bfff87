"""Lay series out as a table: each row holds one step and what came before it.

The columns are the d series at the lags 0, 1, …, then a moving average of each one's past, and
then the context.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from qpejax.core import loops
from qpejax.core.compile import compiled
from qpejax.core.data import Cells
from qpejax.core.linalg import matmul
from qpejax.graphs.prior import Prior

# Of the moving average, for each step. It holds the memory that outlasts the lags, for which any
# other slow series would otherwise stand in.
_DECAY = 0.95


class Stacking(NamedTuple):
    """For each column of the stacked table. They are known at trace time."""

    source: np.ndarray  # The series or context column that it comes from.
    lag: np.ndarray  # −1 for a moving average or the context.
    is_average: np.ndarray


def stacking_of(series: int, context: int, lags: int) -> Stacking:
    source = np.append(np.tile(np.arange(series), lags + 2), series + np.arange(context))
    block = np.append(np.repeat(np.arange(lags + 2), series), np.full(context, -1))
    return Stacking(source, np.where(block > lags, -1, block), block > lags)


@compiled
def stack(cells: Cells, series: int, lags: int) -> Cells:
    """The first `series` columns of `cells` are series. No lag reaches across a masked row."""
    own, context = np.s_[:, :series], np.s_[:, series:]
    unbroken = [cells.mask]
    for _ in range(lags):
        unbroken.append(cells.mask & _earlier(unbroken[-1], 1))
    known = cells.observed[own] & cells.mask[:, None]
    # Rows without their whole past are dropped, unless holes leave too few others.
    mask = jnp.where(2 * unbroken[-1].sum() >= cells.mask.sum(), unbroken[-1], unbroken[1])
    average, has_past = _moving_average(cells.values[own], known, cells.mask)
    values = [_earlier(cells.values[own], lag) for lag in range(lags + 1)]
    observed = [_earlier(known, lag) & unbroken[lag][:, None] for lag in range(lags + 1)]
    layout = stacking_of(series, cells.values.shape[1] - series, lags)
    categorical = cells.categorical[layout.source]
    return Cells(
        values=jnp.concatenate([*values, average, cells.values[context]], axis=1),
        mask=mask,
        columns=cells.columns[layout.source] & ~(categorical & layout.is_average),
        observed=jnp.concatenate([*observed, has_past, cells.observed[context]], axis=1),
        intervened=cells.intervened[:, layout.source] & (layout.lag == 0)[None],
        categorical=categorical,
    )


def _earlier(array: Array, lag: int) -> Array:
    return jnp.pad(array, [(lag, 0)] + [(0, 0)] * (array.ndim - 1))[: len(array)]


def _moving_average(
    values: Float[Array, "t d"], known: Bool[Array, "t d"], mask: Bool[Array, " t"]
) -> tuple[Float[Array, "t d"], Bool[Array, "t d"]]:
    """Of the values before each step, and whether there are any. A masked row starts it anew."""
    counted = known.astype(values.dtype)
    values = jnp.where(known, values, 0)
    centre = matmul(jnp.ones(len(values), values.dtype), values) / jnp.maximum(counted.sum(0), 1)

    def step(sums: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        return jnp.where(row[1], _DECAY * sums + row[0], 0), sums

    rows = jnp.stack([(values - centre[None]) * counted, counted], axis=1)
    sums = loops.scan(step, jnp.zeros_like(rows[0]), (rows, mask))[1]
    return sums[:, 0] / jnp.maximum(sums[:, 1], 1e-6), sums[:, 1] > 0


def stacked_prior(prior: Prior, at_lags: Bool[Array, "d d"], layout: Stacking) -> Prior:
    """Only the present has causes. `prior` holds within it, and `at_lags` allows lagged links."""
    series, present = len(at_lags), layout.lag == 0
    extra = len(present) - series

    def within_step(matrix: Array) -> Array:
        return jnp.pad(matrix, (0, extra))

    itself = layout.source[:, None] == np.arange(series)[None]
    lagged = at_lags[np.minimum(layout.source, series - 1)] | itself
    allowed = jnp.where((layout.lag > 0)[:, None], lagged, itself | ~layout.is_average[:, None])
    forbidden = ~jnp.pad(allowed, ((0, 0), (0, extra))) | within_step(prior.forbidden)
    precedes = within_step(prior.precedes) | (~present[:, None] & present[None])
    return Prior(within_step(prior.required), forbidden, precedes)
