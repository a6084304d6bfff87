"""A discrete effect given its cause, by the closed-form model that the graph search uses."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jax.scipy.stats import chi2
from jaxtyping import Array, Bool, Float

from qpejax.columns.types import column_type
from qpejax.conditionals.design import design_for, regressors_for
from qpejax.conditionals.likelihood import level_variants
from qpejax.conditionals.predictors import as_predictor
from qpejax.conditionals.target import Target, as_target
from qpejax.core.standardize import standardize
from qpejax.pairs.cleaning import CauseEffect
from qpejax.pairs.traits import column_traits


class LevelFit(NamedTuple):
    """The last two fields mean something only if the effect is discrete."""

    effect_traits: dict[str, Float[Array, ""]]
    discrete_cause: Bool[Array, ""]
    discrete_effect: Bool[Array, ""]
    gain: Float[Array, ""]  # log p(y | x) − log p(y) a row, less the penalty.
    linear_p_value: Float[Array, ""]  # That a line in the cause's normal scores is enough.


def fit_levels(way: CauseEffect) -> LevelFit:
    normal_scores = standardize(ndtri(way.cause.mid_rank)[:, None], way.mask).values[:, 0]

    def described(values: Float[Array, " n"]) -> Target:
        return as_target(values, way.mask, column_type(values, way.mask, jnp.array(False)))

    both = jax.vmap(described)(jnp.stack([normal_scores, way.effect.recorded]))
    cause, effect = (jax.tree.map(lambda field, at=at: field[at], both) for at in range(2))
    predictors = jax.tree.map(lambda field: field[None], as_predictor(cause, way.mask))
    design = design_for(regressors_for(predictors, jnp.zeros(1, jnp.int32)), way.mask)
    tilts, log_ratios = level_variants(design, effect)
    straight, curved = log_ratios.sum(1)
    extra = jnp.maximum(tilts.costs[1] - tilts.costs[0], 1)
    return LevelFit(
        effect_traits=column_traits(way.effect.recorded, way.mask, effect.type),
        discrete_cause=cause.type.discrete,
        discrete_effect=effect.type.discrete,
        gain=(log_ratios.sum(1) - tilts.costs).max() / design.size,
        linear_p_value=chi2.sf(2 * jnp.maximum(curved - straight, 0), extra),
    )
