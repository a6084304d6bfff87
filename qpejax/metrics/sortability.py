"""How much of the causal order a data set gives away to a trivial sort."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from qpejax.core import loops
from qpejax.core.centring import offset_of, shifted
from qpejax.core.inputs import Mask, as_mask, as_numeric, as_table, float_type
from qpejax.core.linalg import matmul, ridge_solve
from qpejax.core.masked import masked_variance, row_count
from qpejax.core.standardize import standardize
from qpejax.metrics.inputs import as_adjacency


def var_sortability(
    data: Float[ArrayLike, "n d"], truth: Bool[ArrayLike, "d d"], *, mask: Mask = None
) -> Float[Array, ""]:
    """The share of directed paths i → … → j with Var[xᵢ] < Var[xⱼ] (Reisach et al. 2021).

    Two columns count once for each length of path that joins them, and a tie within rounding
    counts half. At 1, sorting by variance gives a causal order. At 0.5 it tells nothing.

    Args:
        data: Shape (n, d), in its own units.
        truth: Shape (d, d). `[i, j]` is nonzero for an edge i → j.
        mask: The rows that count, of shape (n,).

    Returns:
        A scalar. NaN if the graph has no edges or the data are not finite.

    >>> float(var_sortability([[1.0, 2.0], [-1.0, -3.0]], [[0, 1], [0, 0]]))
    1.0
    """
    table = as_numeric("data", data, 2)
    counts, edges = as_mask(mask, len(table)), as_adjacency("truth", truth, table.shape[1])
    return _by_variance(shifted(table, offset_of(table, counts), float_type(table)), edges, counts)


def r2_sortability(
    data: Float[ArrayLike, "n d"], truth: Bool[ArrayLike, "d d"], *, mask: Mask = None
) -> Float[Array, ""]:
    """The share of directed paths i → … → j with R²ᵢ < R²ⱼ (Reisach et al. 2023).

    R²ᵢ is that of the linear regression of column i on all others, so units are irrelevant.
    Arguments and counting are those of `var_sortability`. The result is also NaN for data that
    the estimators refuse, and when the columns are no fewer than the rows.

    >>> import numpy as np
    >>> data = np.random.default_rng(0).normal(size=(500, 3))
    >>> data[:, 2] += data[:, 0] + data[:, 1]
    >>> float(r2_sortability(data, [[0, 0, 1], [0, 0, 1], [0, 0, 0]]))
    1.0
    """
    table, counts = as_table(data, mask)
    return _by_r2(table, as_adjacency("truth", truth, table.shape[1]), counts)


@jax.jit
def _by_variance(data: Array, truth: Array, mask: Array) -> Float[Array, ""]:
    return jnp.where(mask.sum() > 1, _rising_share(masked_variance(data, mask), truth), jnp.nan)


@jax.jit
def _by_r2(data: Array, truth: Array, mask: Array) -> Float[Array, ""]:
    values, _, _, status = standardize(data, mask)
    correlation = matmul(values.T, values) / row_count(mask, values)
    # The inverse's diagonal is 1 / (1 − R²): the same order, without crowding near R² = 1.
    inflation = ridge_solve(correlation, jnp.eye(len(truth), dtype=data.dtype), 0).diagonal()
    usable = (status == 0) & (mask.sum() > len(truth))
    return jnp.where(usable, _rising_share(inflation, truth), jnp.nan)


def _rising_share(statistic: Float[Array, " d"], truth: Bool[Array, "d d"]) -> Float[Array, ""]:
    edges = truth.astype(statistic.dtype)

    def lengthen(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        length, joined, lengths = state
        return length + 1, jnp.minimum(matmul(joined, edges), 1), lengths + joined

    _, _, lengths = loops.while_loop(
        lambda state: (state[0] < len(edges)) & state[1].any(),
        lengthen,
        (jnp.array(1), edges, jnp.zeros_like(edges)),
    )
    rise = statistic[None] - statistic[:, None]
    tied = jnp.abs(rise) <= 100 * jnp.finfo(rise.dtype).eps * statistic[None]
    credit = jnp.where(tied, 0.5, (rise > 0).astype(rise.dtype))
    rate = (lengths * credit).sum() / lengths.sum()
    return jnp.where(jnp.isfinite(statistic).all(), rate, jnp.nan)
