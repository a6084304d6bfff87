"""The confidence that a link between series is direct."""

import jax
import jax.numpy as jnp
from jaxtyping import Array

from qpejax.graphs.orientation.confidence import Findings
from qpejax.graphs.orientation.terms import Matrices
from qpejax.graphs.orientation.weights import WEIGHTS
from qpejax.graphs.search.elimination import Elimination
from qpejax.pairs.pooling import Terms, Weights, weighted_sum

# What the columns of real tables look like says nothing about series. So where the model does not
# fit, two terms pick the best guess. Their weights are set, and too small to decide an arrow.
WITHIN_STEP = WEIGHTS._replace(
    direction=WEIGHTS.direction._replace(
        model=WEIGHTS.direction.model | {"tails": 1.0}, real={"asymmetry": 1.0, "tails": 1.0}
    )
)
# As printed by `python -m benchmarks.fit_series`.
LAGGED: Weights = {"constant": -1.18, "evidence": 0.21, "kept": 2.19, "leading": 2.0, "faint": -3.2}
_FEW_NATS = 10.0


def lagged_confidence(terms: Terms, weights: Weights) -> Array:
    """The chance that there is a link at all, times the chance that such a link is direct."""
    return jax.nn.sigmoid(terms["nats"]) * jax.nn.sigmoid(weighted_sum(terms, weights))


def lagged_terms(elimination: Elimination, found: Findings, cross_links: Array) -> Matrices:
    """`cross_links` marks the edges between different series."""
    evidence = elimination.evidence
    nats = jnp.maximum(found.link_odds, 0)
    strongest = jnp.where(cross_links, nats, 0).max(0)
    faint = jnp.where(cross_links, jnp.exp(-nats / _FEW_NATS), 0).sum()
    return {
        "nats": nats,
        "constant": jnp.ones_like(nats),
        "evidence": jnp.tanh(nats / _FEW_NATS / 3),
        # A stand-in loses most of its evidence to the other parents, or is weak beside them.
        "kept": jnp.clip(evidence.forward / jnp.maximum(evidence.alone, 1), 0, 1),
        "leading": jnp.where(cross_links, nats / jnp.maximum(strongest, 1)[None], 1),
        # Many faint links in one graph are the mark of a hidden cause.
        "faint": jnp.ones_like(nats) * faint / (cross_links.sum() + 2).astype(nats.dtype),
    }
