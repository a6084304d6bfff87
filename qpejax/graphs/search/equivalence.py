"""The arrows that every graph with the same links and colliders shares (Meek 1995)."""

import jax.numpy as jnp
from jaxtyping import Array, Bool

from qpejax.numerics.linalg import matmul
from qpejax.numerics.reachability import joined
from qpejax.tracing import loops


def apart(edges: Bool[Array, "d d"]) -> Bool[Array, "d d"]:
    """The pairs of distinct columns without a link."""
    return ~(edges | edges.T | jnp.eye(len(edges), dtype=bool))


def colliding(edges: Bool[Array, "d d"]) -> Bool[Array, "d d"]:
    """The edges i → j for which j has another parent that is not linked to i."""
    return edges & joined(apart(edges), edges)


def implied(edges: Bool[Array, "d d"], known: Bool[Array, "d d"]) -> Bool[Array, "d d"]:
    """The `known` edges, and those whose reverse would make a new collider or a cycle with them."""
    unlinked = apart(edges)

    def extend(state: tuple[Array, Array]) -> tuple[Array, Array]:
        sure = state[0]
        chains = joined(sure, sure)
        open_links = (edges | edges.T) & ~(sure | sure.T)
        # Two parents of j, both linked to i but not to each other, make a collider with j → i.
        squeezed = (
            matmul(open_links.astype(jnp.float32), (sure & colliding(edges)).astype(jnp.float32))
            >= 2
        )
        follows = joined(sure.T, unlinked) | chains | squeezed
        further = sure | (edges & follows)
        return further, (further != sure).any()

    return loops.while_loop(lambda state: state[1], extend, (known & edges, jnp.array(True)))[0]
