"""Missing values: the rows on which graphs are compared, and the edges that gaps leave in doubt.

Two graphs that are scored on different rows differ by chance by about √n nats, far more than an
edge costs. And where gaps depend on the values, the rows that remain favour a route round them.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core.linalg import matmul
from qpejax.core.reachability import joined
from qpejax.graphs.search.canonical import Canonical

_LEAST_ROWS = 50
_LEAST_SHARE = 0.3  # Of each column's rows. Fewer would hide more edges than they set right.
_LEAST_VARIANCE = 0.2  # Of each column's variance. A question put only to women holds sex fixed.
NEARLY_ALL = 0.98  # Of the rows. So few gaps hardly move a correlation.


def common_rows(table: Canonical) -> Bool[Array, " n"]:
    """The complete rows, ignoring columns whose gaps alone would leave too little of the table.

    If the other columns together still leave too little, these are all the rows. Columns with
    very few gaps are ignored too, or the outliers of a wide table would cost it many rows.
    """
    affordable = table.columns & _has_gaps(table.present)
    affordable &= _leave_enough(table, table.present)
    complete = (table.present | ~affordable[:, None]).all(0)
    return table.present.any(0) & (complete | ~_leave_enough(table, complete[None])[0])


def _has_gaps(present: Bool[Array, "d n"]) -> Bool[Array, " d"]:
    seen, every = (each.sum(-1).astype(jnp.float32) for each in (present, present.any(0)))
    return seen < NEARLY_ALL * every


def _leave_enough(table: Canonical, rows: Bool[Array, "k n"]) -> Bool[Array, " k"]:
    """Whether each set of rows still shows how every column varies."""
    values = table.values
    parts = table.present, values, values**2, table.observational
    powers = jnp.stack([part.astype(values.dtype) for part in parts])
    sets = jnp.concatenate([jnp.ones_like(rows[:1]), rows]).astype(values.dtype)
    sums = matmul(sets, powers.reshape(-1, rows.shape[1]).T).reshape(len(sets), len(powers), -1)
    count, total, squares, natural = sums.swapaxes(0, 1)
    variance = (squares - total**2 / jnp.maximum(count, 1)) / jnp.maximum(count, 1)
    varies = variance[1:] >= _LEAST_VARIANCE * variance[:1]
    enough = varies & (natural[1:] >= _LEAST_SHARE * natural[:1])
    return (enough | ~table.columns[None]).all(1) & (rows.sum(1) >= _LEAST_ROWS)


def centred_on(
    values: Float[Array, "d n"], rows: Bool[Array, "d n"], present: Bool[Array, "d n"]
) -> Float[Array, "d n"]:
    """Columns that are centred where `present`, centred on `rows` instead and zero elsewhere."""
    kept = jnp.where(rows, values, 0)
    means = kept.sum(1) / jnp.maximum(rows.sum(1), 1).astype(values.dtype)
    return jnp.where(rows, kept - jnp.where((rows != present).any(1), means, 0)[:, None], 0)


def stand_ins(edges: Bool[Array, "d d"], present: Bool[Array, "d n"]) -> Bool[Array, "d d"]:
    """The edges i → j that may only stand in for a path i → k → j, where k has gaps.

    A route round k leaves it as an effect of both, so the edge was never tested given k. Common
    rows do not rule this out, since gaps that depend on k's own value distort its model.
    """
    into_gaps = edges & _has_gaps(present)[None]
    return edges & joined(into_gaps, into_gaps.T)
