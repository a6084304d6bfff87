"""Drop the lagged links that show only given certain other parents.

Under a hidden common factor, the score takes other series to cancel the factor's noise, and
conditioning on the present opens colliders. By faithfulness a direct link shows given any subset
of the other parents, so each is tested without the present, and without the other series' past.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from qpejax.core.compile import compiled
from qpejax.graphs.search.elimination import TestedEdges
from qpejax.graphs.search.link_tests import at_each_edge, linear_information
from qpejax.graphs.search.problem import Problem
from qpejax.graphs.search.score_cache import as_sets

_LEAST_KEPT = 0.25  # Of a link's evidence. One that keeps less, and cannot pay its cost, goes.
_LINEAR = 0.5  # The tests are linear, so they judge only links that are at least so linear.
_MINOR = 0.5  # Of the strongest parent's evidence. Two strong causes may truly hide each other.


@compiled
def without_suppressors(problem: Problem, found: TestedEdges) -> TestedEdges:
    rules, edges, nats = problem.rules, found.edges, found.evidence.nats

    def is_hidden(cause: Array, effect: Array) -> Bool[Array, ""]:
        always = ~rules.in_question[:, effect] | rules.same_series[cause]
        subsets = jnp.stack([edges[:, effect], rules.lag == 0, rules.lag > 0]) | always[None]
        parents = as_sets(subsets & edges[None, :, effect], rules.slots)
        information = jax.vmap(linear_information, (None, None, 0))(
            problem.correlation, effect, parents
        )
        linear = found.evidence.rows[cause, effect] * information.sum(1, where=parents == cause)
        own = nats[cause, effect]
        lost = linear[1:].min() < jnp.minimum(rules.costs[cause, effect], _LEAST_KEPT * own)
        return lost & (linear[0] > _LINEAR * own)

    between = edges & rules.in_question
    minor = nats < _MINOR * jnp.where(between, nats, 0).max(0)[None]
    suspects = between & minor & (rules.lag > 0)[:, None] & ~rules.required
    return found._replace(edges=edges & ~at_each_edge(is_hidden, suspects))
