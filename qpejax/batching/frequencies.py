"""How often stacked results agree. Failed results are left out, and all failed gives NaN."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core.masks import keep_rows
from qpejax.core.results import Direction, Graph, Ordering


def _stacked(results: Any, field: str) -> Array:
    if not hasattr(results, field) or jnp.ndim(results.status) != 1:
        raise TypeError(f"expected stacked results with `{field}`, as `bootstrap` gives them")
    return getattr(results, field)


def _share(events: Bool[Array, "b ..."], status: Array) -> Float[Array, "..."]:
    sound = status == 0
    return keep_rows(events.astype(jnp.float32), sound).sum(0) / sound.sum().astype(jnp.float32)


def edge_frequency(graphs: Graph) -> Float[Array, "d d"]:
    """`[i, j]` is the share of b stacked graphs that have the edge i → j. Shape (d, d).

    >>> adjacency = jnp.array([[[0, 1], [0, 0]], [[0, 0], [0, 0]]], bool)
    >>> edge_frequency(Graph(adjacency, None, None, status=jnp.zeros(2, int))).tolist()
    [[0.0, 0.5], [0.0, 0.0]]
    """
    return _share(_stacked(graphs, "adjacency"), graphs.status)


def order_frequency(results: Ordering | Graph) -> Float[Array, "d d"]:
    """`[i, j]` is the share of b stacked orders that put column i before j. Shape (d, d).

    >>> orders = jnp.array([[0, 1], [0, 1], [0, 1], [1, 0]])
    >>> order_frequency(Ordering(orders, None, status=jnp.zeros(4, int))).tolist()
    [[0.0, 0.75], [0.25, 0.0]]
    """
    place = jnp.argsort(_stacked(results, "order"), axis=1)
    return _share(place[:, :, None] < place[:, None], results.status)


def direction_frequency(directions: Direction) -> Float[Array, ""]:
    """The share of b stacked directions that say x causes y. Shape ().

    >>> scores = jnp.array([0.3, 1.2, -0.1, 0.8])
    >>> float(direction_frequency(Direction(scores, None, None, status=jnp.zeros(4, int))))
    0.75
    """
    return _share(_stacked(directions, "score") > 0, directions.status)
