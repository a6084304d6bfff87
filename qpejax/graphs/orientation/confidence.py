"""How sure each arrow is: a logistic regression on a few terms, each between −1 and 1."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core.status import MIN_ROWS
from qpejax.graphs.orientation.equivalence import meek_rules, non_adjacent, v_structures
from qpejax.graphs.search.elimination import Elimination
from qpejax.graphs.search.problem import Problem, Rules
from qpejax.numerics.linalg import matmul
from qpejax.numerics.reachability import joined, reached
from qpejax.tracing import loops

_LEAST_ERROR = 2.0  # In nats. Two fits that agree in every row still differ by their penalties.
# A model that is slightly wrong gains on its rival with every row, so more rows add no certainty.
_TRUSTED_ROWS = 1000
# Only arrows beyond chance are passed to Meek's rules, which would spread a mistake.
_CLEAR_LEAD = 3.0  # For an asymmetry, in standard errors.
_CLEAR_MARGIN = 1.0  # For a v-structure, in nats.
# The values at which terms level off, so that none outvotes the rest. They are set and not fitted,
# and `POOLS` is fitted given them: refit it after changing one.
_ASYMMETRY_SCALE = 4.0  # Standard errors.
_SHAPE_SCALE = 60.0  # Of a χ².
_MARGIN_SCALE = 3.0  # Nats.
_WEAKNESS_SCALE = 6.0  # Nats, which is about the cost of an edge.
_PROXY_SCALE = 0.3  # A share of links.


class Terms(NamedTuple):
    """What speaks for an edge i → j. It holds their values, or their weights."""

    found: Any  # 1, since the search chose this direction.
    asymmetry: Any  # By how many standard errors i explains j better than j explains i.
    shape: Any  # How much better the QPE stays in its span this way round.
    outcome: Any  # Whether j is a discrete outcome of unrelated causes.
    structure: Any  # Whether v-structures, experiments or clear arrows upstream imply it.
    margin: Any  # What the whole graph would lose if the edge were reversed.
    discounted_margin: Any  # The same, times the triangle discount, as `structure` is.
    category: Any  # Whether i is a category and j is not. It grows with the triangles.
    weakness: Any  # Near 1 if the link is barely there.
    proxies: Any  # Near 1 if many links around i were dropped as proxies.


class Pools(NamedTuple):
    """Weights for two log-odds."""

    direction: Terms  # That the edge points this way, if the link is real.
    confidence: Terms  # That it is a direct effect in this direction.


# As fitted by `python -m benchmarks.fit_confidence`.
POOLS = Pools(
    direction=Terms(
        found=0.0,
        asymmetry=1.6,
        shape=0.5,
        outcome=0.3,
        structure=1.6,
        margin=1.6,
        discounted_margin=0.0,
        category=0.6,
        weakness=0.0,
        proxies=0.0,
    ),
    confidence=Terms(
        found=0.4,
        asymmetry=2.1,
        shape=0.4,
        outcome=0.7,
        structure=0.3,
        margin=0.0,
        discounted_margin=2.0,
        category=0.0,
        weakness=-3.9,
        proxies=-2.4,
    ),
)


def edge_terms(problem: Problem, elimination: Elimination) -> Terms:
    """Each has shape (d, d), and means something only where there is an edge."""
    edges, evidence = elimination.edges, elimination.evidence
    rules, table = problem.rules, problem.table
    error = jnp.sqrt(evidence.error**2 / rules.inflation + _LEAST_ERROR**2)
    wide_error = error * jnp.sqrt(jnp.maximum(evidence.rows / rules.inflation / _TRUSTED_ROWS, 1))
    lead = (evidence.forward - evidence.backward) / rules.inflation / wide_error
    margins = jnp.maximum(elimination.margins, 0) / rules.inflation

    # An experiment on either end of an edge tells its direction, if it set enough rows.
    was_set = (table.present & ~table.observational).sum(1) >= 3 * MIN_ROWS
    known = meek_rules(edges, settled_by_prior(rules) | was_set[:, None] | was_set[None])
    downstream = joined(meek_rules(edges, lead > _CLEAR_LEAD).T, non_adjacent(edges))
    clear_v_structures = v_structures(edges) & (margins > _CLEAR_MARGIN)
    follows = meek_rules(edges, known | downstream | clear_v_structures)
    # Linear Gaussian edges are not discounted, since nothing suggests that their model is wrong.
    triangles = _triangle_share(edges | elimination.proxies)
    discount = jnp.where(elimination.two_way & ~known, 1 - triangles**2, 1).astype(error.dtype)
    margin = jnp.tanh(margins / (jnp.where(follows, error, wide_error) + _MARGIN_SCALE))
    margin = jnp.where(elimination.two_way, margin, follows.astype(margin.dtype))

    smooth, category = table.targets.body.any(1), table.predictors.categorical.astype(error.dtype)
    shape = (evidence.backward_misfit - evidence.forward_misfit) / rules.inflation
    proxies = jnp.tanh(_proxies_around(elimination) / _PROXY_SCALE)
    return Terms(
        found=jnp.ones_like(lead),
        asymmetry=jnp.tanh(lead / _ASYMMETRY_SCALE),
        shape=jnp.where(smooth[:, None] & smooth[None], jnp.tanh(shape / _SHAPE_SCALE), 0),
        outcome=jnp.where(v_structures(edges) & ~smooth[None], discount, 0),
        structure=jnp.where(follows, discount, 0),
        margin=margin,
        discounted_margin=discount * margin,
        category=(1 - discount) * (category[:, None] - category[None]),
        weakness=jnp.exp(-jnp.maximum(evidence.forward, 0) / rules.inflation / _WEAKNESS_SCALE),
        proxies=jnp.where(smooth[:, None] & edges, proxies[:, None], 0),
    )


def settled_by_prior(rules: Rules) -> Bool[Array, "d d"]:
    """The edges whose reverse is ruled out."""
    return reached(rules.precedes, rules.precedes) | ~rules.allowed.T


def _triangle_share(edges: Bool[Array, "d d"]) -> Float[Array, ""]:
    """The share of links that lie in a triangle.

    Hidden causes and measurement error fill a graph with them, and then its likelihood misleads.
    """
    links = edges | edges.T
    return (links & joined(links, links)).sum() / jnp.maximum(links.sum(), 1)


def _proxies_around(elimination: Elimination) -> Float[Array, " d"]:
    """The share of proxies among the links of each column and of its neighbours.

    They mark noisy copies of one signal. The least noisy then passes for the cause of the others.
    """
    proxies = elimination.proxies | elimination.proxies.T
    links, dtype = proxies | elimination.edges | elimination.edges.T, elimination.margins.dtype
    around = (links | jnp.eye(len(links), dtype=bool)).astype(dtype)
    dropped, every = (matmul(around, each.sum(1).astype(dtype)) for each in (proxies, links))
    return dropped / jnp.maximum(every, 1)


def log_odds(terms: Terms, weights: Terms) -> Float[Array, "d d"]:
    parts = (term * weight for term, weight in zip(terms, weights, strict=True))
    return sum(parts, jnp.zeros_like(terms.found))


class Orientation(NamedTuple):
    edges: Bool[Array, "d d"]
    confidence: Float[Array, "d d"]


def orient(problem: Problem, elimination: Elimination, pools: Pools) -> Orientation:
    """Reverse the edges whose direction has negative log-odds, and give each a confidence."""
    terms, rules = edge_terms(problem, elimination), problem.rules
    settled = settled_by_prior(rules)
    direction, direct = log_odds(terms, pools.direction), log_odds(terms, pools.confidence)
    edges = _reverse_doubted(elimination.edges, jnp.where(~settled, direction, 0), rules)
    as_found = jax.nn.sigmoid(jnp.minimum(direct, direction))
    # The search itself disagrees with a reversed edge, so this cap keeps it undecided.
    turned = jax.nn.sigmoid(jnp.minimum(-direction, pools.confidence.found)).T
    # If the prior fixes the direction, only the doubt that the link is a direct effect remains.
    given = terms._replace(
        asymmetry=jnp.maximum(terms.asymmetry, 0),
        shape=0,
        structure=1,
        margin=1,
        discounted_margin=1,
    )
    confidence = jnp.where(settled, jax.nn.sigmoid(log_odds(given, pools.confidence)), as_found)
    return Orientation(
        edges, jnp.where(rules.required, 1, jnp.where(elimination.edges, confidence, turned))
    )


def _reverse_doubted(
    edges: Bool[Array, "d d"], direction: Float[Array, "d d"], rules: Rules
) -> Bool[Array, "d d"]:
    """Reverse edges with negative log-odds, worst first, within acyclicity and `max_parents`."""
    columns = jnp.arange(len(edges))

    def turn(state: tuple[Array, Array]) -> tuple[Array, Array]:
        edges, doubts = state
        cause, effect = jnp.divmod(doubts.argmin(), len(edges))
        others = edges.at[cause, effect].set(False)
        cycle = reached((columns == cause)[None], others | rules.precedes)[0, effect]
        room = edges[:, cause].sum(dtype=jnp.int32) < rules.max_parents
        edges = jnp.where(room & ~cycle, others.at[effect, cause].set(True), edges)
        return edges, doubts.at[cause, effect].set(0)

    start = edges, jnp.where(edges, direction, 0)
    return loops.while_loop(lambda state: state[1].min() < 0, turn, start)[0]
