"""How far an arrow within one step can be trusted.

Two series whose shocks are correlated fit either direction, with one more lagged link. The search
finds one of the two, and their own pasts then seem to form a v-structure. So such an arrow i → j
needs other evidence: a clear asymmetry, or another cause of i that reaches j through i.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.graphs.orientation.confidence import Findings
from qpejax.graphs.orientation.terms import under_experiment
from qpejax.graphs.search.elimination import Elimination
from qpejax.graphs.search.problem import Problem
from qpejax.graphs.series.link_tests import for_each_link, gaussian_information

_CLEAR_ASYMMETRY = 0.63  # Three standard errors, on the scale of that term.
_OTHERWISE = 0.75  # The best guess is then still better than a coin, but is not decided.


def confidence_limit(
    problem: Problem, elimination: Elimination, found: Findings, previous: Int[Array, " d"]
) -> Float[Array, "d d"]:
    """`previous` gives, for each present column, that of the same series one step earlier."""
    asymmetric = elimination.two_way & (found.terms["asymmetry"] > _CLEAR_ASYMMETRY)
    known = found.settled | found.required | under_experiment(problem.table)
    trusted = known | asymmetric | _passes_on_a_cause(problem, elimination, previous)
    return jnp.where(trusted, 1, jnp.asarray(_OTHERWISE, elimination.margins.dtype))


def _passes_on_a_cause(
    problem: Problem, elimination: Elimination, previous: Array
) -> Bool[Array, "d d"]:
    """Whether the strongest parent of i that j lacks predicts j, given j's past and not i."""
    edges, evidence, costs = elimination.edges, elimination.evidence, problem.rules.costs
    width, correlation = len(edges), jnp.pad(problem.correlation, (0, 1))

    def for_link(effect: Array, parents: Int[Array, " s"], cause: Array) -> Bool[Array, ""]:
        upstream = edges[:, cause] & ~edges[:, effect]
        source = jnp.where(upstream, evidence.forward[:, cause], -jnp.inf).argmax()
        others = (parents < width) & (parents != cause) & (parents != previous[effect])
        given, used = jnp.append(parents, previous[effect]), jnp.append(others, True)
        information = gaussian_information(
            correlation, source.astype(cause.dtype), effect, given, used
        )
        return upstream.any() & (information * evidence.rows[cause, effect] > costs[cause, effect])

    return for_each_link(for_link, edges, problem.rules.slots)
