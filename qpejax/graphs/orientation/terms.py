"""What speaks for each edge i → j: the search's own evidence, and the traits of its columns."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core.linalg import matmul
from qpejax.core.reachability import joined, reached
from qpejax.core.status import MIN_ROWS
from qpejax.graphs.orientation.equivalence import meek_rules, non_adjacent, v_structures
from qpejax.graphs.search.elimination import Elimination
from qpejax.graphs.search.problem import Problem, Rules, Table
from qpejax.pairs.traits import column_traits

_LEAST_ERROR = 2.0  # In nats. Two fits that agree in every row still differ by their penalties.
# A model that is slightly wrong gains on its rival with every row, so more rows add no certainty.
_TRUSTED_ROWS = 1000
# Only arrows beyond chance are passed to Meek's rules, which would spread a mistake.
_CLEAR_LEAD = 3.0  # For an asymmetry, in standard errors.
_CLEAR_MARGIN = 1.0  # For a v-structure, in nats.
# The values at which terms level off, so that none outvotes the rest. They are set and not fitted,
# and the weights are fitted given them: refit those after changing one.
_ASYMMETRY_SCALE = 4.0  # Standard errors.
_SHAPE_SCALE = 60.0  # Of a χ².
_MARGIN_SCALE = 3.0  # Nats.
_WEAKNESS_SCALE = 6.0  # Nats, which is about the cost of an edge.
_PROXY_SCALE = 0.3  # A share of links.
_GAP_SCALE = 0.05  # A share of rows.

Matrices = dict[str, Float[Array, "d d"]]


def search_terms(problem: Problem, elimination: Elimination) -> Matrices:
    """Each lies between −1 and 1, and means something only where there is an edge."""
    edges, evidence = elimination.edges, elimination.evidence
    rules, table = problem.rules, problem.table
    error = jnp.sqrt(evidence.error**2 / rules.inflation + _LEAST_ERROR**2)
    wide_error = error * jnp.sqrt(jnp.maximum(evidence.rows / rules.inflation / _TRUSTED_ROWS, 1))
    lead = (evidence.forward - evidence.backward) / rules.inflation / wide_error
    margins = jnp.maximum(elimination.margins, 0) / rules.inflation

    known = meek_rules(edges, settled_by_prior(rules) | under_experiment(table))
    downstream = joined(meek_rules(edges, lead > _CLEAR_LEAD).T, non_adjacent(edges))
    clear_v_structures = v_structures(edges) & (margins > _CLEAR_MARGIN)
    follows = meek_rules(edges, known | downstream | clear_v_structures)
    # Linear Gaussian edges are not discounted, since nothing suggests that their model is wrong.
    triangles = _triangle_share(edges | elimination.proxies)
    discount = jnp.where(elimination.two_way & ~known, 1 - triangles**2, 1).astype(error.dtype)
    margin = jnp.tanh(margins / (jnp.where(follows, error, wide_error) + _MARGIN_SCALE))
    margin = jnp.where(elimination.two_way, margin, follows.astype(margin.dtype))

    smooth = table.targets.body.any(1)
    shape = (evidence.backward_misfit - evidence.forward_misfit) / rules.inflation
    proxies = jnp.tanh(_proxies_around(elimination) / _PROXY_SCALE)
    return {
        "constant": jnp.ones_like(lead),
        # By how many standard errors i explains j better than j explains i.
        "asymmetry": jnp.tanh(lead / _ASYMMETRY_SCALE),
        # How much better the QPE stays in its span this way round.
        "shape": jnp.where(smooth[:, None] & smooth[None], jnp.tanh(shape / _SHAPE_SCALE), 0),
        # Whether j is a discrete outcome of non-adjacent causes.
        "outcome": jnp.where(v_structures(edges) & ~smooth[None], discount, 0),
        # Whether v-structures, experiments or clear arrows upstream imply the arrow.
        "structure": jnp.where(follows, discount, 0),
        # What the whole graph would lose if the edge were reversed.
        "margin": margin,
        "discounted_margin": discount * margin,
        # Near 1 if the link is barely there.
        "weakness": jnp.exp(-jnp.maximum(evidence.forward, 0) / rules.inflation / _WEAKNESS_SCALE),
        # Near 1 if many links around i were dropped as proxies.
        "proxies": jnp.where(smooth[:, None] & edges, proxies[:, None], 0),
    }


def trait_terms(problem: Problem) -> Matrices:
    """Each trait of i, less that of j."""
    table, columns = problem.table, problem.rules.columns
    traits = jax.vmap(column_traits)(table.targets.values, table.present, table.targets.type)
    others = columns[None] & ~jnp.eye(len(columns), dtype=bool)
    # An effect gathers the influence of many columns, and a design is unrelated to most.
    traits["dependence"] = jnp.where(others, jnp.abs(problem.correlation), 0).sum(1)
    traits["dependence"] /= jnp.maximum(columns.sum() - 1, 1).astype(problem.correlation.dtype)
    missing = 1 - table.present.sum(1).astype(problem.correlation.dtype) / problem.rules.rows
    traits["gaps"] = jnp.tanh(missing / _GAP_SCALE)
    return {name: trait[:, None] - trait[None] for name, trait in traits.items()}


def settled_by_prior(rules: Rules) -> Bool[Array, "d d"]:
    """The edges whose reverse is ruled out."""
    return reached(rules.precedes, rules.precedes) | ~rules.allowed.T


def under_experiment(table: Table) -> Bool[Array, "d d"]:
    """An experiment on either end of an edge tells its direction, if it set enough rows."""
    was_set = (table.present & ~table.observational).sum(1) >= 3 * MIN_ROWS
    was_set &= table.observational.any(1)  # A column that is not modelled has no such rows.
    return was_set[:, None] | was_set[None]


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
