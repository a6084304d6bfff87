"""How strong a hidden common cause must be to erase a change, and how strong the measured are.

A confounder that explains a share R² of what is left of both the cause and the outcome biases the
estimate by up to S·R² / √(1 − R²), where S² = E[residual²]·E[α²] (Cinelli and Hazlett 2020;
Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis 2022).
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.conditionals.glm import ROUNDING_RIDGE, WeightedTerms
from qpejax.conditionals.hinges import Form
from qpejax.core.linalg import matmul, raised_inverse_cholesky
from qpejax.interventions.treatment.adjustment import TermValues
from qpejax.interventions.treatment.study import Study


def robustness_value(ratio: Array) -> Array:
    """The R² at which the bias is `ratio` times S."""
    return 2 / (1 + jnp.sqrt(1 + 4 / jnp.maximum(ratio**2, 1e-30)))


def covariate_strengths(
    study: Study, terms: TermValues, design: WeightedTerms, contrast: Float[Array, " k"]
) -> Float[Array, " p"]:
    """The R² of a confounder that could bias as much as leaving out each covariate could.

    `contrast` is the change in the terms' means between the first and the last value.
    """
    outcome = study.effects.within(study.outcome[None], study.weights)[0]
    moments = jnp.stack([matmul(design.centred, study.weights * outcome), contrast], axis=1)
    factors = study.features.pick(terms.indices)
    ridge = jnp.full(len(contrast), ROUNDING_RIDGE, contrast.dtype)

    def without(column: Array) -> Float[Array, " 2"]:
        kept = ~((factors.column == column) & (factors.form != Form.ONE)).any(1)
        root = raised_inverse_cholesky(jnp.where(kept[:, None] & kept[None], design.gram, 0), ridge)
        return (matmul(root, jnp.where(kept[:, None], moments, 0)) ** 2).sum(0)

    # The outcome is in no term, so the last fit is the full one.
    columns = jnp.arange(len(study.values), len(study.columns), dtype=jnp.int32)
    explained, weight_squares = jax.lax.map(without, columns).T
    left = jnp.maximum(matmul(outcome**2, study.weights) - explained, 1e-6)
    of_outcome = jnp.maximum(1 - left[-1] / left[:-1], 0)
    odds_of_cause = jnp.maximum(weight_squares[-1] / (weight_squares[:-1] + 1e-12) - 1, 0)
    return robustness_value(jnp.sqrt(of_outcome * odds_of_cause))
