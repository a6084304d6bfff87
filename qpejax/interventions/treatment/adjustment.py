"""The terms to adjust for, by double selection (Belloni, Chernozhukov and Hansen 2014).

A term stays if it predicts the cause or the outcome, so that a confounder has two chances.
"""

import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.absorb import absorb
from qpejax.conditionals.forward_selection import select_terms
from qpejax.conditionals.hinges import DEGREE, Features, Form, products
from qpejax.core.blocks import map_terms
from qpejax.core.compile import compiled
from qpejax.core.linalg import matmul
from qpejax.interventions.treatment.study import Study

CAUSE_SLOTS, OUTCOME_SLOTS, _SPREAD_SLOTS = 32, 64, 24
_ROWS_PER_TERM = 5
_FIRST_CONFOUNDERS = 12  # Of the cause's terms. More would crowd the outcome's own out.


class TermValues(NamedTuple):
    """Each term is a function of the covariates times a function of the causes."""

    indices: Int[Array, "k degree"]
    observed: Float[Array, "k n"]  # With a variance of 1, or else zero.
    of_covariates: Float[Array, "k n"]
    of_values: Float[Array, "v k"]  # Times `of_covariates`, the terms with the causes set.


class Adjustment(NamedTuple):
    mean: Int[Array, "k degree"]
    spread: Int[Array, "s degree"]
    cause_residuals: Float[Array, "k m"]  # In the rows of the sample.


@compiled
def choose_adjustment(study: Study) -> Adjustment:
    features, causes = study.features, len(study.values)
    of_cause = (features.column < causes) & (features.form != Form.ONE)
    plain = (features.form == Form.LINE) | (features.form == Form.ATOM)
    # Between its atoms, the response to a cause is taken to be continuous.
    allowed = ~(of_cause & (features.form == Form.STEP))
    # A curve too gentle to be selected would still bias a change, so it is always fitted.
    nothing, forced = jnp.zeros_like(plain), of_cause & allowed & (features.form != Form.ZERO)

    contrasts, outcome = _contrasts(study), study.outcome[study.sample][None]
    for_cause = select_terms(study.candidates, contrasts, ~of_cause, nothing, CAUSE_SLOTS)
    # A confounder enters first, or its products with a continuous cause would stand in for it,
    # and extrapolate. For a cause with levels, the balancing weights guard against that.
    strongest = for_cause.terms[:_FIRST_CONFOUNDERS]
    alone = jnp.where((strongest[:, 1] == 0) & ~study.by_level.all(), strongest[:, 0], 0)
    first = forced.at[alone].set(True).at[0].set(False)
    for_mean = select_terms(study.candidates, outcome, allowed, first, OUTCOME_SLOTS)
    sizes = jnp.abs(for_mean.residuals)
    for_spread = select_terms(study.candidates, sizes, allowed, forced, _SPREAD_SLOTS)

    main = main_effects(study, plain & ~of_cause, jnp.concatenate([contrasts, outcome]))
    ranked = [
        _cause_products(features, causes),
        for_mean.terms,
        for_cause.terms,
        for_spread.terms,
        main,
    ]
    # However few the rows, a covariate that is left out could bias the answer.
    needed = (jnp.concatenate([for_mean.terms, main])[:, 0] > 0).sum() + causes**2
    terms = merge_terms(study, ranked, jnp.minimum(needed, (study.weights > 0).sum() * 2 // 3))
    return Adjustment(terms, for_spread.terms, for_cause.residuals[:causes])


def _contrasts(study: Study) -> Float[Array, "2*k m"]:
    """Each cause itself, or indicators of its last and first value."""
    causes, by_level = study.causes[:, study.sample], study.by_level[:, None]
    first, last = ((causes == study.values[:, [end]]).astype(causes.dtype) for end in (0, -1))
    return jnp.concatenate([jnp.where(by_level, last, causes), jnp.where(by_level, first, 0)])


def _cause_products(features: Features, causes: int) -> Int[Array, "pairs degree"]:
    """Causes that are set together may always interact."""
    lines = [
        ((features.column == j) & (features.form == Form.LINE)).argmax() for j in range(causes)
    ]
    pairs = [[a, b, 0] for a, b in itertools.combinations(lines, 2)]
    return jnp.array(pairs, jnp.int32).reshape(-1, DEGREE)


def main_effects(
    study: Study, offered: Bool[Array, " f"], targets: Float[Array, "t m"]
) -> Int[Array, "f degree"]:
    """The offered features that vary, most related to the targets first.

    Many weak confounders, of which none is selected, can add up to a bias.
    """
    values, weights, effects = study.candidates
    targets = absorb(targets, weights, effects.none())
    targets *= jax.lax.rsqrt(matmul(targets**2, weights) + 1e-12)[:, None]
    squares = matmul(values**2, weights)
    variance = squares - matmul(values, weights) ** 2
    usable = offered & (variance > 1e-4 * squares)
    related = (matmul(values, (targets * weights[None]).T) ** 2).sum(1) / (variance + 1e-12)
    order = jnp.argsort(jnp.where(usable, -related, jnp.inf)).astype(jnp.int32)
    return jnp.pad(jnp.where(usable[order], order, 0)[: _size(study), None], ((0, 0), (0, 2)))


def _size(study: Study) -> int:
    """Room for the outcome's terms and two more for each column, within a bound on the cost."""
    return min(OUTCOME_SLOTS + 2 * len(study.columns), 160)


def merge_terms(study: Study, ranked: list[Array], least: Array | int) -> Int[Array, "k degree"]:
    """The first distinct terms, as many as the rows can bear and at least `least`."""
    terms = jnp.sort(jnp.concatenate(ranked), axis=1)
    repeated = jnp.tril((terms[:, None] == terms[None]).all(2), -1).any(1)
    unused = repeated | (terms == 0).all(1)
    order = jnp.argsort(unused)[: _size(study)]
    affordable = (1 / (study.weights**2).sum() / _ROWS_PER_TERM).astype(int)
    kept = ~unused[order] & (jnp.arange(len(order)) < jnp.maximum(affordable, least))
    return jnp.where(kept[:, None], terms[order], 0)


@compiled
def evaluate(study: Study, terms: Int[Array, "k degree"]) -> TermValues:
    def of_block(some: Int[Array, "s degree"]) -> tuple[Array, Array, Array]:
        of_covariates = covariate_factors(study, some)
        of_cause = jnp.where(study.features.column[some] < len(study.values), some, 0)
        observed = of_covariates * products(study.features, of_cause, study.columns)
        scale = inverse_deviations(observed, study.weights)[:, None]
        of_values = products(study.features, of_cause, study.values) * scale
        return observed * scale, of_covariates, of_values

    observed, of_covariates, of_values = map_terms(of_block, terms, len(study.weights))
    return TermValues(terms, observed, of_covariates, of_values.T)


def covariate_factors(study: Study, terms: Int[Array, "k degree"]) -> Float[Array, "k n"]:
    others = jnp.where(study.features.column[terms] < len(study.values), 0, terms)
    return products(study.features, others, study.columns)


def inverse_deviations(values: Float[Array, "k n"], weights: Array) -> Float[Array, " k"]:
    """Zero for a constant."""
    means = matmul(values, weights)
    variance = ((values - means[:, None]) ** 2 * weights[None]).sum(1)
    return jnp.where(variance > 1e-6 * means**2 + 1e-12, jax.lax.rsqrt(variance), 0)
