"""Bring a table to one form, whatever its units, signs, category codes and order of rows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.columns.outliers import without_outliers
from qpejax.core.masks import keep_rows
from qpejax.core.status import MAX_LEVELS, MIN_ROWS, Status, first_failure, flag
from qpejax.graphs.cells import Cells
from qpejax.numerics.linalg import matmul
from qpejax.numerics.masked import evenly_spaced, masked_mean, row_count
from qpejax.numerics.standardize import standardize
from qpejax.tracing import loops
from qpejax.tracing.compile import compiled


class Arranged(NamedTuple):
    """Standardized columns, zero where a cell has no value. Outliers count as gaps."""

    values: Float[Array, "d n"]
    present: Bool[Array, "d n"]
    observational: Bool[Array, "d n"]  # Present, and not set by an experiment.
    categorical: Bool[Array, " d"]
    columns: Bool[Array, " d"]


class Arrangement(NamedTuple):
    whole: Arranged
    sample: Arranged  # At most `max_rows` rows, in an order that depends on their values alone.
    status: Int[Array, ""]


class _Tidy(NamedTuple):
    values: Float[Array, " n"]  # Standardized.
    present: Bool[Array, " n"]
    level: Int[Array, " n"]
    rarity: Float[Array, " n"]  # How unusual each cell is, in a way that no sign or code changes.
    status: Int[Array, ""]


@compiled
def arrange(cells: Cells, max_rows: int) -> Arrangement:
    categorical = cells.categorical & cells.columns
    observed = cells.observed.T & cells.mask[None] & cells.columns[:, None]
    tidy = jax.lax.map(lambda c: _tidy(*c), (cells.values.T, observed, categorical))
    rarity = jnp.log1p(tidy.rarity.sum(0))
    values, leans = jax.lax.map(lambda c: _orient(c[0], c[1], rarity), (tidy, categorical))
    observational = tidy.present & ~cells.intervened.T
    whole = Arranged(values, tidy.present, observational, categorical, cells.columns)

    set_cells = (observational != tidy.present).sum(0).astype(values.dtype)
    keys = (jnp.where(tidy.present, values + leans[:, None], 0) ** 2).sum(0) + rarity * set_cells
    sample = _thinned(whole, keys, max_rows)

    failures = jnp.where(cells.columns, tidy.status, 0)
    status = first_failure(
        flag(cells.mask.sum() < MIN_ROWS, Status.TOO_FEW_ROWS),
        failures[jnp.argmax(failures != 0)],
        flag((cells.columns & (observational.sum(1) < MIN_ROWS)).any(), Status.ALWAYS_SET),
    )
    return Arrangement(whole, sample, status)


def _thinned(whole: Arranged, keys: Float[Array, " n"], max_rows: int) -> Arranged:
    rows, real = evenly_spaced(keys, whole.present.any(0), max_rows)
    return whole._replace(
        values=jnp.where(real[None], whole.values[:, rows], 0),
        present=real[None] & whole.present[:, rows],
        observational=real[None] & whole.observational[:, rows],
    )


def _tidy(raw: Array, observed: Array, categorical: Array) -> _Tidy:
    finite = observed & jnp.isfinite(raw)
    present = jnp.where(categorical, finite, without_outliers(raw, finite))
    values, _, _, scale_status = standardize(raw[:, None], present)
    level, share = _levels(raw, finite & categorical)
    status = first_failure(
        flag(observed.sum() < MIN_ROWS, Status.EMPTY_COLUMN),
        flag((observed & ~finite).any(), Status.NON_FINITE),
        flag(categorical & (finite & (raw != jnp.round(raw))).any(), Status.INVALID_CODES),
        flag(categorical & (finite & (level == MAX_LEVELS)).any(), Status.TOO_MANY_CATEGORIES),
        scale_status,
    )
    rarity = keep_rows(jnp.where(categorical, -jnp.log(share), values[:, 0] ** 2), present)
    return _Tidy(values[:, 0], present, level, rarity, status)


def _levels(raw: Array, present: Array) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
    """Each row's place among the codes, or `MAX_LEVELS` past them, and the share of its level."""

    def number(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        level, share = state
        left = present & (level == MAX_LEVELS)
        here = left & (raw == raw.min(where=left, initial=jnp.inf))
        frequency = here.sum().astype(raw.dtype) / row_count(present, raw)
        return jnp.where(here, index, level), jnp.where(here, frequency, share)

    start = jnp.full(len(raw), MAX_LEVELS, jnp.int32), jnp.ones_like(raw)
    return loops.fori_loop(
        jnp.int32(0), jnp.where(present.any(), jnp.int32(MAX_LEVELS), 0), number, start
    )


def _orient(tidy: _Tidy, categorical: Array, rarity: Array) -> tuple[Array, Array]:
    """Number levels from the commonest, or turn a column's long tail up. Also gives its lean."""
    values = loops.switch(categorical, (lambda own, _: own.values, _renumbered), tidy, rarity)
    # The second term settles a column that is symmetric on its own.
    lean = masked_mean(values**3 + values * jnp.tanh(rarity) / 10, tidy.present)
    return jnp.where(categorical | (lean >= 0), values, -values), jnp.tanh(jnp.abs(lean))


def _renumbered(tidy: _Tidy, rarity: Array) -> Float[Array, " n"]:
    codes = jnp.arange(MAX_LEVELS, dtype=tidy.level.dtype)
    members = (tidy.level[None] == codes[:, None]).astype(rarity.dtype)
    counts = members.sum(1)
    # Levels that are equally common go by how unusual their rows are.
    order = jnp.lexsort((matmul(members, rarity), -counts))
    numbers = matmul(jnp.argsort(order).astype(rarity.dtype), members)
    centred = keep_rows(numbers - masked_mean(numbers, tidy.present), tidy.present)
    return centred * jax.lax.rsqrt(masked_mean(centred**2, tidy.present) + 1e-12)
