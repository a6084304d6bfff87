"""The search behind `refine` and `causal_graph`: score parent sets, reorder, and repeat."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.masks import keep_rows
from qpejax.core.status import Status, flag
from qpejax.graphs.prior import Prior
from qpejax.graphs.search.design import describe_columns
from qpejax.graphs.search.information import information
from qpejax.graphs.search.moves import reorder
from qpejax.graphs.search.parent_sets import (
    Catalogue,
    Scorer,
    empty_catalogue,
    explore,
    gains_within,
)
from qpejax.graphs.search.proxies import drop_proxies
from qpejax.numerics.masked import row_count, spread_rows
from qpejax.tracing import loops

MAX_PARENTS = 8
MAX_ROWS = 4096
_MAX_ROUNDS = 10
_MARGIN = 2.0  # The nats by which a move must win.
_KICKS = (30.0, 120.0)  # The nats that a move may lose in each kick out of a local optimum.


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
    values = values[:, start]
    prior = jax.tree.map(lambda edges: jnp.asarray(edges)[start][:, start], prior)
    rows, real = spread_rows(values, mask, max_rows)
    score = partial(information, describe_columns(keep_rows(values[rows], real), real))
    width = len(start)
    columns = jnp.arange(width, dtype=jnp.int32)

    empty = empty_catalogue(width, min(max_parents, width - 1), values.dtype)
    catalogue, place = _climb(score, empty, prior)
    gains = gains_within(catalogue, place)
    sets = catalogue.sets[columns, gains.argmax(1)]
    if proxy_share is not None:
        sets = drop_proxies(score, sets, gains.max(1), row_count(real, values), proxy_share)
    parents = (sets[None] == columns[:, None, None]).any(2)
    statistics = -_leaf_gains(catalogue, place) / row_count(real, values)
    back = jnp.argsort(start)
    return Found(
        start[jnp.argsort(place)],
        statistics[:, back],
        parents[back][:, back],
        flag(jnp.isnan(catalogue.gains).any(), Status.SOLVE_FAILED),
    )


class _Climb(NamedTuple):
    catalogue: Catalogue
    place: Int[Array, " d"]
    best: Int[Array, " d"]
    rounds: Int[Array, ""]  # Since the last kick.
    kicks: Int[Array, ""]


def _climb(score: Scorer, empty: Catalogue, prior: Prior) -> tuple[Catalogue, Int[Array, " d"]]:
    """Climb to a local optimum, then kick the best order so far and climb again, a few times."""
    precedes = prior.required | prior.precedes
    losses = jnp.array([0.0, *_KICKS], empty.gains.dtype)

    def one_round(state: _Climb) -> _Climb:
        catalogue = explore(score, state.catalogue, state.place, prior.forbidden)
        kicking = (state.rounds == 0) & (state.kicks > 0)
        margin = jnp.where(kicking, -losses[state.kicks], _MARGIN)
        place = reorder(catalogue, state.place, precedes, margin)
        busy = ((catalogue.filled != state.catalogue.filled) | (place != state.place)).any()
        settled = ~busy | (state.rounds + 1 == _MAX_ROUNDS)
        new, old = (gains_within(catalogue, each).max(1) for each in (place, state.best))
        best = jnp.where(settled & ((new - old).sum() > _MARGIN), place, state.best)
        return _Climb(
            catalogue,
            jnp.where(settled, best, place),
            best,
            jnp.where(settled, 0, state.rounds + 1),
            jnp.where(settled, state.kicks + 1, state.kicks),
        )

    first = jnp.arange(len(precedes), dtype=jnp.int32)
    start = _Climb(empty, first, first, jnp.int32(0), jnp.int32(0))
    end = loops.while_loop(lambda state: state.kicks < len(losses), one_round, start)
    return end.catalogue, end.best


def _leaf_gains(catalogue: Catalogue, place: Array) -> Float[Array, "d-1 d"]:
    """Row r: each column's best gain from the first d − r of the order, if it is one of them."""
    latest = jnp.append(place, -1)[catalogue.sets].max(2)
    remaining = jnp.arange(len(place), 1, -1, dtype=jnp.int32)[:, None]
    gains = jnp.where(latest[None] < remaining[..., None], catalogue.gains[None], -jnp.inf).max(2)
    return jnp.where(place[None] < remaining, gains, jnp.nan)
