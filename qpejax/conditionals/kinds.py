"""Tell what kind of column this is, and split it into the parts that the models explain.

A column has levels, a body, or both. Binary, ordered and categorical columns are all levels.
Continuous columns and counts are all body. A column with spikes has a level for each spike and
one for the rest, which are its body.
"""

import enum
from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.noise import density
from qpejax.core.masks import keep_rows
from qpejax.core.status import MAX_LEVELS
from qpejax.numerics.entropy import spacing_entropy
from qpejax.numerics.masked import masked_mean, masked_variance, row_count
from qpejax.numerics.ties import Ties, spread_ties

# With fewer rows than this for each distinct value, a column is a short sample of a density.
_ROWS_PER_LEVEL = 4
# A spike holds this share of the rows, and this many times as many as either neighbouring value.
_SPIKE_SHARE = 0.04
_SPIKE_HEIGHT = 3
_LATTICE_SLACK = 0.05  # In steps. It allows for float32, and for rounding after a change of units.
_LONGEST_LATTICE = 1000  # In steps. Longer counts are as good as continuous.
_SPACING_MARGIN = 0.03  # In nats a row. On smooth densities the kernel estimate is the steadier.


class Levels(enum.IntEnum):
    """The model of a column's levels."""

    NONE = 0
    BINARY = 1
    ORDERED = 2
    CATEGORIES = 3


class Column(NamedTuple):
    """A column as an effect. Rows without a value hold zero."""

    values: Float[Array, "... n"]
    model: Int[Array, "..."]  # One of `Levels`.
    level: Int[Array, "... n"]
    body: Bool[Array, "... n"]
    scales: Float[Array, "... 2 n"]  # The body with its ties spread, and its normal scores.
    blur: Float[Array, "..."]  # The nats a row that a kernel misses in the body's density.
    step: Float[Array, "..."]  # Of the body's lattice, or 0 if it has none.
    counts: Float[Array, "... n"]  # Steps above the body's least value.


def describe(
    values: Float[Array, " n"], observed: Bool[Array, " n"], categorical: Bool[Array, ""]
) -> Column:
    """`values` are standardized. The order of the rows decides how ties are spread."""
    ties = spread_ties(values, observed)
    slots = jnp.arange(len(values))
    fresh = (ties.below == slots) & (slots < observed.sum())
    distinct, rank = fresh.sum(dtype=jnp.int32), jnp.cumsum(fresh, dtype=jnp.int32) - 1
    short = (distinct <= 2) | (distinct * _ROWS_PER_LEVEL <= observed.sum(dtype=jnp.int32))
    all_levels = categorical | (short & (distinct <= MAX_LEVELS))

    low, high = _spikes(ties, observed.sum())
    at_low, at_high = observed & (values == low), observed & (values == high) & (high > low)
    spike_level = jnp.where(at_low, 1, jnp.where(at_high, 2, 0))
    spike_model = jnp.where(at_high.any(), Levels.CATEGORIES, Levels.BINARY)
    own_model = jnp.where(categorical, Levels.CATEGORIES, Levels.ORDERED)
    own_model = jnp.where(distinct <= 2, Levels.BINARY, own_model)
    model = jnp.where(all_levels, own_model, jnp.where(at_low.any(), spike_model, Levels.NONE))
    level = jnp.where(observed, jnp.where(all_levels, ties.by_row(rank), spike_level), 0)

    body = observed & ~all_levels & ~at_low & ~at_high
    body_ties = spread_ties(values, body)
    scales = body_ties.by_row(jnp.stack([body_ties.spread, ndtri(body_ties.level)]))
    step, counts = _lattice(values, body, body_ties)
    blur = _blur(scales[0], body)
    return Column(values, model.astype(jnp.int32), level, body, scales, blur, step, counts)


def _spikes(ties: Ties, rows: Int[Array, ""]) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """The lowest and the highest value that is a spike. Infinite if there is none."""
    counted = jnp.arange(len(ties.rows)) < rows
    height = jnp.where(counted, ties.up_to - ties.below, 0)
    fenced = jnp.pad(height, 1)
    beside = jnp.maximum(fenced[ties.below], fenced[ties.up_to + 1])
    common = height.astype(jnp.float32) >= _SPIKE_SHARE * rows.astype(jnp.float32)
    at_end = (ties.below == 0) | (ties.up_to == rows)
    # People round to a few favourite values. Only one that dwarfs all of those is a spike.
    inner = jnp.where(at_end, 0, height)
    runner_up = jnp.where(ties.below == ties.below[inner.argmax()], 0, inner).max()
    spike = counted & common & (height > _SPIKE_HEIGHT * jnp.where(at_end, beside, runner_up))
    return (
        jnp.where(spike, ties.ascending, jnp.inf).min(),
        jnp.where(spike, ties.ascending, -jnp.inf).max(),
    )


def _lattice(values: Array, body: Array, ties: Ties) -> tuple[Float[Array, ""], Float[Array, " n"]]:
    """The step of which all distances are multiples, if there is one, and those multiples."""
    gaps = ties.ascending - jnp.roll(ties.ascending, 1)
    least_gap = jnp.where(gaps > 0, gaps, jnp.inf).min()
    above = keep_rows(values - ties.ascending[0], body)
    # The whole range gives the step more precisely than one gap does.
    length = jnp.round(above.max() / least_gap)
    step = jnp.where(length > 0, above.max() / jnp.maximum(length, 1), 1)
    counts = jnp.round(above / step)
    fits = (jnp.abs(above / step - counts) < _LATTICE_SLACK).all()
    is_lattice = fits & (length > 0) & (length <= _LONGEST_LATTICE)
    return jnp.where(is_lattice, step, 0), jnp.where(is_lattice, counts, 0)


def _blur(spread: Array, body: Array) -> Float[Array, ""]:
    """Edges and narrow peaks that a kernel smooths away would otherwise pass for information."""
    unit = spread * jnp.where(body.sum() > 1, masked_variance(spread, body), 1) ** -0.5
    smooth = -masked_mean(density(unit[None], body).log[0], body)
    missed = smooth - spacing_entropy(unit, body) - _SPACING_MARGIN
    return jnp.where(row_count(body, spread) > 1, jnp.maximum(missed, 0), 0)
