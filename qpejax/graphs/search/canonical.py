"""Bring a table to a canonical form, whatever its units, signs, codes and order of rows.

Each column is standardized and has its longer tail pointing up.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qpejax.columns.outliers import without_outliers
from qpejax.core import loops
from qpejax.core.compile import compiled
from qpejax.core.data import Data
from qpejax.core.hashing import scramble
from qpejax.core.linalg import matmul
from qpejax.core.masked import evenly_spaced, masked_mean, row_count
from qpejax.core.masks import keep_rows
from qpejax.core.standardize import standardize
from qpejax.core.status import MAX_CAUSE_LEVELS, MAX_LEVELS, MIN_ROWS, Status, first_failure, flag

_ROUNDING = 1e-5  # In a mean of standardized values.


class Canonical(NamedTuple):
    """Standardized columns, zero where a cell has no value. Outliers count as gaps.

    A category with more than `MAX_LEVELS` levels is all zero, and only its `codes` tell them apart.
    """

    values: Float[Array, "d n"]
    present: Bool[Array, "d n"]
    observational: Bool[Array, "d n"]  # Present, and not set by an experiment.
    categorical: Bool[Array, " d"]
    columns: Bool[Array, " d"]
    many_levels: Bool[Array, " d"]
    codes: Int[Array, "d n"]


class CanonicalForm(NamedTuple):
    whole: Canonical
    sample: Canonical  # At most `max_rows` rows, in an order that depends on their values alone.
    share: Float[Array, ""]  # Of the rows, in the sample.
    flipped: Bool[Array, " d"]  # The columns whose sign was reversed.
    status: Int[Array, ""]


class _Standard(NamedTuple):
    values: Float[Array, " n"]  # Standardized.
    present: Bool[Array, " n"]
    level: Int[Array, " n"]
    rarity: Float[Array, " n"]  # How unusual each cell is, in a way that no sign or code changes.
    status: Int[Array, ""]


@compiled
def canonical_form(data: Data, max_rows: int) -> CanonicalForm:
    categorical = data.categorical & data.columns
    observed = data.observed.T & data.mask[None] & data.columns[:, None]
    standard = jax.lax.map(lambda c: _standard(*c), (data.values.T, observed, categorical))
    rarity = jnp.log1p(standard.rarity.sum(0))
    values, skews = jax.lax.map(lambda c: _skewed(c[0], c[1], rarity), (standard, categorical))
    # Rounding, which follows the order of the rows, must not choose a symmetric column's sign.
    symmetric = jnp.abs(skews) < _ROUNDING
    flipped = (skews < 0) & ~categorical & ~symmetric
    many = (standard.present & (standard.level >= MAX_LEVELS)).any(1) & categorical
    values = jnp.where(many[:, None], 0, jnp.where(flipped[:, None], -values, values))
    skews = jnp.where(many, 0, skews)
    observational = standard.present & data.natural.T
    whole = Canonical(
        values, standard.present, observational, categorical, data.columns, many, standard.level
    )

    set_cells = (observational != standard.present).sum(0).astype(values.dtype)
    # Rows are ordered by their distance from a point off the centre, so that x and −x do not tie.
    # Only its place in the table tells one symmetric column from another.
    by_place = jnp.sqrt(jnp.arange(2, len(skews) + 2, dtype=skews.dtype) / np.pi) % 1
    offsets = jnp.where(symmetric & ~many, by_place, jnp.tanh(jnp.abs(skews)))
    shifted = values + offsets[:, None]
    keys = (jnp.where(standard.present, shifted, 0) ** 2).sum(0) + rarity * set_cells
    sample = _thinned(whole, keys, max_rows)

    failures = jnp.where(data.columns, standard.status, 0)
    status = first_failure(
        flag(data.mask.sum() < MIN_ROWS, Status.TOO_FEW_ROWS),
        failures[jnp.argmax(failures != 0)],
        flag((data.columns & (observational.sum(1) < MIN_ROWS)).any(), Status.ALWAYS_SET),
    )
    share = row_count(sample.present.any(0), values) / row_count(whole.present.any(0), values)
    return CanonicalForm(whole, sample, share, flipped, status)


def filled(table: Canonical) -> Float[Array, "n d"]:
    """Columns that are blank get a pattern of their own, since `fico` and `prune` refuse them."""
    width, rows = table.values.shape
    pattern = scramble(jnp.arange(width * rows).reshape(width, rows)).astype(table.values.dtype)
    return jnp.where((table.values != 0).any(1, keepdims=True), table.values, pattern).T


def _thinned(whole: Canonical, keys: Float[Array, " n"], max_rows: int) -> Canonical:
    rows, real = evenly_spaced(keys, whole.present.any(0), max_rows)
    return whole._replace(
        values=jnp.where(real[None], whole.values[:, rows], 0),
        present=real[None] & whole.present[:, rows],
        observational=real[None] & whole.observational[:, rows],
        codes=whole.codes[:, rows],
    )


def _standard(raw: Array, observed: Array, categorical: Array) -> _Standard:
    finite = observed & jnp.isfinite(raw)
    present = jnp.where(categorical, finite, without_outliers(raw, finite))
    values, _, _, scale_status = standardize(raw[:, None], present)
    level, share = _levels(raw, finite & categorical)
    status = first_failure(
        flag(observed.sum() < MIN_ROWS, Status.EMPTY_COLUMN),
        flag((observed & ~finite).any(), Status.NON_FINITE),
        flag(categorical & (finite & (raw != jnp.round(raw))).any(), Status.INVALID_CODES),
        flag(
            categorical & (finite & (level == MAX_CAUSE_LEVELS)).any(), Status.TOO_MANY_CATEGORIES
        ),
        scale_status,
    )
    rarity = keep_rows(jnp.where(categorical, -jnp.log(share), values[:, 0] ** 2), present)
    return _Standard(values[:, 0], present, level, rarity, status)


def _levels(raw: Array, present: Array) -> tuple[Int[Array, " n"], Float[Array, " n"]]:
    """Each row's place among the codes, or `MAX_CAUSE_LEVELS` past them, and its level's share."""

    def unfinished(state: tuple[Array, Array, Array]) -> Array:
        index, level, _ = state
        return (index < MAX_CAUSE_LEVELS) & (present & (level == MAX_CAUSE_LEVELS)).any()

    def number(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        index, level, share = state
        left = present & (level == MAX_CAUSE_LEVELS)
        here = left & (raw == raw.min(where=left, initial=jnp.inf))
        frequency = here.sum().astype(raw.dtype) / row_count(present, raw)
        return index + 1, jnp.where(here, index, level), jnp.where(here, frequency, share)

    start = jnp.int32(0), jnp.full(len(raw), MAX_CAUSE_LEVELS, jnp.int32), jnp.ones_like(raw)
    return loops.while_loop(unfinished, number, start)[1:]


def _skewed(standard: _Standard, categorical: Array, rarity: Array) -> tuple[Array, Array]:
    """The column, with a category's levels numbered from the commonest, and its skewness."""
    values = loops.switch(categorical, (lambda own, _: own.values, _renumbered), standard, rarity)
    # The second term settles a column that is symmetric on its own.
    return values, masked_mean(values**3 + values * jnp.tanh(rarity) / 10, standard.present)


def _renumbered(standard: _Standard, rarity: Array) -> Float[Array, " n"]:
    codes = jnp.arange(MAX_LEVELS, dtype=standard.level.dtype)
    members = (standard.level[None] == codes[:, None]).astype(rarity.dtype)
    counts = members.sum(1)
    # Levels that are equally common go by how unusual their rows are.
    unusual = matmul(members, rarity) / jnp.maximum(counts, 1)
    lead = unusual[:, None] - unusual[None]
    earlier = jnp.where(jnp.abs(lead) < _ROUNDING, codes[None] < codes[:, None], lead > 0)
    ahead = jnp.where(counts[None] == counts[:, None], earlier, counts[None] > counts[:, None])
    numbers = matmul(ahead.sum(1).astype(rarity.dtype), members)
    centred = keep_rows(numbers - masked_mean(numbers, standard.present), standard.present)
    return centred * jax.lax.rsqrt(masked_mean(centred**2, standard.present) + 1e-12)
