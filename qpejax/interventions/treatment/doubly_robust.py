"""`treatment_effect`: doubly robust means and quantiles under an intervention."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.conditionals import glm
from qpejax.conditionals.absorb import leverage
from qpejax.core.compile import compiled, lightly_optimized
from qpejax.core.inputs import CellMask, Mask, as_setting
from qpejax.core.linalg import matmul
from qpejax.core.padding import on_host
from qpejax.core.results import Result, pytree, void_unless_ok
from qpejax.core.status import Status, first_failure, flag
from qpejax.core.vectorizing import looped_on_cpu
from qpejax.interventions.treatment import balancing, errors, sensitivity
from qpejax.interventions.treatment.adjustment import Adjustment, TermValues, choose_adjustment
from qpejax.interventions.treatment.arguments import as_array, as_observations
from qpejax.interventions.treatment.quantiles import fit_location_scale, quantiles_at
from qpejax.interventions.treatment.study import Observations, Study, set_up_study

POPULATIONS = "all", "treated"
_MOST_LEVERAGE = 0.9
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
    with lightly_optimized():
        return _treatment_effect(given, levels, treated, as_setting("coverage", coverage))


class _MeanModel(NamedTuple):
    """In standardized units."""

    fitted: Float[Array, " n"]
    slopes: Float[Array, " n"]  # Of the fitted mean, in its linear predictor.
    at_values: Float[Array, "v n"]
    slopes_at_values: Float[Array, "v n"]
    design: glm.WeightedTerms  # Weighted by the slopes too.
    linear: glm.WeightedTerms


class _AtValue(NamedTuple):
    mean: Float[Array, "..."]
    alpha: Float[Array, "... n"]
    quantiles: Float[Array, "... q"]
    influence: Float[Array, "... 1+q n"]  # Of the mean, and of each quantile.
    beyond: Float[Array, "..."]


@compiled
@looped_on_cpu
def _treatment_effect(
    given: Observations, levels: Array, treated: Any, coverage: Any
) -> TreatmentEffect:
    study = set_up_study(given)
    adjustment = choose_adjustment(study)
    at_value = (study.columns[: len(study.values), None] == study.values[:, :, None]).all(0)
    population = jnp.where((treated == 0) | at_value[-1], study.population, 0)
    population /= population.sum() + 1e-30
    model = _fit_mean(study, adjustment.mean)
    at_value &= (study.weights > 0)[None]
    arms = at_value & study.by_level.all()
    found = _at_each_value(study, adjustment, model, arms, population, levels, given.units)

    terms, scale, causes = adjustment.mean, study.scales[-1], len(study.values)
    linear = model.linear
    contrast = (terms.of_values[-1] - terms.of_values[0]) * matmul(terms.of_covariates, population)
    unidentified = _unidentified(linear, contrast)
    alpha = found.alpha[-1] - found.alpha[0]
    freedom = errors.degrees_of_freedom(alpha, study.clusters)
    pooled = jax.lax.rsqrt(given.units)[None]  # A row errs as the mean of its units does.
    influence = (found.influence[-1] - found.influence[0]) * pooled
    variances = errors.variances(influence, study.clusters, freedom)
    unseen = errors.unseen_events(
        found.alpha[:: max(len(arms) - 1, 1)] * pooled, study.outcome - model.fitted, study.weights
    )
    variances = variances.at[0].add(jnp.where((alpha != 0).any(), unseen, 0))
    standard_errors = scale * jnp.sqrt(variances + unidentified**2)

    quantiles = _in_own_units(found.quantiles, study, given.data.values[:, -1])
    change = found.mean[-1] - found.mean[0]
    changes = jnp.append(scale * change, quantiles[-1] - quantiles[0])
    margins = errors.critical_value(jnp.asarray(coverage, scale.dtype), freedom) * standard_errors
    intervals = jnp.stack([changes - margins, changes + margins], axis=1)
    robustness, strengths = sensitivity.confounding_bounds(study, terms, linear, contrast)

    needed = jnp.where(study.by_level.all(), at_value.sum(1).min(), FEWEST_AT_VALUE)
    needed = jnp.where(treated == 0, needed, jnp.minimum(needed, at_value[-1].sum()))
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
        "mean": found.mean * scale + study.centres[-1] + given.offset.astype(scale.dtype),
        "quantiles": quantiles + given.offset.astype(scale.dtype),
        "robustness": robustness,
        "strengths": strengths,
        "unsupported": jnp.where(
            study.by_level.all(), found.beyond, _unreached(study, adjustment, population)
        ),
        "gaps_kept": study.gaps_kept[causes:-1],
        "within_groups": study.within_groups,
        "rows": (study.weights > 0).sum(dtype=jnp.int32),
    }
    return TreatmentEffect(**void_unless_ok(status, fields), status=status)


def _is_binary(study: Study) -> Bool[Array, ""]:
    return study.types.discrete[-1] & (study.types.distinct[-1] == 2)


def _fit_mean(study: Study, terms: TermValues) -> _MeanModel:
    """Logistic for a binary outcome, unless fixed effects would bias that. Otherwise linear."""
    logistic = _is_binary(study) & ~study.effects.used.any()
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
    linear = glm.weigh_terms(terms.observed, study.weights, study.effects, 0)
    fitted, at_values = low + span * fitted, low + span * at_values
    return _MeanModel(fitted, slopes, at_values, slopes_at_values, design, linear)


def _at_each_value(
    study: Study,
    adjustment: Adjustment,
    model: _MeanModel,
    arms: Bool[Array, "v n"],
    population: Float[Array, " n"],
    levels: Array,
    units: Float[Array, " n"],
) -> _AtValue:
    """`arms` marks the rows at each value. For a continuous cause there are none."""
    terms, weights, effects = adjustment.mean, study.weights, study.effects
    white = balancing.whitened(terms, weights, effects)
    observed, scales = fit_location_scale(study, adjustment.spread, model.fitted)
    residuals = study.outcome - model.fitted
    # A fit shrinks its own residuals. The intercepts of clusters cancel within them.
    own = weights * model.slopes * (matmul(model.design.root, model.design.centred) ** 2).sum(0)
    shared = leverage(weights, effects._replace(used=effects.used.at[0].min(~study.within_groups)))
    inflation = jax.lax.rsqrt(1 - jnp.minimum(shared, _MOST_LEVERAGE))
    inflation /= 1 - jnp.minimum(own / units, _MOST_LEVERAGE)

    def at_value(index: Array) -> _AtValue:
        balanced = balancing.entropy_weights(white, weights, arms[index], population)
        setting = balancing.Setting(terms.of_values[index], balanced.weights)
        demand, predicted = population * model.slopes_at_values[index], model.at_values[index]
        alpha = balancing.corrected_weights(
            terms, model.design, setting, weights, model.slopes, demand, effects
        )
        mean = (population * predicted + alpha * residuals).sum()
        influence = population * (predicted - mean) + alpha * residuals * inflation
        models = observed, observed._replace(location=predicted, scale=scales[index])
        quantiles = quantiles_at(
            study, terms, model.linear, models, setting, population, alpha, levels
        )
        influences = jnp.concatenate([influence[None], quantiles.influence])
        mean = jnp.clip(mean, study.types.floor[-1], study.types.ceiling[-1])
        low, high = study.types.atoms[-1, :2]
        from_mean = jnp.where((high - mean) / (high - low) >= levels, low, high)
        values = jnp.where(_is_binary(study), from_mean, quantiles.value)
        return _AtValue(mean, alpha, values, influences, balanced.beyond)

    return jax.lax.map(at_value, jnp.arange(len(arms)))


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
