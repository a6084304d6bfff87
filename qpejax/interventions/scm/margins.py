"""The latent axis on which a column's flow works.

The flow is continuous, but a column may have atoms (values with a probability of their own) or lie
on a lattice. So each atom and each lattice point is given an interval of a latent real line, as in
an ordered probit or a Tobit model. One flow then serves every type of column, and its samples are
values that can occur.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int

from qpejax.columns.types import ColumnType, column_type
from qpejax.core.masked import masked_variance, row_count

# A spike's interval starts as wide as one that holds its share at the mode of a standard normal.
_WIDTH_PER_SHARE = math.sqrt(2 * math.pi)
# In interdecile ranges, of which a normal's standard deviation is 0.39. A heavy tail can inflate
# the standard deviation without limit, which would squeeze most values into a point.
_WIDEST_SCALE = 2.0
_OFF_LATTICE = 0.1  # In steps. It is more than the rounding that `column_type` lets a lattice have.


class Margin(NamedTuple):
    """A column's type, and where its values lie on the latent axis."""

    type: ColumnType
    centre: Float[Array, "..."]
    scale: Float[Array, "..."]
    widths: Float[Array, "... levels"]  # Of the atoms' intervals. Padding has none.


def fit_margin(
    values: Float[Array, " n"], present: Bool[Array, " n"], categorical: Bool[Array, ""]
) -> Margin:
    column, rows = column_type(values, present, categorical), row_count(present, values)
    # An ordered probit's cut points, so that a standard normal gives each level its share. The
    # outer two would be infinite, and are put a quarter of a row inside.
    cuts = ndtri(jnp.clip(jnp.append(0, column.shares.cumsum()), 0.25 / rows, 1 - 0.25 / rows))
    widths = jnp.where(column.discrete, jnp.diff(cuts), _WIDTH_PER_SHARE * column.shares)
    return Margin(column, *_centre_and_scale(values, present), widths)


def _centre_and_scale(values: Array, present: Array) -> tuple[Array, Array]:
    """The median, and the standard deviation up to `_WIDEST_SCALE`."""
    ascending = jnp.sort(jnp.where(present, values, jnp.inf))
    ranks = jnp.array([0, 0.1, 0.5, 0.9, 1], values.dtype) * (row_count(present, values) - 1)
    least, low, median, high, greatest = ascending[ranks.astype(int)]
    span = greatest - least  # Keeps the squares within range, whatever the units.
    deviation = span * jnp.sqrt(masked_variance((values - median) / span, present))
    scale = jnp.where(high > low, jnp.fmin(deviation, _WIDEST_SCALE * (high - low)), deviation)
    return median, jnp.where(scale > 0, scale, 1)


def _position(margin: Margin, values: Float[Array, " n"]) -> Float[Array, " n"]:
    """The standardized value, moved up by the widths of the atoms below it."""
    below = values[None] > margin.type.atoms[:, None]
    passed = jnp.where(below, margin.widths[:, None], 0).sum(0)
    standard = jnp.where(margin.type.discrete, 0, (values - margin.centre) / margin.scale)
    return standard + passed - margin.widths.sum() / 2


def _nearest_on_lattice(column: ColumnType, values: Float[Array, " n"]) -> Float[Array, " n"]:
    steps = jnp.round((values - column.origin) / jnp.where(column.step > 0, column.step, 1))
    return jnp.where(column.step > 0, column.origin + steps * column.step, values)


def _half_step(margin: Margin, values: Float[Array, " n"]) -> Float[Array, " n"]:
    """How far rounding widens an interval on each side. An atom need not lie on the lattice."""
    column = margin.type
    on_lattice = jnp.abs(values - _nearest_on_lattice(column, values)) < _OFF_LATTICE * column.step
    return jnp.where(on_lattice, column.step / margin.scale / 2, 0)


def to_latent(margin: Margin, values: Float[Array, " n"]) -> tuple[Array, Array]:
    """The two ends of each value's interval. They coincide for a continuous value."""
    width = jnp.where(values[None] == margin.type.atoms[:, None], margin.widths[:, None], 0).sum(0)
    start, half_step = _position(margin, values), _half_step(margin, values)
    return start - half_step, start + width + half_step


def from_latent(margin: Margin, latent: Float[Array, " n"]) -> Float[Array, " n"]:
    """The values whose intervals hold these points."""
    column, is_atom = margin.type, jnp.isfinite(margin.type.atoms)
    starts = jnp.where(is_atom, _position(margin, column.atoms), jnp.inf)
    passed = jnp.clip(latent[None] - starts[:, None], 0, margin.widths[:, None]).sum(0)
    unrounded = margin.centre + (latent - passed + margin.widths.sum() / 2) * margin.scale
    # Rounding has no useful derivative, so a count follows its causes as the unrounded value does.
    value = with_gradient_of(unrounded, _nearest_on_lattice(column, unrounded))

    low, high = (end[:, None] for end in to_latent(margin, column.atoms))
    reached = is_atom[:, None] & (latent[None] >= low)
    on_atom = column.discrete | (reached & (latent[None] < high)).any(0)
    atom = column.atoms[jnp.maximum(reached.sum(0) - 1, 0)]
    return jnp.where(on_atom, atom, jnp.clip(value, column.floor, column.ceiling))


def level_of(margin: Margin, values: Float[Array, " n"]) -> Int[Array, " n"]:
    """Which atom each value of a discrete column is."""
    return (values[None] > margin.type.atoms[:, None]).sum(0)


def with_gradient_of(smooth: Array, value: Array) -> Array:
    """Exactly `value`, but differentiated as `smooth` (a straight-through estimator)."""
    return jax.lax.stop_gradient(value) + (smooth - jax.lax.stop_gradient(smooth))
