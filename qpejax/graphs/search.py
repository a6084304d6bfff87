"""The search behind `refine` and `causal_graph`: score parent sets, reorder, and repeat."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.masked import keep_rows, row_count, spread_rows
from qpejax.core.status import Status, flag
from qpejax.graphs.information import describe_columns, information
from qpejax.graphs.moves import reorder
from qpejax.graphs.parent_sets import Catalogue, empty_catalogue, explore, gains_within
from qpejax.graphs.prior import Prior
from qpejax.graphs.proxies import drop_proxies

MAX_PARENTS = 8
MAX_ROWS = 4096
_MAX_ROUNDS = 12


class Found(NamedTuple):
    order: Int[Array, " d"]
    statistics: Float[Array, "d-1 d"]
    parents: Bool[Array, "d d"]
    status: Int[Array, ""]


def search(
    values: Float[Array, "n d"],
    mask: Bool[Array, " n"],
    start: Int[Array, " d"],
    prior: Prior,
    max_parents: int,
    max_rows: int,
    proxy_share: Array | None = None,
) -> Found:
    """Improve the order `start` of standardized columns, and find each column's parents in it."""
    # From here on columns are numbered as in `start`, so their order in the table breaks no tie.
    values, prior = (
        values[:, start],
        jax.tree.map(lambda edges: jnp.asarray(edges)[start][:, start], prior),
    )
    rows, real = spread_rows(values, mask, max_rows)
    score = partial(information, describe_columns(keep_rows(values[rows], real), real))
    width = len(start)
    columns = jnp.arange(width, dtype=jnp.int32)

    def improve(
        state: tuple[Catalogue, Array, Array, Array],
    ) -> tuple[Catalogue, Array, Array, Array]:
        catalogue, place, _, rounds = state
        grown = explore(score, catalogue, place, prior.forbidden)
        moved = reorder(grown, place, prior.required | prior.precedes)
        return grown, moved, ((grown.count != catalogue.count) | (moved != place)).any(), rounds + 1

    empty = empty_catalogue(width, min(max_parents, width - 1), values.dtype)
    catalogue, place, _, _ = jax.lax.while_loop(
        lambda state: state[2] & (state[3] < _MAX_ROUNDS),
        improve,
        (empty, columns, jnp.array(True), jnp.int32(0)),
    )
    gains = gains_within(catalogue, place)
    sets = catalogue.sets[columns, gains.argmax(1)]
    if proxy_share is not None:
        sets = drop_proxies(score, sets, gains.max(1), proxy_share)
    parents = (sets[None] == columns[:, None, None]).any(2)
    statistics = -_leaf_gains(catalogue, place) / row_count(real, values)
    back = jnp.argsort(start)
    return Found(
        start[jnp.argsort(place)],
        statistics[:, back],
        parents[back][:, back],
        flag(jnp.isnan(catalogue.gains).any(), Status.SOLVE_FAILED),
    )


def _leaf_gains(catalogue: Catalogue, place: Array) -> Float[Array, "d-1 d"]:
    """Row r: each column's best gain from the first d − r of the order, if it is one of them."""
    latest = jnp.append(place, -1)[catalogue.sets].max(2)
    remaining = jnp.arange(len(place), 1, -1, dtype=jnp.int32)[:, None]
    gains = jnp.where(latest[None] < remaining[..., None], catalogue.gains[None], -jnp.inf).max(2)
    return jnp.where(place[None] < remaining, gains, jnp.nan)
