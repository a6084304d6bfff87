"""The kinds of column. Each says which columns are of that kind, and which values are atoms.

An atom is a value with a probability of its own, as opposed to a density. No rule here depends on
a column's units or sign.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from qpejax.columns.tally import Tally, find_lattice
from qpejax.core.status import MAX_LEVELS

# With fewer rows than this for each distinct value, a column is a short sample of a density.
_ROWS_PER_LEVEL = 4
# No smooth density, however it is rounded, makes a common value three times as frequent as those
# beside it.
_SPIKE_HEIGHT = 3
_INNER_SPIKES = 2  # More are heaping: people round to a handful of favourite values.


class Match(NamedTuple):
    applies: Bool[Array, ""]
    atoms: Bool[Array, " n"]  # By position in the tally.


class Kind(NamedTuple):
    name: str
    match: Callable[[Tally], Match]


def _binary(column: Tally) -> Match:
    return Match(column.distinct <= 2, column.counted)


def _categorical(column: Tally) -> Match:
    return Match(column.categorical, column.counted)


def _ordinal(column: Tally) -> Match:
    few = column.distinct <= jnp.minimum(column.rows // _ROWS_PER_LEVEL, MAX_LEVELS)
    return Match(few, column.counted)


def _spiked(column: Tally) -> Match:
    """A floor or ceiling must dwarf its neighbour, and an inner spike all other inner values."""
    fenced = jnp.pad(column.frequency, 1)
    neighbour = jnp.maximum(fenced[column.below], fenced[column.up_to + 1])
    at_end = (column.below == 0) | (column.up_to == column.rows)
    inner = jnp.pad(jnp.where(column.first & ~at_end, column.frequency, 0), _INNER_SPIKES)
    ordinary = jax.lax.top_k(inner, _INNER_SPIKES + 1)[0][-1]
    rival = jnp.where(at_end, neighbour, ordinary)
    spikes = column.common & (column.frequency > _SPIKE_HEIGHT * rival)
    return Match(spikes.any(), spikes)


def _count(column: Tally) -> Match:
    on_lattice = find_lattice(column.ascending, column.counted).step > 0
    return Match(on_lattice, jnp.zeros_like(column.counted))


def _continuous(column: Tally) -> Match:
    return Match(jnp.array(True), jnp.zeros_like(column.counted))


# A column has the first kind that applies.
KINDS = [
    Kind("binary", _binary),
    Kind("categorical", _categorical),
    Kind("ordinal", _ordinal),
    Kind("spiked", _spiked),
    Kind("count", _count),
    Kind("continuous", _continuous),
]
