"""`column_type`: all that the models need to know about which values a column takes."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qpejax.columns.kinds import KINDS
from qpejax.columns.tally import find_lattice, tally
from qpejax.core.status import MAX_LEVELS


class ColumnType(NamedTuple):
    """A column's values are atoms, or lie in its body, where they have a density or a lattice.

    Models go by the fields after `kind`, so they serve a new kind unchanged. All values are in
    the units of the column that was described.
    """

    kind: Int[Array, "..."]  # An index into `KINDS`.
    atoms: Float[Array, "... levels"]  # Ascending, and padded with infinity.
    shares: Float[Array, "... levels"]  # Of the rows, at each atom.
    discrete: Bool[Array, "..."]  # Whether every value is an atom, so that there is no body.
    ordered: Bool[Array, "..."]  # False for labels.
    origin: Float[Array, "..."]  # The least value of the body.
    step: Float[Array, "..."]  # Of the body's lattice, which starts at `origin`, or 0 for none.
    floor: Float[Array, "..."]  # The least value, if it is an atom or common. Else −∞.
    ceiling: Float[Array, "..."]  # The same for the greatest value, or ∞.
    distinct: Int[Array, "..."]  # How many different values there are.
    concentration: Float[Array, "..."]  # The sum of their squared shares.


def column_type(
    values: Float[Array, " n"], present: Bool[Array, " n"], categorical: Bool[Array, ""]
) -> ColumnType:
    """Describe the values that are present. Take outliers out first, with `without_outliers`.

    A categorical column with more than `MAX_LEVELS` codes comes out as not `discrete`.
    """
    column = tally(values, present, categorical)
    matches = jax.tree.map(lambda *each: jnp.stack(each), *(kind.match(column) for kind in KINDS))
    kind = matches.applies.argmax().astype(jnp.int32)
    at_atom = matches.atoms[kind]
    passed = jnp.cumsum(at_atom & column.first, dtype=jnp.int32)
    at_atom &= passed <= MAX_LEVELS

    numbers = jnp.arange(1, MAX_LEVELS + 1, dtype=jnp.int32)
    members = at_atom[None] & (passed[None] == numbers[:, None])
    rows = jnp.maximum(column.rows, 1).astype(values.dtype)
    body = column.counted & ~at_atom
    lattice = find_lattice(column.ascending, body)
    bounds, last = at_atom | column.common, jnp.maximum(column.rows - 1, 0)
    return ColumnType(
        kind=kind,
        atoms=jnp.where(members, column.ascending[None], jnp.inf).min(1),
        shares=members.sum(1).astype(values.dtype) / rows,
        discrete=~body.any(),
        ordered=~jnp.asarray(categorical),
        origin=lattice.origin,
        step=lattice.step,
        floor=jnp.where(bounds[0], column.ascending[0], -jnp.inf),
        ceiling=jnp.where(bounds[last], column.ascending[last], jnp.inf),
        distinct=column.distinct.astype(jnp.int32),
        concentration=(column.frequency.astype(values.dtype) / rows).sum() / rows,
    )


def kind_name(kind: int, values: Float[np.ndarray, " n"]) -> str:
    """What to call a column for the user, given the values that are present in their own units.

    A rounded measurement gets the same models as a count, and a small count the same as a rating.
    Only the units tell them apart, so this changes a name and never an answer.
    """
    name = KINDS[kind].name
    whole = bool((values == values.round()).all() and values.min() >= 0)
    if name == "count" and not whole:
        return "continuous"
    if name == "ordinal" and whole and values.min() == 0 and _thins_out(values):
        return "count"
    return name


def _thins_out(values: Float[np.ndarray, " n"]) -> bool:
    """A rating ends at a level that is in use, and a count in a few rare values."""
    levels, frequencies = np.unique(values, return_counts=True)
    return bool(levels[1] == 1 and frequencies[-1] < len(values) / 100)
