"""How sure each arrow is."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.graphs.search.climbing import Climb
from qpejax.graphs.search.equivalence import colliding, implied
from qpejax.graphs.search.problem import Problem
from qpejax.graphs.search.review import Review


def confidence(problem: Problem, found: Climb, reviewed: Review) -> Float[Array, "d d"]:
    edges, evidence, rules = reviewed.edges, reviewed.evidence, problem.rules
    lead = (evidence.forward - evidence.backward) / rules.inflation
    z = lead / jnp.sqrt(evidence.error**2 / rules.inflation + 4)
    ruled = rules.precedes | ~rules.allowed.T
    sure = implied(edges, ruled | (z > 3) | (colliding(edges) & (found.best.margins > 3)))
    return jnp.where(
        rules.required, 1, jnp.where(sure, 0.95, jax.nn.sigmoid(jnp.maximum(z, 0) / 2))
    )
