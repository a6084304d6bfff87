"""How strong a hidden common cause must be to erase a change, and how strong the measured are.

A confounder that explains a share R² of what is left of both the cause and the outcome biases the
estimate by up to S·R² / √(1 − R²), where S² = E[residual²]·E[α²] (Cinelli and Hazlett 2020;
Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis 2022).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.conditionals.absorb import absorb
from qpejax.conditionals.glm import ROUNDING_RIDGE, WeightedTerms
from qpejax.conditionals.hinges import Form
from qpejax.core.linalg import matmul, raised_inverse_cholesky
from qpejax.interventions.treatment.adjustment import TermValues
from qpejax.interventions.treatment.study import Study


class _Regression(NamedTuple):
    change: Float[Array, "..."]
    left: Float[Array, "..."]  # E[residual²].
    squares: Float[Array, "..."]  # E[α²].


def robustness_value(ratio: Array) -> Array:
    """The R² at which the bias is `ratio` times S."""
    return 2 / (1 + jnp.sqrt(1 + 4 / jnp.maximum(ratio**2, 1e-30)))


def confounding_bounds(
    study: Study, terms: TermValues, design: WeightedTerms, contrast: Float[Array, " k"]
) -> tuple[Float[Array, ""], Float[Array, " p"]]:
    """The R² that would erase the change, and that of a confounder as strong as each covariate.

    `contrast` is the change in the terms' means between the first and the last value.
    """
    outcome = absorb(study.outcome[None], study.weights, study.effects)[0]
    moments = jnp.stack([matmul(design.centred, study.weights * outcome), contrast], axis=1)
    factors, total = study.features.pick(terms.indices), matmul(outcome**2, study.weights)
    ridge = jnp.full(len(contrast), ROUNDING_RIDGE, contrast.dtype)

    def regress(kept: Bool[Array, " k"]) -> _Regression:
        root = raised_inverse_cholesky(jnp.where(kept[:, None] & kept[None], design.gram, 0), ridge)
        fit, alpha = matmul(root, jnp.where(kept[:, None], moments, 0)).T
        left = jnp.maximum(total - (fit**2).sum(), 1e-6)
        return _Regression((fit * alpha).sum(), left, (alpha**2).sum())

    # The cause's hinges are fitted in any case. Here they count only if the data need them.
    of_cause = (factors.column < len(study.values)) & (factors.form != Form.ONE)
    straight = ~(of_cause & ((factors.form == Form.RISING) | (factors.form == Form.FALLING))).any(1)
    both = jax.lax.map(regress, jnp.stack([straight, straight | True]))
    rows = 1 / (study.weights**2).sum()
    needed = straight | (rows / 2 * jnp.log(both.left[0] / both.left[1]) > 2 * jnp.log(rows))

    def without(column: Array) -> _Regression:
        return regress(needed & ~((factors.column == column) & (factors.form != Form.ONE)).any(1))

    # The outcome is in no term, so the last fit is the full one.
    columns = jnp.arange(len(study.values), len(study.columns), dtype=jnp.int32)
    change, left, squares = jax.lax.map(without, columns)
    robustness = robustness_value(change[-1] / jnp.sqrt(left[-1] * squares[-1] + 1e-30))
    # The confounder's own partial R², by Cinelli and Hazlett's equation 22 with k = 1.
    of_cause = jnp.clip(squares[-1] / (squares[:-1] + 1e-12) - 1, 0, 1 - 1e-6)
    of_outcome = jnp.clip((1 + of_cause) / (1 - of_cause) * (left[:-1] / left[-1] - 1), 0, 1)
    return robustness, robustness_value(jnp.sqrt(of_outcome * of_cause / (1 - of_cause)))
