"""`treatment_effect`: doubly robust means and quantiles under an intervention."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.conditionals import glm
from qpejax.core.compile import compiled, is_eager, lightly_optimized
from qpejax.core.inputs import CellMask, Mask, as_setting
from qpejax.core.linalg import matmul
from qpejax.core.padding import on_host
from qpejax.core.results import Result, pytree, void_unless_ok
from qpejax.core.status import Status, first_failure, flag
from qpejax.core.threads import compile_ahead
from qpejax.core.vectorizing import looped_on_cpu
from qpejax.interventions.treatment import errors, sensitivity
from qpejax.interventions.treatment.adjustment import (
    Adjustment,
    TermValues,
    choose_adjustment,
    evaluate,
)
from qpejax.interventions.treatment.arguments import as_array, as_observations
from qpejax.interventions.treatment.balancing import Balance, balance_terms
from qpejax.interventions.treatment.means import Means, estimate_means
from qpejax.interventions.treatment.quantiles import Quantiles, estimate_quantiles
from qpejax.interventions.treatment.study import Observations, Study, set_up_study

POPULATIONS = "all", "treated"
FEWEST_AT_VALUE = 3  # Rows. With fewer, their variance cannot be told.
_MOST_UNIDENTIFIED = 0.5  # In standard deviations of the terms.


@pytree
class TreatmentEffect(Result):
    """What `treatment_effect` found. A change is the last value's result less the first's.

    Attributes:
        change: In the mean.
        standard_error: Of `change`.
        interval: Its lower and upper end.
        quantile_changes: At each level.
        quantile_errors: Their standard errors.
        quantile_intervals: Their lower and upper ends.
        mean: Of the outcome, at each value.
        quantiles: Of the outcome, at each value and level.
        robustness: The share of the residual variance of both cause and outcome that a hidden
            common cause must explain to erase `change`.
        strengths: For each covariate, the share that could bias `change` as much as a common cause
            which is as strong as that covariate (Cinelli and Hazlett 2020).
        unsupported: For each value, the share of the population that no similar row brings near
            it. For them the answer is an extrapolation.
        gaps_kept: The covariates that predict the cause, and are missing in some rows used.
        within_groups: Whether rows were compared within their `groups`.
        rows: How many were used.
        status: A `Status`. Unless it is OK, the numbers are NaN.
    """

    change: Float[Array, "..."]
    standard_error: Float[Array, "..."]
    interval: Float[Array, "... 2"]
    quantile_changes: Float[Array, "... q"]
    quantile_errors: Float[Array, "... q"]
    quantile_intervals: Float[Array, "... q 2"]
    mean: Float[Array, "... v"]
    quantiles: Float[Array, "... v q"]
    robustness: Float[Array, "..."]
    strengths: Float[Array, "... p"]
    unsupported: Float[Array, "... v"]
    gaps_kept: Bool[Array, "... p"]
    within_groups: Bool[Array, "..."]
    rows: Int[Array, "..."]
    status: Int[Array, "..."]


def treatment_effect(
    cause: Float[ArrayLike, " n *k"],
    outcome: Float[ArrayLike, " n"],
    covariates: Float[ArrayLike, "n p"] | None,
    *,
    values: Any,
    levels: Any = (0.1, 0.5, 0.9),
    weights: Float[ArrayLike, " n"] | None = None,
    mask: Mask = None,
    observed: CellMask = None,
    observed_outcome: Mask = None,
    categorical: Bool[ArrayLike, " p"] | None = None,
    categorical_cause: Bool[ArrayLike, "*k"] = False,
    groups: Int[ArrayLike, " n"] | None = None,
    periods: Int[ArrayLike, " n"] | None = None,
    clusters: Int[ArrayLike, " n"] | None = None,
    population: str = "all",
    coverage: ArrayLike = 0.9,
) -> TreatmentEffect:
    """The outcome's mean and quantiles under do(cause = value), adjusted for the covariates.

    mean(value) = Σᵢ pᵢ·m(value, xᵢ) + Σᵢ αᵢ·(yᵢ − m(causeᵢ, xᵢ)), where p is the population, m an
    adaptive regression, and α are weights that balance its terms. A quantile solves the same
    equation for 1[y ≤ q]. Standard errors come from the influence function, and nothing is drawn.
    The covariates must be a valid adjustment set. See docs/effects.md.

    Args:
        cause: Shape (n,), or (n, k) for causes that are set together.
        outcome: Shape (n,).
        covariates: Shape (n, p), or None.
        values: Shape (v,) or (v, k). What to set the cause to.
        levels: Shape (q,). Of the outcome's quantiles, each between 0 and 1.
        weights: Shape (n,). Sampling weights. They change the population, and add no evidence.
        mask: Shape (n,). The rows that count.
        observed: Shape (n, p). The covariates' cells that hold a value.
        observed_outcome: Shape (n,). The rows that hold an outcome. The others still belong to the
            population, and are taken to be missing at random given the cause and the covariates.
        categorical: Shape (p,). The covariates that are codes without an order. Up to three may
            have more than 16 levels.
        categorical_cause: The same for the cause, or for each. It may have 16 levels.
        groups: Shape (n,). Labels of rows that belong together. They are compared within their
            group if the cause varies there, and the errors are clustered.
        periods: Shape (n,). Labels of a second grouping, such as a panel's years.
        clusters: Shape (n,). Labels by which to cluster the errors, in place of `groups`.
        population: "all", or "treated" for the rows whose cause has the last of `values`.
        coverage: Of the intervals.

    Example:
        >>> age, a, b = jax.random.normal(jax.random.key(0), (3, 1000))
        >>> treated = (age + a > 0).astype(float)
        >>> effect = treatment_effect(treated, 2 * treated - age + b, age[:, None], values=(0, 1))
        >>> round(float(effect.change))
        2
    """
    if population not in POPULATIONS:
        raise ValueError(f"`population` must be 'all' or 'treated', not {population!r}")
    arguments = {
        "values": values,
        "weights": weights,
        "mask": mask,
        "observed": observed,
        "observed_outcome": observed_outcome,
        "categorical": categorical,
        "categorical_cause": categorical_cause,
        "groups": groups,
        "periods": periods,
        "clusters": clusters,
    }
    arguments = dict(zip(arguments, on_host(*arguments.values()), strict=True))
    given = as_observations(*on_host(cause, outcome, covariates), **arguments)
    return effect_of(given, levels, population, coverage)


def effect_of(given: Observations, levels: Any, population: str, coverage: Any) -> TreatmentEffect:
    levels = as_array("levels", levels, 1).astype(given.data.values.dtype)
    if len(levels) == 0:
        raise ValueError("`levels` is empty")
    treated = float(population == "treated")  # A number, so that both share one program.
    arguments = given, levels, treated, as_setting("coverage", coverage)
    # Between the stages, NaN and infinity mark gaps, which JAX's checks would take for faults.
    debugging = any(jax.config.values[check] for check in ("jax_debug_nans", "jax_debug_infs"))
    if debugging or not is_eager():
        return _as_one_program(*arguments)
    with lightly_optimized():
        compile_ahead(_treatment_effect, *arguments)
        return _treatment_effect(*arguments)


def _treatment_effect(
    given: Observations, levels: Array, treated: Any, coverage: Any
) -> TreatmentEffect:
    """In stages, each of which frees its copies of the terms before the next begins."""
    study = set_up_study(given)
    adjustment = choose_adjustment(study)
    balance = balance_terms(study, adjustment.mean, treated)
    terms = evaluate(study, adjustment.mean)
    means = estimate_means(study, terms, balance, given.units)
    quantiles = estimate_quantiles(study, terms, adjustment.spread, balance, means, levels)
    fit = _Fit(study, adjustment, balance, terms, means, quantiles)
    return _summarize(given, fit, levels, treated, coverage)


_as_one_program = compiled(looped_on_cpu(_treatment_effect))


class _Fit(NamedTuple):
    study: Study
    adjustment: Adjustment
    balance: Balance
    terms: TermValues
    means: Means
    quantiles: Quantiles


@compiled
def _summarize(
    given: Observations, fit: _Fit, levels: Array, treated: Any, coverage: Any
) -> TreatmentEffect:
    """The changes with their errors, in the outcome's own units."""
    study, adjustment, balance, terms, means, _ = fit
    population, scale, causes = balance.population, study.scales[-1], len(study.values)
    linear = glm.weigh_terms(terms.observed, study.weights, study.effects, 0)
    contrast = (terms.of_values[-1] - terms.of_values[0]) * matmul(terms.of_covariates, population)
    unidentified = _unidentified(linear, contrast)
    alpha = means.alpha[-1] - means.alpha[0]
    freedom = errors.degrees_of_freedom(alpha, study.clusters)
    pooled = jax.lax.rsqrt(given.units)[None]  # A row errs as the mean of its units does.
    influence = _influence_on_changes(fit, linear) * pooled
    variances = errors.variances(influence, study.clusters, freedom)
    ends = means.alpha[:: max(len(means.alpha) - 1, 1)] * pooled
    unseen = errors.unseen_events(ends, study.outcome - means.fitted, study.weights)
    variances = variances.at[0].add(jnp.where((alpha != 0).any(), unseen, 0))
    standard_errors = scale * jnp.sqrt(variances + unidentified**2)

    quantiles = _in_own_units(fit.quantiles.value, study, given.data.values[:, -1])
    change = means.mean[-1] - means.mean[0]
    changes = jnp.append(scale * change, quantiles[-1] - quantiles[0])
    margins = errors.critical_value(jnp.asarray(coverage, scale.dtype), freedom) * standard_errors
    intervals = jnp.stack([changes - margins, changes + margins], axis=1)
    robustness, strengths = sensitivity.confounding_bounds(study, terms, linear, contrast)

    needed = jnp.where(study.by_level.all(), balance.rows_at_values.min(), FEWEST_AT_VALUE)
    needed = jnp.where(treated == 0, needed, jnp.minimum(needed, balance.rows_at_values[-1]))
    shares = jnp.append(levels, jnp.asarray(coverage, levels.dtype))
    status = first_failure(
        study.status,
        flag(~((shares > 0) & (shares < 1)).all(), Status.INVALID_SETTING),
        flag(needed < FEWEST_AT_VALUE, Status.UNSEEN_VALUE),
        flag(unidentified > _MOST_UNIDENTIFIED, Status.NO_OVERLAP),
        flag(~jnp.isfinite(intervals).all(), Status.SOLVE_FAILED),
    )
    fields = {
        "change": changes[0],
        "standard_error": standard_errors[0],
        "interval": intervals[0],
        "quantile_changes": changes[1:],
        "quantile_errors": standard_errors[1:],
        "quantile_intervals": intervals[1:],
        "mean": means.mean * scale + study.centres[-1] + given.offset.astype(scale.dtype),
        "quantiles": quantiles + given.offset.astype(scale.dtype),
        "robustness": robustness,
        "strengths": strengths,
        "unsupported": jnp.where(
            study.by_level.all(), balance.beyond, _unreached(study, adjustment, population)
        ),
        "gaps_kept": study.gaps_kept[causes:-1],
        "within_groups": study.within_groups,
        "rows": (study.weights > 0).sum(dtype=jnp.int32),
    }
    return TreatmentEffect(**void_unless_ok(status, fields), status=status)


def _influence_on_changes(fit: _Fit, linear: glm.WeightedTerms) -> Float[Array, "1+q n"]:
    """Of each row, on the change in the mean and in each quantile."""
    of_mean, of_quantiles, imbalance = (
        each[-1] - each[0]
        for each in (fit.means.influence, fit.quantiles.influence, fit.quantiles.imbalance)
    )
    residuals = fit.study.weights * (fit.study.outcome - fit.means.fitted)
    passed_on = matmul(jax.vmap(linear.solve)(imbalance), linear.centred) * residuals[None]
    return jnp.concatenate([of_mean[None], of_quantiles + passed_on])


def _unidentified(design: glm.WeightedTerms, contrast: Float[Array, " k"]) -> Float[Array, ""]:
    """The length of the part of the contrast along which the rows do not vary.

    No data bear on it. It adds to the error as if its coefficient were a standard normal.
    """
    for _ in range(2):
        contrast = glm.ROUNDING_RIDGE * design.solve(contrast)
    return jnp.sqrt((contrast**2).sum())


def _unreached(study: Study, adjustment: Adjustment, population: Array) -> Float[Array, " v"]:
    """The share of rows whose cause would need a larger residual than any to reach each value."""
    residuals, counted = adjustment.cause_residuals, study.candidates.weights > 0
    needed = (residuals - study.causes[:, study.sample])[:, None] + study.values[:, :, None]
    low = residuals.min(1, where=counted[None], initial=0)[:, None, None]
    high = residuals.max(1, where=counted[None], initial=0)[:, None, None]
    outside = ((needed < low - 1e-3) | (needed > high + 1e-3)) & ~study.by_level[:, None, None]
    shares = jnp.where(counted, population[study.sample], 0)
    return matmul(outside.any(0).astype(shares.dtype), shares) / (shares.sum() + 1e-30)


def _in_own_units(quantiles: Float[Array, "v q"], study: Study, raw: Array) -> Array:
    """A quantile that lies on a value of the outcome gets exactly that value."""
    distances = jnp.nan_to_num(jnp.abs(study.columns[-1][None, None] - quantiles[..., None]), nan=1)
    on_value = distances.min(2) < 1e-6 * (1 + jnp.abs(quantiles))
    scaled = quantiles * study.scales[-1] + study.centres[-1]
    return jnp.where(on_value, raw[distances.argmin(2)], scaled)
