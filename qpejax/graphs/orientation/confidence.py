"""Give each edge its direction and its confidence.

confidence = P(the link is a direct effect) · P(it points this way)
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core import loops
from qpejax.core.reachability import reached
from qpejax.graphs.orientation.terms import Findings, Matrices
from qpejax.graphs.search.rules import Rules
from qpejax.pairs.pooling import Blend, Weights, weighted_sum


class ConfidenceWeights(NamedTuple):
    direction: Blend
    link: Weights  # Of the log-odds that a dependence is a direct effect.
    lagged_link: Weights


# As printed by `python -m benchmarks.fit_confidence`.
WEIGHTS = ConfidenceWeights(
    direction=Blend(
        fit={"markov": -19.9, "faint": -69.2, "constant": 10.3},
        model={"asymmetry": 1.17, "margin": 3.48, "tails": 1.0},
        real={
            "asymmetry": 1.08,
            "outcome": 0.69,
            "balance": 1.79,
            "dependence": -4.92,
            "gaps": -0.88,
            "measured": 1.18,
            "binary": -1.36,
            "category": -0.93,
            "range": -1.1,
            "distinct": -2.46,
            "tails": 1.0,
        },
    ),
    link={"constant": 3.95, "weakness": -5.7, "overlap": -2.55, "proxies": -3.46},
    lagged_link={"constant": 2.71, "weakness": -1.75, "overlap": -3.46, "minor": -1.94},
)


class Orientation(NamedTuple):
    edges: Bool[Array, "d d"]
    confidence: Float[Array, "d d"]
    # The rest is for each edge as the search left it.
    direct: Float[Array, "d d"]  # The first factor of the confidence.
    contributions: Matrices  # Of each term to the log-odds of the direction.


def orient(found: Findings, rules: Rules, weights: ConfidenceWeights = WEIGHTS) -> Orientation:
    """Reverse the edges whose direction has negative log-odds, and give each a confidence."""
    terms, blend = found.terms | {"constant": 1.0}, weights.direction
    link = jnp.where(
        found.lagged, weighted_sum(terms, weights.lagged_link), weighted_sum(terms, weights.link)
    )
    direct = jnp.where(rules.required, 1, jax.nn.sigmoid(found.link_odds) * jax.nn.sigmoid(link))

    contributions = blend.contributions(
        terms, jnp.where(found.assured, 1, blend.trust(found.misfit))
    )
    odds = jnp.where(jnp.isnan(found.given), sum(contributions.values()), found.given)
    odds = jnp.where(found.settled, jnp.inf, odds)
    edges = _surest_first(found.edges, odds, rules)
    as_found, turned = direct * jax.nn.sigmoid(odds), direct * jax.nn.sigmoid(-odds)
    return Orientation(edges, jnp.where(found.edges, as_found, turned.T), direct, contributions)


def _surest_first(
    found: Bool[Array, "d d"], odds: Float[Array, "d d"], rules: Rules
) -> Bool[Array, "d d"]:
    """Point each edge as its log-odds say, unless surer edges have fixed the other order.

    If that would exceed `max_parents`, all stay as the search left them.
    """
    width = len(found)
    turns = jnp.argsort(jnp.where(found, -jnp.abs(odds), jnp.inf).ravel())

    def place(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        edges, before = state
        i, j = jnp.divmod(turns[turn], width)
        reverse = before[j, i] | ((odds[i, j] < 0) & ~before[i, j])
        cause, effect = jnp.where(reverse, j, i), jnp.where(reverse, i, j)
        now_before = before[:, cause, None] & before[None, effect]
        return edges.at[cause, effect].set(True), before | now_before

    start = jnp.zeros_like(found), reached(jnp.eye(width, dtype=bool), rules.precedes)
    edges = loops.fori_loop(jnp.int32(0), found.sum(dtype=jnp.int32), place, start)[0]
    room = jnp.maximum(rules.max_parents, found.sum(0, dtype=jnp.int32))
    return jnp.where((edges.sum(0, dtype=jnp.int32) <= room).all(), edges, found)
