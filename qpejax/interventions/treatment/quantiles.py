"""Quantiles under an intervention, from the doubly robust estimate of the distribution function.

    F(y) = Σᵢ pᵢ·G(y | value, xᵢ) + Σᵢ αᵢ·(1[yᵢ ≤ y] − G(y | causeᵢ, xᵢ))

G is a location-scale model. The weights α are fitted at a first estimate of each quantile, as in
localized debiased machine learning (Kallus, Mao and Uehara 2024).
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from qpejax.conditionals.glm import LEAST_VARIANCE, Link, fit_glm, weigh_terms
from qpejax.core.blocks import map_terms
from qpejax.core.compile import compiled
from qpejax.core.linalg import matmul
from qpejax.core.roots import bisect
from qpejax.interventions.treatment.adjustment import TermValues, evaluate
from qpejax.interventions.treatment.balancing import (
    Balance,
    Setting,
    corrected_weights,
    imbalance_of,
)
from qpejax.interventions.treatment.means import Means
from qpejax.interventions.treatment.study import Study

_CELLS = 128  # Of the table of the noise's distribution function.
_REACH, _HALVINGS = 10.0, 26  # Quantiles are sought within ±sinh(10) standard deviations.
# How far a term is expected to move the log-odds of 1[y ≤ q] from the location-scale model's. The
# correction is shrunk to match, which counts for less as the rows grow.
_DEPARTURE = 0.2
_BAND = 2.0  # The density is a difference quotient over so many standard errors on each side.


class OutcomeModel(NamedTuple):
    location: Float[Array, " n"]
    scale: Float[Array, " n"]
    noise: Float[Array, " cells"]  # Its distribution function, at even steps of z / (1 + |z|).

    def cdf(self, y: Float[Array, ""]) -> Float[Array, " n"]:
        place = (jax.nn.soft_sign((y - self.location) / self.scale) + 1) / 2 * _CELLS
        cell = jnp.clip(place.astype(jnp.int32), 0, _CELLS - 1)
        part = place - cell.astype(place.dtype)
        return self.noise[cell] * (1 - part) + self.noise[cell + 1] * part


class Quantiles(NamedTuple):
    value: Float[Array, "v q"]
    influence: Float[Array, "v q n"]
    # What the ridge leaves unbalanced. It passes the errors of the mean's regression on.
    imbalance: Float[Array, "v q k"]


@compiled
def estimate_quantiles(
    study: Study,
    terms: TermValues,
    spread_terms: Int[Array, "s degree"],
    balance: Balance,
    means: Means,
    levels: Float[Array, " q"],
) -> Quantiles:
    observed, scales = _fit_location_scale(study, evaluate(study, spread_terms), means.fitted)

    def at_value(index: Array) -> Quantiles:
        model = observed._replace(location=means.predicted[index], scale=scales[index])
        equation = _Equation(study, observed, model, balance.population)
        setting = Setting(terms.of_values[index], balance.weights[index])
        return jax.lax.map(partial(_at_level, equation, terms, setting, means.alpha[index]), levels)

    found = jax.lax.map(at_value, jnp.arange(len(scales)))
    # Each level has weights of its own, so neighbours could cross.
    ascending = jnp.sort(found.value)[:, jnp.argsort(jnp.argsort(levels))]
    low, high = study.types.atoms[-1, :2]
    from_mean = jnp.where((high - means.mean[:, None]) / (high - low) >= levels[None], low, high)
    return found._replace(value=jnp.where(study.binary_outcome, from_mean, ascending))


def _fit_location_scale(
    study: Study, terms: TermValues, fitted: Float[Array, " n"]
) -> tuple[OutcomeModel, Float[Array, "v n"]]:
    """The model of the observed rows, and their scales at each value."""
    residuals, weights = study.outcome - fitted, study.weights
    usual = matmul(jnp.abs(residuals), weights) + 1e-6
    fit = fit_glm(
        terms.observed, jnp.abs(residuals) / usual, weights, study.effects.none(), Link.LOG
    )
    at_values = matmul(terms.of_values * fit.coefficients[None], terms.of_covariates)
    # An exponential is not to be trusted beyond the range in which it was fitted.
    low = fit.predictor.min(where=weights > 0, initial=0)
    high = fit.predictor.max(where=weights > 0, initial=0)
    logs = jnp.concatenate([fit.predictor[None], at_values + fit.intercepts[None]])
    scales = usual * jnp.exp(jnp.clip(logs, low, high))

    edges = jnp.linspace(-1, 1, _CELLS + 1, dtype=fitted.dtype)
    places = jax.nn.soft_sign(residuals / scales[0])

    def shares_below(some: Array) -> Array:
        below = jnp.clip((some[:, None] - places[None]) * _CELLS / 8 + 0.5, 0, 1)
        return (below * weights[None]).sum(1)

    noise = map_terms(shares_below, edges, len(weights)).at[0].set(0).at[-1].set(1)
    return OutcomeModel(fitted, scales[0], noise), scales[1:]


class _Equation(NamedTuple):
    study: Study
    observed: OutcomeModel
    at_value: OutcomeModel
    population: Float[Array, " n"]

    def contributions(self, y: Array, alpha: Array) -> Float[Array, " n"]:
        """Each row's part of F(y)."""
        y = _onto_support(self.study, y)
        errors = (self.study.outcome <= y).astype(y.dtype) - self.observed.cdf(y)
        return self.population * self.at_value.cdf(y) + alpha * errors

    def solve(self, level: Array, alpha: Array) -> Float[Array, ""]:
        def excess(place: Array) -> Array:
            # The margin keeps rounding from choosing between two rows that share the level.
            return self.contributions(jnp.sinh(place), alpha).sum() - level + 2e-6

        edge = jnp.full_like(level, _REACH)
        found = _onto_support(self.study, jnp.sinh(bisect(excess, -edge, edge, _HALVINGS)[1]))
        return jnp.clip(found, self.study.types.floor[-1], self.study.types.ceiling[-1])


def _onto_support(study: Study, y: Array) -> Array:
    """For an outcome with levels or a lattice, the next value below y, within their range."""
    seen, types = study.columns[-1], study.types
    below = seen.max(where=seen <= y, initial=-jnp.inf)
    inside = jnp.isfinite(below) & (seen > y).any()
    return jnp.where((types.discrete[-1] | (types.step[-1] > 0)) & inside, below, y)


def _at_level(
    equation: _Equation, terms: TermValues, setting: Setting, mean_weights: Array, level: Array
) -> Quantiles:
    study, population = equation.study, equation.population
    pilot = equation.solve(level, mean_weights)
    seen, wanted = (
        jnp.maximum(chance * (1 - chance), LEAST_VARIANCE)
        for chance in (equation.observed.cdf(pilot), equation.at_value.cdf(pilot))
    )
    ridge, demand = (study.weights**2).sum() / _DEPARTURE**2, population * wanted
    design = weigh_terms(terms.observed, study.weights * seen, study.effects, ridge)
    # A level's own rows may all lie far from the quantile, so only the constant is balanced.
    alpha = corrected_weights(
        terms, design, setting, study.weights, seen, demand, study.effects.none()
    )
    parts = equation.contributions(pilot, alpha)
    influence = parts - population * parts.sum()
    band = _BAND * jnp.sqrt((influence**2).sum()) + 1e-4
    ends = jnp.clip(jnp.stack([level - band, level, level + band]), level / 4, (3 + level) / 4)
    low, value, high = jax.lax.map(lambda end: equation.solve(end, alpha), ends)
    left = imbalance_of(terms, design, setting.of_value, demand)
    left = (left - matmul(design.centred, alpha * seen)) / demand.sum()
    return Quantiles(value, influence * (low - high) / (ends[2] - ends[0]), left)
