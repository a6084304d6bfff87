"""Markov equivalence: the arrows that v-structures and Meek's rules compel, and how surely."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core import loops
from qpejax.core.reachability import joined
from qpejax.graphs.search.score_cache import as_sets


def non_adjacent(edges: Bool[Array, "d d"]) -> Bool[Array, "d d"]:
    """The pairs of distinct columns without an edge either way."""
    return ~(edges | edges.T | jnp.eye(len(edges), dtype=bool))


def v_structures(edges: Bool[Array, "d d"]) -> Bool[Array, "d d"]:
    """The edges i → j for which j has another parent that is not adjacent to i."""
    return edges & joined(non_adjacent(edges), edges)


def meek_rules(
    edges: Bool[Array, "d d"],
    known: Float[Array, "d d"],
    passed_on: Float[Array, "d d"],
    slots: int,
) -> Float[Array, "d d"]:
    """How surely the other arrows of a DAG compel each arrow, by rules 1 to 3 of Meek (1995).

    `known` says how sure each arrow is by itself, from 0 up. An arrow that a rule compels is as
    sure as the least sure of its premises. Those of rule 1 include `passed_on`: that the cause's
    own parents reach the effect through it. Given just the v-structures, the rules give the
    CPDAG. With other knowledge they can miss an arrow that needs rule 4.
    """
    parents, unlinked, colliding = as_sets(edges.T, slots), non_adjacent(edges), v_structures(edges)

    def through_parents(sure: Array, premise: Array) -> Float[Array, "d d"]:
        """`[j, i]` is the best, over j's parents k, of the lesser of k → j and `premise[k, i]`."""
        into = jnp.take_along_axis(jnp.pad(sure.T, ((0, 0), (0, 1))), parents, 1)
        return jnp.minimum(into[:, :, None], premise[parents]).max(1)

    def extend(state: tuple[Array, Array]) -> tuple[Array, Array]:
        sure = jnp.where(edges, jnp.maximum(known, state[0]), 0)

        def holds(flags: Array) -> Array:
            return jnp.where(flags, jnp.inf, jnp.zeros_like(sure))

        # Each rule directs i → j.
        rule_1 = through_parents(sure, holds(unlinked))  # k → i, and k is not adjacent to j.
        rule_2 = through_parents(sure, sure.T).T  # i → k → j.
        # k → j is in a v-structure, and k is adjacent to i without being in one there.
        beside = (edges | edges.T) & ~colliding
        rule_3 = through_parents(jnp.where(colliding, known, 0), holds(beside)).T
        rule_3 = jnp.where(colliding, 0, rule_3)  # Such an edge has its own evidence.
        compelled = jnp.maximum(jnp.minimum(rule_1, passed_on), jnp.maximum(rule_2, rule_3))
        compelled = jnp.where(edges, compelled, 0)
        return compelled, (compelled > state[0]).any()

    return loops.while_loop(lambda s: s[1], extend, (jnp.zeros_like(known), jnp.array(True)))[0]
