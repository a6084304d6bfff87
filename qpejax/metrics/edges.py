"""How far a graph is from the true one."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.core import loops
from qpejax.core.linalg import matmul
from qpejax.core.results import Graph
from qpejax.metrics.inputs import as_adjacency, share

Adjacency = Bool[ArrayLike, "d d"]
Edges = Bool[Array, "d d"]


def _checked(estimate: Graph | Adjacency, truth: Adjacency) -> tuple[Edges, Edges, Array]:
    """Both graphs, and whether the estimate failed: its empty graph would often score well."""
    if isinstance(estimate, Graph):
        found, failed = as_adjacency("estimate", estimate.adjacency), estimate.status != 0
    else:
        found = as_adjacency("estimate", estimate)
        failed = jnp.isnan(jnp.asarray(estimate)).any()
    return found, as_adjacency("truth", truth, len(found)), failed


def shd(estimate: Graph | Adjacency, truth: Adjacency) -> Int[Array, ""]:
    """The structural Hamming distance: missing + extra + reversed edges, each counted once.

    Args:
        estimate: A `Graph`, or its adjacency of shape (d, d). A failed `Graph` scores the worst
            value, d(d − 1)/2. Its bare adjacency would pass for an empty graph.
        truth: Shape (d, d). `[i, j]` is nonzero for an edge i → j.

    >>> int(shd([[0, 0], [1, 0]], [[0, 1], [0, 0]]))
    1
    """
    found, true, failed = _checked(estimate, truth)
    differs = found != true
    return jnp.triu(differs | differs.T | failed, 1).sum()


def sid(estimate: Graph | Adjacency, truth: Adjacency) -> Int[Array, ""]:
    """The structural intervention distance of Peters and Bühlmann, for two acyclic graphs.

    It counts the ordered pairs (i, j) for which adjusting for i's parents in the estimate gives
    the wrong p(xⱼ | do(xᵢ)) for some distribution on the true graph. The arguments are those of
    `shd`. A failed `Graph` scores the worst value, d(d − 1).

    >>> int(sid([[0, 0], [1, 0]], [[0, 1], [0, 0]]))
    2
    """
    found, true, failed = _checked(estimate, truth)
    return jnp.where(failed, found.size - len(found), _wrong_interventions(found, true).sum())


@jax.jit
def _wrong_interventions(found: Edges, true: Edges) -> Edges:
    """An adjustment is valid if it blocks no directed walk and leaves no other walk open.

    Entry [i, j] of each matrix says whether a walk of one kind leads from i to j without
    returning to i. Unlike on a path, a collider on a walk is open only if it is itself adjusted.
    """
    adjusted, elsewhere = found.T, ~jnp.eye(len(true), dtype=bool)

    def follow(reached: Edges, edges: Edges) -> Edges:
        return (matmul(reached.astype(jnp.float32), edges.astype(jnp.float32)) > 0) & elsewhere

    def extend(state: tuple[Array, Array]) -> tuple[Array, Array]:
        walks, _ = state
        directed, blocked, arrives_down, arrives_up = walks
        turns_up = ((directed | arrives_down) & adjusted) | (arrives_up & ~adjusted)
        steps = [
            follow(directed & ~adjusted, true),
            follow(blocked | (directed & adjusted), true),
            follow((arrives_down | arrives_up) & ~adjusted, true),
            follow(turns_up, true.T),
        ]
        longer = walks | jnp.stack(steps)
        return longer, jnp.any(longer != walks)

    none = jnp.zeros_like(true)
    start = jnp.stack([true, none, none, true.T]), jnp.array(True)
    walks, _ = loops.while_loop(lambda state: state[1], extend, start)
    directed, blocked, arrives_down, arrives_up = walks
    # Calling j a parent of i claims that i has no effect on it.
    return jnp.where(adjusted, directed | blocked, blocked | arrives_down | arrives_up) & elsewhere


def _overlap(found: Edges, true: Edges, failed: Array, total: Array) -> Float[Array, ""]:
    rate = jnp.where(jnp.any(found | true), share(2 * (found & true).sum(), total), 1)
    return jnp.where(failed, 0, rate)


def edge_precision(estimate: Graph | Adjacency, truth: Adjacency) -> Float[Array, ""]:
    """Right edges / found edges. A reversed edge is wrong.

    The arguments are those of `shd`. Two empty graphs score 1. Otherwise 0/0 scores 0, as does
    a failed `Graph`.

    >>> float(edge_precision([[0, 1, 1], [0, 0, 0], [0, 0, 0]], [[0, 1, 0], [0, 0, 0], [0, 0, 0]]))
    0.5
    """
    found, true, failed = _checked(estimate, truth)
    return _overlap(found, true, failed, 2 * found.sum())


def edge_recall(estimate: Graph | Adjacency, truth: Adjacency) -> Float[Array, ""]:
    """Right edges / true edges, with the arguments and conventions of `edge_precision`.

    >>> float(edge_recall([[0, 1, 1], [0, 0, 0], [0, 0, 0]], [[0, 1, 0], [0, 0, 0], [0, 0, 0]]))
    1.0
    """
    found, true, failed = _checked(estimate, truth)
    return _overlap(found, true, failed, 2 * true.sum())


def edge_f1(estimate: Graph | Adjacency, truth: Adjacency) -> Float[Array, ""]:
    """2 · right edges / (found + true edges), with the conventions of `edge_precision`.

    >>> float(edge_f1([[0, 1, 1], [0, 0, 0], [0, 0, 0]], [[0, 1, 0], [0, 0, 1], [0, 0, 0]]))
    0.5
    """
    found, true, failed = _checked(estimate, truth)
    return _overlap(found, true, failed, found.sum() + true.sum())
