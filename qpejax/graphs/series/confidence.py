"""The confidence that a link between series is direct."""

import jax.numpy as jnp
from jaxtyping import Array

from qpejax.evidence.pooling import Weights
from qpejax.graphs.orientation.confidence import Findings
from qpejax.graphs.orientation.terms import Matrices
from qpejax.graphs.orientation.weights import WEIGHTS
from qpejax.graphs.search.elimination import Elimination

# What the columns of real tables look like says nothing about series. So where the model does not
# fit, an arrow within one step is left undecided.
WITHIN_STEP = WEIGHTS._replace(direction=WEIGHTS.direction._replace(real={"constant": 0.0}))
# As printed by `python -m benchmarks.series --part confidence`.
LAGGED: Weights = {"constant": 0.0, "evidence": 1.0}
_FEW_NATS = 10.0


def lagged_terms(elimination: Elimination, found: Findings, cross_links: Array) -> Matrices:
    """`cross_links` marks the edges between different series."""
    evidence = elimination.evidence
    nats = jnp.maximum(found.link_odds, 0)
    faint = jnp.where(cross_links, jnp.exp(-nats / _FEW_NATS), 0).sum()
    return {
        "constant": jnp.ones_like(nats),
        "evidence": jnp.tanh(nats / _FEW_NATS / 3),
        "kept": jnp.clip(evidence.forward / jnp.maximum(evidence.alone, 1), 0, 1),
        "faint": jnp.ones_like(nats) * faint / (cross_links.sum() + 2).astype(nats.dtype),
    }
