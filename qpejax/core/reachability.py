"""Which nodes of a directed graph lead to which."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from qpejax.core import loops
from qpejax.core.linalg import matmul


def joined(first: Bool[Array, "a b"], second: Bool[Array, "b c"]) -> Bool[Array, "a c"]:
    """`[i, k]` is true if some j has `first[i, j]` and `second[j, k]`."""
    return matmul(first.astype(jnp.float32), second.astype(jnp.float32)) > 0


def reached(starts: Bool[Array, "s d"], edges: Bool[Array, "d d"]) -> Bool[Array, "s d"]:
    """Each set of nodes, with all that it leads to. `reached(edges, edges)` is the closure."""

    def extend(state: tuple[Array, Array]) -> tuple[Array, Array]:
        further = state[0] | joined(state[0], edges)
        return further, (further != state[0]).any()

    return loops.while_loop(lambda state: state[1], extend, (starts, jnp.array(True)))[0]


def causal_order(edges: Bool[Array, "d d"], place: Int[Array, " d"]) -> Int[Array, " d"]:
    """The nodes of an acyclic graph, roots first, and otherwise as near their `place` as can be."""
    lineage = reached(jnp.eye(len(edges), dtype=bool), edges)
    latest_ancestor = jnp.where(lineage, place[:, None], 0).max(0)
    return jnp.lexsort((place, lineage.sum(0), latest_ancestor))
