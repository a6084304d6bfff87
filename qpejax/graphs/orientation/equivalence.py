"""The arrows that every graph with the same links and colliders shares (Meek 1995)."""

import jax.numpy as jnp
from jaxtyping import Array, Bool

from qpejax.numerics.linalg import matmul
from qpejax.numerics.reachability import joined
from qpejax.tracing import loops


def non_adjacent(edges: Bool[Array, "d d"]) -> Bool[Array, "d d"]:
    """The pairs of distinct columns without a link."""
    return ~(edges | edges.T | jnp.eye(len(edges), dtype=bool))


def v_structures(edges: Bool[Array, "d d"]) -> Bool[Array, "d d"]:
    """The edges i → j for which j has another parent that is not linked to i."""
    return edges & joined(non_adjacent(edges), edges)


def meek_rules(edges: Bool[Array, "d d"], known: Bool[Array, "d d"]) -> Bool[Array, "d d"]:
    """The `known` edges, and those whose reverse would make a new collider or a cycle with them."""
    unlinked = non_adjacent(edges)

    def extend(state: tuple[Array, Array]) -> tuple[Array, Array]:
        sure = state[0]
        chains = joined(sure, sure)
        open_links = (edges | edges.T) & ~(sure | sure.T)
        # Two parents of j, both linked to i but not to each other, make a collider with j → i.
        squeezed = (
            matmul(open_links.astype(jnp.float32), (sure & v_structures(edges)).astype(jnp.float32))
            >= 2
        )
        follows = joined(sure.T, unlinked) | chains | squeezed
        further = sure | (edges & follows)
        return further, (further != sure).any()

    return loops.while_loop(lambda state: state[1], extend, (known & edges, jnp.array(True)))[0]
