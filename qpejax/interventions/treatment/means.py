"""The mean under an intervention: a regression's prediction, plus its weighted residuals."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.conditionals import glm
from qpejax.conditionals.absorb import leverage
from qpejax.core.compile import compiled
from qpejax.core.linalg import matmul
from qpejax.interventions.treatment.adjustment import TermValues
from qpejax.interventions.treatment.balancing import Balance, Setting, corrected_weights
from qpejax.interventions.treatment.study import Study

_MOST_LEVERAGE = 0.9


class Means(NamedTuple):
    """In standardized units, at each value of the cause."""

    mean: Float[Array, " v"]
    alpha: Float[Array, "v n"]  # The weights of the residuals.
    influence: Float[Array, "v n"]
    predicted: Float[Array, "v n"]
    fitted: Float[Array, " n"]  # At each row's own cause.


class _MeanModel(NamedTuple):
    fitted: Float[Array, " n"]
    slopes: Float[Array, " n"]  # Of the fitted mean, in its linear predictor.
    at_values: Float[Array, "v n"]
    slopes_at_values: Float[Array, "v n"]
    design: glm.WeightedTerms  # Weighted by the slopes too.


@compiled
def estimate_means(
    study: Study, terms: TermValues, balance: Balance, units: Float[Array, " n"]
) -> Means:
    model, population = _regress(study, terms), balance.population

    def weights_at(index: Array) -> Float[Array, " n"]:
        setting = Setting(terms.of_values[index], balance.weights[index])
        demand = population * model.slopes_at_values[index]
        return corrected_weights(
            terms, model.design, setting, study.weights, model.slopes, demand, study.effects
        )

    alpha = jax.lax.map(weights_at, jnp.arange(len(terms.of_values)))
    corrections = alpha * (study.outcome - model.fitted)[None]
    mean = (population[None] * model.at_values + corrections).sum(1)
    influence = population[None] * (model.at_values - mean[:, None])
    influence += corrections * _inflation(study, model, units)[None]
    mean = jnp.clip(mean, study.types.floor[-1], study.types.ceiling[-1])
    return Means(mean, alpha, influence, model.at_values, model.fitted)


def _regress(study: Study, terms: TermValues) -> _MeanModel:
    """Logistic for a binary outcome, unless fixed effects would bias that. Otherwise linear."""
    logistic = study.binary_outcome & ~study.effects.used.any()
    link = jnp.where(logistic, glm.Link.LOGIT.value, glm.Link.IDENTITY.value)
    low, high = study.types.atoms[-1, :2]
    low, span = jnp.where(logistic, low, 0), jnp.where(logistic, high - low, 1)
    fit = glm.fit_glm(
        terms.observed, (study.outcome - low) / span, study.weights, study.effects, link
    )
    moved = matmul(terms.of_values * fit.coefficients[None], terms.of_covariates)
    fitted, slopes = glm.mean_and_variance(link, fit.predictor)
    at_values, slopes_at_values = glm.mean_and_variance(link, moved + fit.intercepts[None])
    ridge = glm.ridge_for(link, study.weights)
    design = glm.weigh_terms(terms.observed, study.weights * slopes, study.effects, ridge)
    fitted, at_values = low + span * fitted, low + span * at_values
    return _MeanModel(fitted, slopes, at_values, slopes_at_values, design)


def _inflation(study: Study, model: _MeanModel, units: Array) -> Float[Array, " n"]:
    """A fit shrinks its own residuals. The intercepts of clusters cancel within them."""
    weights, effects = study.weights, study.effects
    squares = model.design.map_whitened(lambda white: (white**2).sum(0))
    own = jnp.minimum(weights * model.slopes * squares / units, _MOST_LEVERAGE)
    shared = leverage(weights, effects._replace(used=effects.used.at[0].min(~study.within_groups)))
    return jax.lax.rsqrt(1 - jnp.minimum(shared, _MOST_LEVERAGE)) / (1 - own)
