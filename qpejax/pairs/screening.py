"""Whether a column is fit for an estimate of the QPE: its ties, and values that dwarf the rest.

The rule in `columns.outliers` would change the published scores of a few public pairs. This one
acts only on values that leave the others no room on a standardized grid.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.masked import masked_mean, row_count
from qpejax.core.masks import keep_rows
from qpejax.core.standardize import are_copies, standardize_each
from qpejax.core.status import Status, first_failure, flag
from qpejax.core.ties import has_heavy_ties

_BULK = 3.0  # In standard deviations. By Chebyshev's inequality, it holds 8 rows in 9 at least.
# Of the column's standard deviation. A narrower bulk lies within one kernel bandwidth at 1,000
# rows. The heaviest tail among the public pairs leaves 0.25, so their published scores stand.
_LEAST_BULK_SPREAD = 0.2


class Screened(NamedTuple):
    """One column, or several along a leading axis."""

    values: Float[Array, "... n"]  # Standardized over the rows that are kept, and else zero.
    kept: Bool[Array, "... n"]  # The rows that count, but for values that dwarf the rest.
    tied: Bool[Array, "..."]
    status: Int[Array, "..."]


def screen(columns: Float[Array, "d n"], mask: Bool[Array, " n"]) -> Screened:
    values, statuses = standardize_each(columns, mask)
    return jax.vmap(_screen_column, (0, 0, None, 0))(columns, values, mask, statuses)


def screen_pair(x: Array, y: Array, mask: Array) -> tuple[Screened, Int[Array, ""]]:
    pair = screen(jnp.stack([x, y]), mask)
    first, second = (Screened(*column) for column in zip(*pair, strict=True))
    return pair, pair_status(first, second, mask)


def pair_status(a: Screened, b: Screened, mask: Array) -> Int[Array, ""]:
    copied = flag(are_copies(a.values, b.values, mask), Status.DUPLICATE_COLUMNS)
    return first_failure(a.status, b.status, copied)


def _screen_column(recorded: Array, z: Float[Array, " n"], mask: Array, status: Array) -> Screened:
    bulk = mask & (jnp.abs(z) < _BULK)
    centre = masked_mean(z, bulk)
    variance = masked_mean((z - centre) ** 2, bulk)
    dwarfed = variance < _LEAST_BULK_SPREAD**2
    # Beside the extreme values, float32 must still have resolved the bulk.
    trimmed = dwarfed & (variance > (1000 * jnp.finfo(z.dtype).eps * centre) ** 2)
    kept = jnp.where(trimmed, bulk, mask)
    scale = jnp.sqrt(jnp.where(trimmed, variance, 1))
    values = keep_rows(z - jnp.where(trimmed, centre, 0), kept) / scale

    low, high = (
        recorded.min(where=kept, initial=jnp.inf),
        recorded.max(where=kept, initial=-jnp.inf),
    )
    two_valued = (~kept | (recorded == low) | (recorded == high)).all()
    # The values that were dwarfed may dwarf others in turn.
    squares = (jnp.where(jnp.abs(values) < _BULK, values, 0) ** 2).sum()
    squeezed = squares < _LEAST_BULK_SPREAD**2 * row_count(bulk, z)
    status = first_failure(
        status,
        flag(two_valued, Status.TOO_FEW_VALUES),
        flag(jnp.where(trimmed, squeezed, dwarfed), Status.EXTREME_VALUES),
    )
    return Screened(values, kept, has_heavy_ties(z, mask), status)
