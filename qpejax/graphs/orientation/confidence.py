"""Give each edge its direction and its confidence."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core import loops
from qpejax.core.reachability import reached
from qpejax.graphs.orientation.goodness import goodness_of_fit
from qpejax.graphs.orientation.terms import (
    Matrices,
    search_terms,
    settled_by_prior,
    trait_terms,
    under_experiment,
)
from qpejax.graphs.orientation.weights import OrientationWeights
from qpejax.graphs.search.elimination import Elimination
from qpejax.graphs.search.gaps import stand_ins
from qpejax.graphs.search.problem import Problem
from qpejax.pairs.pooling import weighted_sum


class Findings(NamedTuple):
    """All that the orientation goes by, for the edges as the search left them."""

    edges: Bool[Array, "d d"]
    terms: Matrices
    goodness: dict[str, Float[Array, ""]]
    assured: Bool[Array, "d d"]  # Their evidence holds however the rest of the table fits.
    link_odds: Float[Array, "d d"]  # The log-odds that the edge is needed, by the search's score.
    settled: Bool[Array, "d d"]  # By prior knowledge.
    required: Bool[Array, "d d"]
    precedes: Bool[Array, "d d"]
    max_parents: Int[Array, ""]


class Orientation(NamedTuple):
    edges: Bool[Array, "d d"]
    confidence: Float[Array, "d d"]
    contributions: Matrices  # Of each term to the log-odds of the search's own direction.


def gather_findings(problem: Problem, elimination: Elimination) -> Findings:
    rules = problem.rules
    # The models have charged one nat of the edge's cost already.
    link_odds = (elimination.evidence.forward + 1 - rules.costs) / rules.inflation
    bypasses = stand_ins(elimination.edges | elimination.proxies, problem.table.present)
    return Findings(
        edges=elimination.edges,
        terms=search_terms(problem, elimination) | trait_terms(problem),
        goodness=goodness_of_fit(problem, elimination),
        # Two linear Gaussian columns have passed a test of their own, and are alike in all traits.
        assured=~elimination.two_way | under_experiment(problem.table),
        link_odds=jnp.where(bypasses, 0, link_odds),
        settled=settled_by_prior(rules),
        required=rules.required,
        precedes=rules.precedes,
        max_parents=rules.max_parents,
    )


def orient(found: Findings, weights: OrientationWeights) -> Orientation:
    """Reverse the edges whose direction has negative log-odds, and give each a confidence."""
    blend, terms = weights.direction, found.terms
    trust = jnp.where(found.assured, 1, blend.trust(found.goodness))
    contributions = blend.contributions(terms, trust)
    direction = sum(contributions.values())
    edges = _surest_first(found, jnp.where(found.settled, 0, direction))

    model, real = weighted_sum(terms, blend.model), weighted_sum(terms, blend.real)
    direct = jnp.minimum(weighted_sum(terms, weights.direct_effect), model)
    # Among near copies of one signal, traits only point to the least noisy copy.
    doubt = weights.direct_effect["proxies"] * terms["proxies"]
    as_found = trust * direct + (1 - trust) * (real + doubt)
    # The model's own evidence cannot decide an edge against the search, which it informed.
    turned = trust * jnp.minimum(-model, 0) + (1 - trust) * (doubt - real)
    turned = jnp.maximum(turned, jnp.minimum(-direction, weights.direct_effect["constant"]))
    as_found, turned = (
        jnp.minimum(odds, jnp.maximum(found.link_odds, 0)) for odds in (as_found, turned)
    )

    # If the prior fixes the direction, only the doubt that the link is a direct effect remains.
    given = terms | {"shape": 0, "structure": 1, "discounted_margin": 1}
    given["asymmetry"] = jnp.maximum(terms["asymmetry"], 0)
    odds = jnp.where(found.settled, weighted_sum(given, weights.direct_effect), as_found)
    confidence = jax.nn.sigmoid(jnp.where(found.edges, odds, turned.T))
    return Orientation(edges, jnp.where(found.required, 1, confidence), contributions)


def _surest_first(found: Findings, direction: Float[Array, "d d"]) -> Bool[Array, "d d"]:
    """Point each edge as its log-odds say, unless surer edges have fixed the other order.

    If that would exceed `max_parents`, all stay as the search left them.
    """
    width = len(found.edges)
    certainty = jnp.where(found.settled | found.required, jnp.inf, jnp.abs(direction))
    turns = jnp.argsort(jnp.where(found.edges, -certainty, jnp.inf).ravel())

    def place(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        edges, before = state
        i, j = jnp.divmod(turns[turn], width)
        reverse = before[j, i] | ((direction[i, j] < 0) & ~before[i, j])
        cause, effect = jnp.where(reverse, j, i), jnp.where(reverse, i, j)
        now_before = before[:, cause, None] & before[None, effect]
        return edges.at[cause, effect].set(True), before | now_before

    start = jnp.zeros_like(found.edges), reached(jnp.eye(width, dtype=bool), found.precedes)
    edges = loops.fori_loop(jnp.int32(0), found.edges.sum(dtype=jnp.int32), place, start)[0]
    room = jnp.maximum(found.max_parents, found.edges.sum(0, dtype=jnp.int32))
    return jnp.where((edges.sum(0, dtype=jnp.int32) <= room).all(), edges, found.edges)
