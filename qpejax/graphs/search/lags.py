"""Lay series out as a table: each row holds one step and what came before it.

The columns are the d series at the lags 0, 1, …, then a moving average of each one's past, and
then the context. A table without lags has only the first and the last of these.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from qpejax.core import loops
from qpejax.core.compile import compiled
from qpejax.core.data import Data
from qpejax.core.inputs import MAX_COLUMNS
from qpejax.core.linalg import matmul
from qpejax.core.status import MIN_ROWS

# Of the moving average, for each step. It holds the memory that outlasts the lags, for which any
# other slow series would otherwise stand in.
_DECAY = 0.95
_ROWS_PER_LAG = 4


class Stacking(NamedTuple):
    """For each column of the stacked table."""

    source: np.ndarray  # The series or context column that it comes from.
    lag: np.ndarray  # −1 for a moving average or the context.
    is_average: np.ndarray


def stacked_width(series: int, lags: int) -> int:
    """Without the context."""
    return series * (lags + 2 if lags else 1)


def stacking_of(series: int, lags: int, context: int) -> Stacking:
    block, source = np.divmod(np.arange(stacked_width(series, lags), dtype=np.int32), series)
    return Stacking(
        source=np.append(source, np.arange(series, series + context, dtype=np.int32)),
        lag=np.pad(np.where(block > lags, -1, block), (0, context), constant_values=-1),
        is_average=np.pad(block > lags, (0, context)),
    )


def check_lags(lags: int, series: int, rows: int, steps: int, horizon: int = 0) -> None:
    """`rows` counts the steps that have their whole past, and `steps` the longest series."""
    needed = max(MIN_ROWS, _ROWS_PER_LAG * lags)
    if rows < needed:
        raise ValueError(
            f"`lags` is {lags}{f' and `horizon` is {horizon}' * bool(horizon)}, which is too many "
            f"for series of up to {steps:,} unbroken steps: {max(rows, 0):,} rows would be left, "
            f"and {needed:,} are needed"
        )
    if stacked_width(series, lags) > MAX_COLUMNS:
        raise ValueError(
            f"`lags` is {lags}, which is too many for {series} series: series × (lags + 2) may "
            f"be {MAX_COLUMNS:,}"
        )


@compiled
def stack(data: Data, series: int, lags: int) -> Data:
    """The first `series` columns of `data` are series. No lag reaches across a masked row."""
    own, context = np.s_[:, :series], np.s_[:, series:]
    unbroken = [data.mask]
    for _ in range(lags):
        unbroken.append(data.mask & _earlier(unbroken[-1], 1))
    known = data.observed[own] & data.mask[:, None]
    average, has_past = _moving_average(data.values[own], known, data.mask)
    values = [_earlier(data.values[own], lag) for lag in range(lags + 1)]
    observed = [_earlier(known, lag) & unbroken[lag][:, None] for lag in range(lags + 1)]
    source, lag, is_average = stacking_of(series, lags, len(data.columns) - series)
    was_set = data.intervened
    return Data(
        values=jnp.concatenate([*values, average, data.values[context]], axis=1),
        # Rows without their whole past are dropped, unless holes leave too few others.
        mask=jnp.where(2 * unbroken[-1].sum() >= data.mask.sum(), unbroken[-1], unbroken[1]),
        observed=jnp.concatenate([*observed, has_past, data.observed[context]], axis=1),
        intervened=None if was_set is None else was_set[:, source] & (lag == 0)[None],
        categorical=data.categorical[source],
        columns=data.columns[source] & ~(data.categorical[source] & is_average),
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
