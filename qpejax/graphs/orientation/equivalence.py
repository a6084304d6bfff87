"""Markov equivalence: the arrows that all DAGs with one skeleton and v-structures share."""

import jax.numpy as jnp
from jaxtyping import Array, Bool

from qpejax.core import loops
from qpejax.core.linalg import matmul
from qpejax.core.reachability import joined


def non_adjacent(edges: Bool[Array, "d d"]) -> Bool[Array, "d d"]:
    """The pairs of distinct columns without an edge either way."""
    return ~(edges | edges.T | jnp.eye(len(edges), dtype=bool))


def v_structures(edges: Bool[Array, "d d"]) -> Bool[Array, "d d"]:
    """The edges i → j for which j has another parent that is not adjacent to i."""
    return edges & joined(non_adjacent(edges), edges)


def meek_rules(edges: Bool[Array, "d d"], known: Bool[Array, "d d"]) -> Bool[Array, "d d"]:
    """The `known` edges of a DAG, and all others whose direction follows from them (Meek 1995).

    Rules 1 to 3 are applied. They are complete if `known` holds just the v-structures, and then
    give the arrows of the CPDAG. With other knowledge they can miss an arrow that needs rule 4.
    """
    unlinked = non_adjacent(edges)

    def extend(state: tuple[Array, Array]) -> tuple[Array, Array]:
        directed, _ = state
        undirected = (edges | edges.T) & ~(directed | directed.T)
        into_colliders = directed & v_structures(edges)
        # Each rule directs i → j.
        rule_1 = joined(directed.T, unlinked)  # k → i, and k is not adjacent to j.
        rule_2 = joined(directed, directed)  # i → k → j.
        # i − k → j and i − l → j, where k → j and l → j are in v-structures.
        rule_3 = matmul(undirected.astype(jnp.float32), into_colliders.astype(jnp.float32)) >= 2
        further = directed | (edges & (rule_1 | rule_2 | rule_3))
        return further, (further != directed).any()

    return loops.while_loop(lambda state: state[1], extend, (known & edges, jnp.array(True)))[0]
