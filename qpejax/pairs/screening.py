"""Whether a column is fit for an estimate of the QPE: its ties, and values that dwarf the rest.

The rule in `columns.outliers` would change the published scores of a few public pairs. This one
acts only on values that leave the others no room on a standardized grid.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.masks import keep_rows
from qpejax.core.status import Status, first_failure, flag
from qpejax.numerics.masked import masked_mean, row_count
from qpejax.numerics.standardize import are_copies, standardize_each
from qpejax.numerics.ties import has_heavy_ties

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
    return jax.vmap(_screen_column, (0, None, 0))(values, mask, statuses)


def screen_pair(x: Array, y: Array, mask: Array) -> tuple[Screened, Int[Array, ""]]:
    pair = screen(jnp.stack([x, y]), mask)
    return pair, pair_status(*(Screened(*column) for column in zip(*pair, strict=True)), mask)


def pair_status(a: Screened, b: Screened, mask: Array) -> Int[Array, ""]:
    copied = flag(are_copies(a.values, b.values, mask), Status.DUPLICATE_COLUMNS)
    return first_failure(a.status, b.status, copied)


def _screen_column(z: Float[Array, " n"], mask: Array, status: Array) -> Screened:
    bulk = mask & (jnp.abs(z) < _BULK)
    centre = masked_mean(z, bulk)
    variance = masked_mean((z - centre) ** 2, bulk)
    dwarfed = variance < _LEAST_BULK_SPREAD**2
    # Beside the extreme values, float32 must still have resolved the bulk.
    resolved = variance > (1000 * jnp.finfo(z.dtype).eps * centre) ** 2
    rescaled = keep_rows(z - centre, bulk) * jax.lax.rsqrt(jnp.where(resolved, variance, 1))
    values, kept = jnp.where(dwarfed, rescaled, z), jnp.where(dwarfed, bulk, mask)

    # The values that were dwarfed may dwarf others in turn.
    inner = jnp.where(jnp.abs(values) < _BULK, values, 0)
    squeezed = (inner**2).sum() < _LEAST_BULK_SPREAD**2 * row_count(kept, z)
    status = first_failure(
        status,
        flag(_has_two_values(z, mask), Status.TOO_FEW_VALUES),
        flag(dwarfed & (squeezed | ~resolved), Status.EXTREME_VALUES),
        flag(_has_two_values(values, kept), Status.TOO_FEW_VALUES),
    )
    return Screened(values, kept, has_heavy_ties(z, mask), status)


def _has_two_values(centred: Float[Array, " n"], mask: Array) -> Bool[Array, ""]:
    """Zero, which the other rows hold, lies within the range."""
    return (~mask | (centred == centred.min()) | (centred == centred.max())).all()
