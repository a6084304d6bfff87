"""Differences in differences, by imputation (Borusyak, Jaravel and Spiess 2024).

Unit and period effects are fitted on the untreated rows alone, so a unit that was treated early is
no control for a later one. The effect on the treated is the mean of y − ŷ over the treated rows.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals import glm
from qpejax.conditionals.absorb import absorb, as_codes, level_sums
from qpejax.conditionals.hinges import Form
from qpejax.core import loops
from qpejax.core.compile import compiled
from qpejax.core.hashing import scramble
from qpejax.core.linalg import matmul
from qpejax.core.status import Status, first_failure, flag
from qpejax.interventions.treatment import errors
from qpejax.interventions.treatment.adjustment import evaluate, main_effects, merge_terms
from qpejax.interventions.treatment.study import Observations, Study, set_up_study

_FEW_TREATED = 20  # Units. With fewer, their own residuals say too little about their errors.
_PRE_TREND_COVERAGE = 0.99  # A sound panel should seldom be doubted.


class PanelEffect(NamedTuple):
    """In the outcome's own units."""

    change: Float[Array, ""]
    standard_error: Float[Array, ""]
    interval: Float[Array, " 2"]
    trends_differ: Bool[Array, ""]  # Whether the treated drifted from the others beforehand.
    treated: Bool[Array, " n"]  # The rows that the change is about.
    untreated: Bool[Array, " n"]
    status: Int[Array, ""]


@compiled
def difference_in_differences(given: Observations, coverage: Any) -> PanelEffect:
    """A row is treated if its cause has the last of the values. Periods must be in time order."""
    study = set_up_study(given)
    effects, (units, periods) = study.effects, study.effects.codes[:2]
    at_value = study.columns[0] == study.values[0, -1]
    untreated = jnp.where(at_value, 0, study.weights)
    # Without an untreated row in its unit and in its period, a row has nothing to be compared with.
    known = jax.vmap(level_sums, (0, None))(effects.codes, untreated[None])[:, 0] > 0
    treated = jnp.where(at_value & (known | ~effects.used[:, None]).all(0), study.weights, 0)
    treated /= treated.sum() + 1e-30

    design = glm.weigh_terms(_covariates(study), untreated, effects, 0)
    gaps = absorb(study.outcome[None], untreated, effects)[0]
    gaps -= matmul(design.solve(matmul(design.centred, untreated * gaps)), design.centred)
    change = matmul(treated, gaps)
    # The change is Σ α·y, where the untreated rows' α match the treated in every regressor.
    match = matmul(design.solve(matmul(design.centred, treated)), design.centred)
    match -= absorb(jnp.zeros_like(gaps)[None], untreated, effects, surplus=treated)[0]
    alpha = treated - untreated * match

    ever = level_sums(units, treated[None])[0] > 0
    residuals = jnp.where(treated > 0, _about_their_cohort(study, gaps, treated), gaps)
    error, freedom = _standard_error(study, alpha, residuals, ever)
    margin = errors.critical_value(jnp.asarray(coverage, error.dtype), freedom) * error

    time = jnp.where(ever, periods, 0).astype(gaps.dtype) / len(periods)
    time = absorb(time[None], untreated, effects)[0]
    spread = matmul(time**2, untreated)
    slope_weights = untreated * time / (spread + 1e-30)
    slope = matmul(slope_weights, gaps)
    slope_error, slope_freedom = _standard_error(study, slope_weights, gaps - slope * time, ever)
    bar = errors.critical_value(jnp.asarray(_PRE_TREND_COVERAGE, error.dtype), slope_freedom)
    scale = study.scales[-1]
    return PanelEffect(
        change=scale * change,
        standard_error=scale * error,
        interval=scale * jnp.stack([change - margin, change + margin]),
        trends_differ=(spread > 1e-10) & (jnp.abs(slope) > bar * slope_error),
        treated=treated > 0,
        untreated=untreated > 0,
        status=first_failure(study.status, flag(~(treated > 0).any(), Status.NO_OVERLAP)),
    )


def _covariates(study: Study) -> Float[Array, "k n"]:
    features = study.features
    plain = ((features.form == Form.LINE) | (features.form == Form.ATOM)) & (features.column > 0)
    ranked = main_effects(study, plain, study.outcome[study.sample][None])
    return evaluate(study, merge_terms(study, [ranked], 1)).observed


def _cells(first: Int[Array, " n"], second: Int[Array, " n"]) -> Int[Array, " n"]:
    """A code for each pair of codes."""
    return as_codes(scramble(first + 1) + second.astype(jnp.uint32))


def _about_their_cohort(study: Study, gaps: Array, treated: Array) -> Float[Array, " n"]:
    """Each gap, less the mean of the other units in its period that started when its unit did.

    Effects may differ between those cells, which is no error. A lone unit takes the overall mean.
    """
    units, periods = study.effects.codes[:2]
    start = jax.ops.segment_min(jnp.where(treated > 0, periods, len(units)), units, len(units))
    parts = jnp.stack([treated, treated * gaps])
    weight, total = level_sums(_cells(start[units], periods), parts)
    others = 1 - level_sums(_cells(units, periods), parts)[0] / (weight + 1e-30)
    about_cell = (gaps - total / (weight + 1e-30)) * jax.lax.rsqrt(jnp.maximum(others, 1e-3))
    return jnp.where(others > 1e-3, about_cell, gaps - matmul(treated, gaps))


def _standard_error(
    study: Study, alpha: Array, residuals: Array, ever: Bool[Array, " n"]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Of Σ α·y, clustered by unit, and its degrees of freedom.

    If few units are `ever` treated, each one's error is at least what the residuals of the other
    units give under its own weights (Conley and Taber 2011).
    """
    (units, periods), weights = study.effects.codes[:2], study.weights

    def by_unit(values: Array) -> Array:
        return jax.ops.segment_sum(values, units, len(units))

    is_treated = by_unit(ever.astype(jnp.int32)) > 0
    controls = (by_unit(weights) > 0) & ~is_treated
    count = controls.sum().astype(alpha.dtype)
    share = weights / (level_sums(_cells(units, periods), weights[None])[0] + 1e-30)

    def add_placebo(unit: Array, total: Array) -> Array:
        own = level_sums(periods, jnp.where(units == unit, alpha, 0)[None])[0]
        return total + (by_unit(own * share * residuals) ** 2).sum(where=controls) / (count - 1)

    few = (is_treated.sum() < _FEW_TREATED) & (count > 1)
    placebo = loops.for_each(is_treated & few, add_placebo, jnp.zeros((), alpha.dtype))
    squares = by_unit(alpha * residuals) ** 2
    borrowed = squares.sum(where=controls) + jnp.maximum(squares.sum(where=is_treated), placebo)
    freedom = errors.degrees_of_freedom(alpha, units)
    clustered = errors.variances((alpha * residuals)[None], units, freedom)[0]
    return jnp.sqrt(jnp.where(few, borrowed, clustered)), jnp.where(few, count - 1, freedom)
