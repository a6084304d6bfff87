"""Drop the lagged links that show only given certain other parents.

Under a hidden common factor, the score takes other series to cancel the factor's noise, and
conditioning on the present opens colliders. By faithfulness a direct link shows given any subset
of the other parents, so each is tested without the present, and without the other series' past.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from qpejax.graphs.search.elimination import Elimination
from qpejax.graphs.search.problem import Problem
from qpejax.graphs.series.link_tests import for_each_link, gaussian_information
from qpejax.graphs.series.stacking import Stacking

_LEAST_KEPT = 0.25  # Of a link's evidence. One that keeps less, and cannot pay its cost, goes.
_LINEAR = 0.5  # The tests are linear, so they judge only links that are at least so linear.
_MINOR = 0.5  # Of the strongest parent's evidence. Two strong causes may truly hide each other.


def suppressors(problem: Problem, elimination: Elimination, layout: Stacking) -> Bool[Array, "d d"]:
    """`layout` is in the order of the problem's columns."""
    rules, edges, nats = problem.rules, elimination.edges, elimination.evidence.forward
    width, correlation = len(edges), jnp.pad(problem.correlation, (0, 1))
    source, lag = jnp.append(layout.source, -1), jnp.append(layout.lag, -1)

    def for_link(effect: Array, parents: Int[Array, " s"], cause: Array) -> Bool[Array, ""]:
        others = (parents < width) & (parents != cause)
        always = (lag[parents] < 0) | (source[parents] == source[effect])
        always |= source[parents] == source[cause]
        subsets = jnp.stack([others, lag[parents] == 0, lag[parents] > 0]) | always[None]
        information = jax.vmap(gaussian_information, (None, None, None, None, 0))
        linear = information(correlation, cause, effect, parents, subsets & others[None])
        linear *= elimination.evidence.rows[cause, effect]
        own = nats[cause, effect]
        hidden = linear[1:].min() < jnp.minimum(rules.costs[cause, effect], _LEAST_KEPT * own)
        return hidden & (linear[0] > _LINEAR * own)

    hidden = for_each_link(for_link, edges, rules.slots)
    between = edges & (layout.source[:, None] != layout.source[None]) & (layout.lag >= 0)[:, None]
    minor = nats < _MINOR * jnp.where(between, nats, 0).max(0)[None]
    return hidden & between & minor & (layout.lag > 0)[:, None]
