"""Lay a column's parents out in a fixed number of slots, so that one program serves any graph."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.status import MAX_LEVELS
from qpejax.models.margins import Margin

_FEWEST_SLOTS = 8
_FARTHEST = 30.0  # In scales. A wild value counts as no farther out than this.


class Slots(NamedTuple):
    """A number takes one slot, and a category one for each code."""

    column: Int[Array, "... slots"]
    indicator: Bool[Array, "... slots"]
    code: Float[Array, "... slots"]
    centre: Float[Array, "... slots"]
    scale: Float[Array, "... slots"]
    used: Bool[Array, "... slots"]


def slots_needed(adjacency: Any, categorical: Any) -> int:
    """Enough for every column of `adjacency`, as far as the host can tell. One of a few sizes."""
    is_traced = isinstance(categorical, jax.core.Tracer)
    sizes = np.where(np.ones(len(categorical), bool) if is_traced else categorical, MAX_LEVELS, 1)
    if isinstance(adjacency, jax.core.Tracer):
        return int(sizes.sum())
    return max(1 << int((sizes @ np.asarray(adjacency)).max() - 1).bit_length(), _FEWEST_SLOTS)


def lay_out(
    parents: Bool[Array, " d"], categorical: Bool[Array, " d"], margins: Margin, count: int
) -> Slots:
    sizes = jnp.where(parents, jnp.where(categorical, MAX_LEVELS, 1), 0)
    ends, slots = sizes.cumsum(), jnp.arange(count)
    column = jnp.minimum((slots[:, None] >= ends[None]).sum(1), len(parents) - 1)
    code = margins.atoms[column, jnp.clip(slots - (ends - sizes)[column], 0, MAX_LEVELS - 1)]
    used = (slots < ends[-1]) & (~categorical[column] | jnp.isfinite(code))
    centre = jnp.where(used, margins.centre[column], 0)
    scale = jnp.where(used, margins.scale[column], 1)
    return Slots(column, categorical[column], code, centre, scale, used)


def features(slots: Slots, table: Float[Array, "d n"]) -> Float[Array, "slots n"]:
    """Standardized numbers and indicators of codes. Other columns may hold anything."""
    indicator, code, centre, scale, used = (part[:, None] for part in slots[1:])
    values = jnp.where(used, table[slots.column], centre)
    standard = jnp.clip((values - centre) / scale, -_FARTHEST, _FARTHEST)
    return jnp.where(used & indicator, (values == code).astype(table.dtype), standard)
