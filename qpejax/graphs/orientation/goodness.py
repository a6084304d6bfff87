"""Tests of whether the fitted causal model describes this table.

Hidden causes, selection and mechanisms outside the model all leave traces. None of these tests
looks at how the values were rounded.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core.reachability import reached
from qpejax.graphs.search.elimination import Elimination
from qpejax.graphs.search.problem import Problem

_CLEAR_VIOLATION = 3.0  # A z-score.
_FAINT_NATS = 12.0  # About twice the cost of an edge.
_TELLING_NATS = 1 / 3  # A row. That explains half of a normal variance.


def goodness_of_fit(problem: Problem, elimination: Elimination) -> dict[str, Float[Array, ""]]:
    """Each is the mean of a number between 0 and 1, over the edges or the non-adjacent pairs."""
    edges, evidence, rules = elimination.edges, elimination.evidence, problem.rules
    descends = reached(jnp.eye(len(edges), dtype=bool), edges).T
    separated = rules.columns[:, None] & ~descends & ~edges & jnp.isfinite(elimination.z_scores)
    z_scores = jnp.maximum(elimination.z_scores, 0) / rules.inflation
    nats = jnp.maximum(evidence.forward, 0)
    return {
        # The local Markov condition: given its parents, a column is free of its non-descendants.
        "markov": _mean(jnp.tanh(z_scores / _CLEAR_VIOLATION), separated, usual=0.12),
        # Hidden causes leave many links that are barely there.
        "faint": _mean(jnp.exp(-nats / rules.inflation / _FAINT_NATS), edges, usual=0.1),
        # What the parents leave unexplained is room for hidden causes.
        "explained": _mean(
            jnp.tanh(nats / jnp.maximum(evidence.rows, 1) / _TELLING_NATS), edges, usual=0.4
        ),
    }


def _mean(values: Float[Array, "d d"], counted: Bool[Array, "d d"], usual: float) -> Array:
    """A small graph tests little, so two cases with the usual value are counted too."""
    return (jnp.where(counted, values, 0).sum() + 2 * usual) / (counted.sum() + 2).astype(
        values.dtype
    )
