"""What a linear Gaussian graph would lose if one of its edges were reversed.

With all of each other's parents, the two ends fit equally well either way round. The graphs differ
only in the edges that they can spare. An edge that is spared loses its evidence, and one that is
kept its cost, so each loses the lesser of the two.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.core.reachability import reached
from qpejax.graphs.search.elimination import TestedEdges
from qpejax.graphs.search.link_tests import at_each_edge, linear_information
from qpejax.graphs.search.problem import Problem
from qpejax.graphs.search.score_cache import as_sets


class Reversals(NamedTuple):
    """In nats, for each edge i → j."""

    collider: Float[Array, "..."]  # Through the parents of j, which may form v-structures.
    chain: Float[Array, "..."]  # Through the parents of i, which may reach j through it.
    linear_nats: Float[Array, "..."]  # The edge's own evidence, as far as it is a straight line.


def reversal_losses(problem: Problem, found: TestedEdges) -> Reversals:
    edges, rules, width = found.edges, problem.rules, len(found.edges)
    leads_to = reached(edges, edges)

    def measure(i: Array, j: Array) -> Reversals:
        either = (edges[:, i] | edges[:, j]) & (jnp.arange(width, dtype=i.dtype) != i)
        others = as_sets(either[None], min(2 * rules.slots, width))[0]
        # The cause and the effect as found, and then as reversed.
        targets, also = jnp.stack([i, j, j, i]), jnp.stack([0 * i + width, i, 0 * i + width, j])
        parents = jnp.column_stack([jnp.broadcast_to(others, (4, len(others))), also])
        information = jax.vmap(linear_information, (None, 0, 0))(
            problem.correlation, targets, parents
        )
        nats = found.evidence.rows[i, j] * information
        at = others[None], targets[:, None]
        worth = nats[:, :-1] / rules.costs[at]
        lost = jnp.minimum(worth, 1) * rules.costs[at] / rules.inflation[at]
        # A column that descends from i is no parent of it in the graph as found.
        lost = lost.at[0].set(jnp.where(leads_to[i, others], 0, lost[0]))
        # Into i, and into j. To spare a strong edge, paths must cancel all the more exactly.
        found_way, other_way = jnp.array([0, 1]), jnp.array([3, 2])
        strength = jnp.maximum(jnp.maximum(worth[found_way], worth[other_way]), 1)
        loss = ((lost[other_way] - lost[found_way]) * (1 + jnp.log(strength) / 2)).sum(0)
        loss = jnp.where(others < width, loss, 0)
        collider = loss.sum(where=edges[others, j] & ~edges[i, others])
        chain = loss.sum(where=edges[others, i])
        # What a reversal would gain on one side offsets its loss on the other.
        whole = loss.sum()
        return Reversals(jnp.minimum(collider, whole), jnp.minimum(chain, whole), nats[1, -1])

    return at_each_edge(measure, edges & rules.modelled[:, None])
