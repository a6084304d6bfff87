"""Two-stage least squares, with the covariates adjusted for as in `treatment_effect`."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals import glm
from qpejax.conditionals.forward_selection import select_terms
from qpejax.conditionals.hinges import Form
from qpejax.core.compile import compiled
from qpejax.core.linalg import matmul
from qpejax.core.status import MAX_LEVELS, Status, first_failure, flag
from qpejax.interventions.treatment import errors
from qpejax.interventions.treatment.adjustment import (
    OUTCOME_SLOTS,
    evaluate,
    main_effects,
    merge_terms,
)
from qpejax.interventions.treatment.study import Observations, Study, set_up_study

WEAK = 10.0  # Staiger and Stock's (1997) bound on the first stage's F.
_LEAST_EXPLAINED = 1e-7  # Of the cause's variance. Less is rounding.


class InstrumentedSlope(NamedTuple):
    """In the columns' own units."""

    slope: Float[Array, ""]
    standard_error: Float[Array, ""]
    interval: Float[Array, " 2"]  # Anderson and Rubin's if the instruments are weak.
    first_stage: Float[Array, ""]  # Its F statistic.
    used: Bool[Array, " n"]
    within_groups: Bool[Array, ""]
    status: Int[Array, ""]


@compiled
def instrumented_slope(
    given: Observations, instruments: Bool[Array, " d"], coverage: Any
) -> InstrumentedSlope:
    """The slope of the outcome in one cause. `instruments` marks columns among the covariates."""
    study = set_up_study(given)
    outcome, cause, used = _partialled_out(study, instruments)
    weights, clusters = study.weights, study.clusters
    stage = glm.weigh_terms(used, weights, study.effects.none(), 0)
    predicted = matmul(stage.solve(matmul(used, weights * cause)), used)
    explained = matmul(predicted * cause, weights)
    alpha = weights * predicted / jnp.maximum(explained, _LEAST_EXPLAINED)
    slope, freedom = matmul(alpha, outcome), errors.degrees_of_freedom(alpha, clusters)

    # The variance at another slope is a quadratic in the difference, so three points give it.
    error, unexplained = outcome - slope * cause, cause - predicted
    influence = alpha[None] * jnp.stack([error, unexplained, error + unexplained])
    at_slope, of_stage, of_sum = errors.variances(influence, clusters, freedom)
    first_stage = 1 / (of_stage * jnp.maximum((used != 0).any(1).sum(), 1).astype(slope.dtype))
    squared = errors.critical_value(jnp.asarray(coverage, slope.dtype), freedom) ** 2
    weak = first_stage < WEAK
    a = jnp.where(weak, 1 - squared * of_stage, 1)
    half_b = jnp.where(weak, squared * (of_sum - at_slope - of_stage) / 2, 0)
    sides = jnp.array([-1, 1], slope.dtype)
    ends = (sides * jnp.sqrt(half_b**2 + a * squared * at_slope) - half_b) / a
    unit = study.scales[-1] / study.scales[0]
    return InstrumentedSlope(
        slope=unit * slope,
        standard_error=unit * jnp.sqrt(at_slope),
        interval=unit * (slope + jnp.where(a > 0, ends, sides * jnp.inf)),
        first_stage=first_stage,
        used=weights > 0,
        within_groups=study.within_groups,
        status=first_failure(
            study.status, flag(~(explained > _LEAST_EXPLAINED), Status.NO_OVERLAP)
        ),
    )


def _partialled_out(study: Study, instruments: Array) -> tuple[Array, Array, Float[Array, "k n"]]:
    """The outcome, the cause and the instruments, less what the covariates explain."""
    features, weights = study.features, study.weights
    plain = (features.form == Form.LINE) | (features.form == Form.ATOM)
    of_covariate = (features.column > 0) & ~instruments[features.column]
    cause = study.causes[:, study.sample]
    chosen = main_effects(study, plain & instruments[features.column], cause)[:MAX_LEVELS]
    parts = [study.outcome[None], study.causes, evaluate(study, chosen).observed]
    columns = study.effects.within(jnp.concatenate(parts), weights)

    targets = columns[:4, study.sample]
    selected = select_terms(
        study.candidates, targets, of_covariate, jnp.zeros_like(plain), OUTCOME_SLOTS
    )
    ranked = [selected.terms, main_effects(study, plain & of_covariate, targets)]
    terms = evaluate(study, merge_terms(study, ranked, 1)).observed
    design = glm.weigh_terms(terms, weights, study.effects, 0)
    white = matmul(design.root, design.centred)
    for _ in range(2):  # The second pass removes what the ridge left.
        columns -= matmul(matmul(columns * weights[None], white.T), white)
    varies = matmul(columns[2:] ** 2, weights) > 1e-4
    return columns[0], columns[1], jnp.where(varies[:, None], columns[2:], 0)
