"""Choose a small conditioning set from a Gram matrix, however many candidates there are."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core import loops
from qpejax.core.features import REDUNDANT, whitener
from qpejax.core.linalg import einsum


class _Selection(NamedTuple):
    """Covariances are those of residuals, given the columns chosen so far."""

    factor: Float[Array, "s k d k"]  # Their block rows of the Cholesky factor.
    blocks: Float[Array, "d k k"]  # Among each column's own features.
    cross: Float[Array, "d k t"]
    unexplained: Float[Array, " t"]
    free: Bool[Array, " d"]
    spare_rows: Float[Array, ""]  # Degrees of freedom.


def select_columns(
    covariance: Float[Array, "d k d k"],
    cross: Float[Array, "d k t"],
    candidates: Bool[Array, " d"],
    rows: Float[Array, ""],
    limit: int,
) -> tuple[Int[Array, " limit"], Bool[Array, " limit"]]:
    """Forward selection for t targets of variance 1, whose covariance with the features is `cross`.

    A column enters while it explains two standard deviations more than chance would. Returns the
    columns in order of entry, and which of those slots are in use.
    """
    width, count, targets = cross.shape

    def add(state: _Selection, slot: Array) -> tuple[_Selection, tuple[Array, Array]]:
        factor, blocks, cross, unexplained, free, spare_rows = state
        mixing = whitener(blocks, REDUNDANT)
        loadings = einsum("dkl,dkt->dlt", mixing, cross)
        rank = (mixing != 0).any(1).sum(1).astype(rows.dtype)
        explained = ((loadings**2).sum(1) / unexplained[None]).sum(1) * spare_rows
        z_values = (explained - rank * targets) / jnp.sqrt(2 * targets * jnp.maximum(rank, 1))
        # Half of the rows are kept back for the tests that follow.
        z_values = jnp.where(free & (spare_rows - rank > rows / 2), z_values, -jnp.inf)
        best = z_values.argmax()
        enters = z_values[best] > 2
        rest = covariance[:, :, best] - einsum("sldk,slm->dkm", factor, factor[:, :, best])
        step = einsum("dkm,ml->ldk", rest, jnp.where(enters, mixing[best], 0))
        gained = jnp.where(enters, loadings[best], 0)
        return _Selection(
            factor.at[slot].set(step),
            blocks - einsum("ldk,ldm->dkm", step, step),
            cross - einsum("ldk,lt->dkt", step, gained),
            jnp.maximum(unexplained - (gained**2).sum(0), REDUNDANT / 10),
            free.at[best].set(False) & enters,
            spare_rows - rank[best],
        ), (best, enters)

    columns = jnp.arange(width)
    start = _Selection(
        jnp.zeros((limit, count, width, count), rows.dtype),
        covariance[columns, :, columns],
        cross,
        jnp.ones(targets, rows.dtype),
        candidates,
        rows - 1,
    )
    return loops.scan(add, start, jnp.arange(limit))[1]
