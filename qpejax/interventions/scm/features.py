"""Lay a column's parents out in a fixed number of slots, so that one program serves any graph."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.status import MAX_LEVELS
from qpejax.interventions.scm.margins import Margin

_FEWEST_SLOTS = 8  # Most graphs need no more, and so share one compiled program.


class Slots(NamedTuple):
    """A numeric parent takes one slot. A categorical one is one-hot encoded, a slot a code."""

    column: Int[Array, "... slots"]
    indicator: Bool[Array, "... slots"]
    code: Float[Array, "... slots"]
    centre: Float[Array, "... slots"]
    scale: Float[Array, "... slots"]
    used: Bool[Array, "... slots"]


def slots_needed(adjacency: Any, categorical: Any) -> int:
    """Enough slots for any column's parents: a power of two, or the worst case under a trace."""
    is_traced = isinstance(categorical, jax.core.Tracer)
    sizes = np.where(np.ones(len(categorical), bool) if is_traced else categorical, MAX_LEVELS, 1)
    if isinstance(adjacency, jax.core.Tracer):
        return int(sizes.sum())
    return max(1 << int((sizes @ np.asarray(adjacency)).max() - 1).bit_length(), _FEWEST_SLOTS)


def assign_slots(parents: Bool[Array, " d"], margins: Margin, count: int) -> Slots:
    categorical = ~margins.type.ordered
    sizes = jnp.where(parents, jnp.where(categorical, MAX_LEVELS, 1), 0)
    ends, slots = sizes.cumsum(), jnp.arange(count)
    column = jnp.minimum((slots[:, None] >= ends[None]).sum(1), len(parents) - 1)
    code = margins.type.atoms[column, jnp.clip(slots - (ends - sizes)[column], 0, MAX_LEVELS - 1)]
    used = (slots < ends[-1]) & (~categorical[column] | jnp.isfinite(code))
    centre = jnp.where(used, margins.centre[column], 0)
    scale = jnp.where(used, margins.scale[column], 1)
    return Slots(column, categorical[column], code, centre, scale, used)


def encode_parents(slots: Slots, table: Float[Array, "d n"]) -> Float[Array, "slots n"]:
    """Standardized numbers and indicators of codes. Other columns may hold anything."""
    indicator, code, centre, scale, used = (part[:, None] for part in slots[1:])
    values = jnp.where(used, table[slots.column], centre)
    standard = (values - centre) / scale
    return jnp.where(used & indicator, (values == code).astype(table.dtype), standard)
