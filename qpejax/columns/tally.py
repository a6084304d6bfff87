"""A column's values in ascending order, with how often each occurs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.ties import runs

# A value is common if it fills 1% of the rows, and five at least. Fewer can agree by rounding.
_ROWS_PER_COMMON, _FEWEST_COMMON = 100, 5
_LATTICE_SLACK = 0.05  # In steps. It allows for float32, and for rounding after a change of units.
_LONGEST_LATTICE = 1000  # In steps. A finer lattice is as good as continuous.


class Tally(NamedTuple):
    """Arrays are by position in the sorted column, where the rows that do not count come last."""

    ascending: Float[Array, " n"]  # Infinite where the row does not count.
    counted: Bool[Array, " n"]
    below: Int[Array, " n"]  # How many values are smaller.
    up_to: Int[Array, " n"]  # How many are smaller or equal.
    frequency: Int[Array, " n"]  # How many are equal.
    common: Bool[Array, " n"]  # Whether so many are equal that the value could be an atom.
    first: Bool[Array, " n"]  # Whether this is the value's first occurrence.
    rows: Int[Array, ""]
    distinct: Int[Array, ""]
    categorical: Bool[Array, ""]  # Whether the user declared the values to be labels.


def tally(values: Float[Array, " n"], present: Bool[Array, " n"], categorical: Array) -> Tally:
    ascending = jnp.sort(jnp.where(present, values, jnp.inf), stable=False)
    positions, rows = jnp.arange(len(values)), present.sum()
    below, up_to = runs(ascending)
    counted = positions < rows
    frequency = jnp.where(counted, up_to - below, 0)
    common = (frequency >= _FEWEST_COMMON) & (frequency >= rows // _ROWS_PER_COMMON)
    first = counted & (below == positions)
    return Tally(
        ascending, counted, below, up_to, frequency, common, first, rows, first.sum(), categorical
    )


class Lattice(NamedTuple):
    """The points origin + k·step, for k = 0, 1, … A step of 0 means that there is no lattice."""

    origin: Float[Array, ""]
    step: Float[Array, ""]


def find_lattice(ascending: Float[Array, " n"], chosen: Bool[Array, " n"]) -> Lattice:
    """The coarsest lattice that holds the chosen values, two of which must be neighbours on it."""
    origin = jnp.where(chosen.any(), ascending[chosen.argmax()], 0)
    above = jnp.where(chosen, ascending - origin, 0)
    gaps = jnp.diff(jax.lax.cummax(above), prepend=0.0)
    length = jnp.round(above.max() / jnp.where(gaps > 0, gaps, jnp.inf).min())
    # The whole range gives the step more precisely than one gap does.
    step = jnp.where(length > 0, above.max() / jnp.maximum(length, 1), 1)
    fits = (jnp.abs(above / step - jnp.round(above / step)) < _LATTICE_SLACK).all()
    return Lattice(origin, jnp.where(fits & (length > 0) & (length <= _LONGEST_LATTICE), step, 0))
