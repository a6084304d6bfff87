"""Weights under which the rows at one value of the cause resemble the whole population.

Entropy balancing (Hainmueller 2012) gives positive weights, which are inverse propensities if
those are log-linear in the terms. A linear correction then balances what its penalty has left.
The result is the Riesz representer of the mean under that value (Chernozhukov et al. 2022).
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.absorb import Groupings, absorb
from qpejax.conditionals.glm import WeightedTerms, weigh_terms, weighted_gram
from qpejax.core import loops
from qpejax.core.blocks import map_terms
from qpejax.core.compile import compiled
from qpejax.core.linalg import matmul, ridge_solve
from qpejax.interventions.treatment.adjustment import (
    TermValues,
    covariate_factors,
    inverse_deviations,
)
from qpejax.interventions.treatment.study import Study

# A row's weight may grow to this share of all, or to so many times its own, if that is more.
_LARGEST_SHARE, _MOST_TILT = 1 / 30, 2
_MOST_STEPS = 30
_CONVERGED = 1e-5  # In nats.
_HALVINGS = 12  # Of a Newton step, tried side by side.


class Balance(NamedTuple):
    population: Float[Array, " n"]  # Each row's share of it.
    rows_at_values: Int[Array, " v"]
    # They sum to 1, or are all zero if the cause is continuous or no row is at the value.
    weights: Float[Array, "v n"]
    # The share of the population that is less likely to be at the value than any row that is.
    beyond: Float[Array, " v"]


class Setting(NamedTuple):
    """One value of the cause."""

    of_value: Float[Array, " k"]  # Its row of `TermValues.of_values`.
    weights: Float[Array, " n"]  # Its row of `Balance.weights`.


class _Descent(NamedTuple):
    coefficients: Float[Array, " k"]
    gain: Float[Array, ""]
    steps: Int[Array, ""]


@compiled
def balance_terms(study: Study, terms: Int[Array, "k degree"], treated: Any) -> Balance:
    """Unless `treated` is 0, the population is that of the rows at the last value."""
    at_values = (study.columns[: len(study.values), None] == study.values[:, :, None]).all(0)
    population = jnp.where((treated == 0) | at_values[-1], study.population, 0)
    population /= population.sum() + 1e-30
    at_values &= (study.weights > 0)[None]
    tilt = partial(_entropy_weights, _whitened(study, terms), study.weights, population)
    weights, beyond = jax.lax.map(tilt, at_values & study.by_level.all())
    return Balance(population, at_values.sum(1, dtype=jnp.int32), weights, beyond)


def _whitened(study: Study, terms: Int[Array, "k degree"]) -> Float[Array, "k n"]:
    """The terms' functions of the covariates, with a covariance of at most the identity."""

    def standardized(some: Int[Array, "s degree"]) -> Float[Array, "s n"]:
        factors = covariate_factors(study, some)
        return factors * inverse_deviations(factors, study.weights)[:, None]

    standard = map_terms(standardized, terms, len(study.weights))
    design = weigh_terms(standard, study.weights, study.effects.none(), 1e-3)
    return design.map_whitened(lambda white: white)


def _entropy_weights(
    white: Float[Array, "k n"], weights: Array, population: Array, at_value: Bool[Array, " n"]
) -> tuple[Float[Array, " n"], Float[Array, ""]]:
    """Tilt `weights` by exp(βᵀ·white), until those rows have nearly the population's means."""
    own = jnp.where(at_value, weights, 0)
    exists = own.sum() > 0
    base, wanted = jnp.log(jnp.where(exists, own, weights)), matmul(white, population)
    terms = map_terms(lambda some: matmul(some**2, weights), white, len(weights)).sum()
    # A normal prior, under which the log weights have a variance of about 1.
    penalty = (terms + 1) * (own**2).sum() / jnp.where(exists, own.sum() ** 2, 1)
    fractions = jnp.append(0, 0.5 ** jnp.arange(_HALVINGS, dtype=white.dtype))

    def descend(state: _Descent) -> _Descent:
        tilted = jax.nn.softmax(base + matmul(state.coefficients, white))
        means = matmul(white, tilted)
        covariance = weighted_gram(white, tilted, means)
        gradient = means - wanted + penalty * state.coefficients
        step = ridge_solve(covariance, gradient, penalty + 1e-5)
        trials = state.coefficients[None] - fractions[:, None] * jnp.nan_to_num(step)[None]
        losses = jax.nn.logsumexp(base[None] + matmul(trials, white), axis=1)
        losses += penalty / 2 * (trials**2).sum(1) - matmul(trials, wanted)
        return _Descent(trials[losses.argmin()], losses[0] - losses.min(), state.steps + 1)

    def unfinished(state: _Descent) -> Array:
        return exists & (state.gain > _CONVERGED) & (state.steps < _MOST_STEPS)

    start = _Descent(jnp.zeros_like(wanted), jnp.ones_like(penalty), jnp.int32(0))
    index = matmul(loops.while_loop(unfinished, descend, start).coefficients, white)
    beyond = index > index.max(where=own > 0, initial=-jnp.inf) + 1e-3
    tilted = _capped(jax.nn.softmax(base + index), jax.nn.softmax(base))
    return jnp.where(exists, tilted, 0), population.sum(where=beyond)


def _capped(tilted: Float[Array, " n"], plain: Float[Array, " n"]) -> Float[Array, " n"]:
    """An estimate that rests on a handful of rows has no usable standard error."""
    cap = jnp.maximum(_MOST_TILT * plain, _LARGEST_SHARE)

    def spill(_: Array, weights: Array) -> Array:
        return jnp.minimum(weights, cap) / jnp.minimum(weights, cap).sum()

    return loops.fori_loop(0, _MOST_STEPS, spill, tilted)


def corrected_weights(
    terms: TermValues,
    design: WeightedTerms,
    setting: Setting,
    weights: Float[Array, " n"],
    slopes: Float[Array, " n"],
    demand: Float[Array, " n"],
    intercepts: Groupings,
) -> Float[Array, " n"]:
    """The α with Σ α·slopes·terms = Σ demand·(terms at the value), nearest to the setting's own.

    `slopes` are those of the fitted mean in its linear predictor, and `design` is weighted by
    `weights` · `slopes`. A first-order error in any coefficient then cancels in the estimate.
    """
    supplied, precision = setting.weights * slopes, weights * slopes
    imbalance = imbalance_of(terms, design, setting.of_value, demand) - matmul(
        design.centred, supplied
    )
    shortfall = (demand - supplied) / jnp.where(precision > 0, precision, jnp.inf)
    by_level = shortfall - absorb(shortfall[None], precision, intercepts)[0]
    return setting.weights + weights * (by_level + matmul(design.solve(imbalance), design.centred))


def imbalance_of(
    terms: TermValues, design: WeightedTerms, of_value: Array, demand: Array
) -> Float[Array, " k"]:
    """Σ demand·(terms at the value), centred as `design` is."""
    moved = of_value * matmul(terms.of_covariates, demand) - matmul(terms.observed, demand)
    return moved + matmul(design.centred, demand)
