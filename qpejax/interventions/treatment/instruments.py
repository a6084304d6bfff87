"""Two-stage least squares, with the covariates adjusted for as in `treatment_effect`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import gammainc
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals import glm
from qpejax.conditionals.absorb import absorb
from qpejax.conditionals.forward_selection import select_terms
from qpejax.conditionals.hinges import Form
from qpejax.core.compile import compiled
from qpejax.core.linalg import matmul, ridge_solve
from qpejax.core.status import Status, first_failure, flag
from qpejax.interventions.treatment import errors
from qpejax.interventions.treatment.adjustment import (
    OUTCOME_SLOTS,
    evaluate,
    main_effects,
    merge_terms,
)
from qpejax.interventions.treatment.study import Observations, Study, set_up_study

WEAK = 10.0  # Staiger and Stock's (1997) bound on the first stage's F.
_ANGLES = 1001
_MOST_INSTRUMENTS = 48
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

    error, unexplained = outcome - slope * cause, cause - predicted
    at_slope, of_stage = errors.variances(
        alpha[None] * jnp.stack([error, unexplained]), clusters, freedom
    )
    first_stage = 1 / (of_stage * jnp.maximum((used != 0).any(1).sum(), 1).astype(slope.dtype))
    level, deviation = jnp.asarray(coverage, slope.dtype), jnp.sqrt(at_slope)
    wald = errors.critical_value(level, freedom) * deviation * jnp.array([-1, 1], slope.dtype)
    robust = _anderson_rubin(used * weights[None], error, cause, clusters, level, deviation)
    unit = study.scales[-1] / study.scales[0]
    return InstrumentedSlope(
        slope=unit * slope,
        standard_error=unit * deviation,
        interval=unit
        * (slope + jnp.where((first_stage < WEAK) & (robust[0] <= robust[1]), robust, wald)),
        first_stage=first_stage,
        used=weights > 0,
        within_groups=study.within_groups,
        status=first_failure(
            study.status, flag(~(explained > _LEAST_EXPLAINED), Status.NO_OVERLAP)
        ),
    )


def _anderson_rubin(
    instruments: Float[Array, "k n"],
    error: Array,
    cause: Array,
    clusters: Array,
    coverage: Array,
    scale: Array,
) -> Float[Array, " 2"]:
    """The range of the b for which no instrument predicts `error` − b·`cause`, by a joint test.

    It is empty, with its ends crossed, if the instruments contradict each other.
    """
    of_error, of_cause = (
        jax.ops.segment_sum((instruments * each[None]).T, clusters, len(clusters))
        for each in (error, scale * cause)
    )
    sums = jnp.concatenate([of_error, of_cause], axis=1)
    total, covariance, count = sums.sum(0), matmul(sums.T, sums), len(instruments)
    freedom = (instruments != 0).any(1).sum().astype(error.dtype)

    def passes(angle: Array) -> Bool[Array, ""]:
        mix = jnp.kron(
            jnp.stack([jnp.cos(angle), -jnp.sin(angle)])[None], jnp.eye(count, dtype=angle.dtype)
        )
        variance, moments = matmul(matmul(mix, covariance), mix.T), matmul(mix, total)
        solved = ridge_solve(variance, moments, glm.ROUNDING_RIDGE * variance.max())
        return gammainc(freedom / 2, matmul(moments, solved) / 2) < coverage

    # As angles, the whole line fits on a grid, which is finest near the estimate.
    angles = jnp.linspace(-jnp.pi / 2, jnp.pi / 2, _ANGLES, dtype=error.dtype)
    kept, shifts = jax.lax.map(passes, angles), scale * jnp.tan(angles)
    ends = jnp.stack(
        [shifts.min(where=kept, initial=jnp.inf), shifts.max(where=kept, initial=-jnp.inf)]
    )
    return jnp.where(kept[0], jnp.array([-jnp.inf, jnp.inf], ends.dtype), ends)


def _partialled_out(study: Study, instruments: Array) -> tuple[Array, Array, Float[Array, "k n"]]:
    """The outcome, the cause and the instruments, less what the covariates explain."""
    features, weights = study.features, study.weights
    plain = (features.form == Form.LINE) | (features.form == Form.ATOM)
    of_covariate = (features.column > 0) & ~instruments[features.column]
    cause = study.causes[:, study.sample]
    chosen = main_effects(study, plain & instruments[features.column], cause)[:_MOST_INSTRUMENTS]
    parts = [study.outcome[None], study.causes, evaluate(study, chosen).observed]
    columns = absorb(jnp.concatenate(parts), weights, study.effects)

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
