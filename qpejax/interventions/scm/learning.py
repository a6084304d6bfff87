"""Fit one column's mechanism by penalized maximum likelihood."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.linalg import inverse_cholesky, matmul
from qpejax.core.masked import masked_mean, row_count
from qpejax.core.masks import keep_rows
from qpejax.flows.training import Training, descend
from qpejax.interventions.scm.conditioner import ParentFeatures, initial_params
from qpejax.interventions.scm.features import Slots, encode_parents
from qpejax.interventions.scm.margins import Margin
from qpejax.interventions.scm.mechanism import (
    NETWORK,
    LatentIntervals,
    LinearBaseline,
    Mechanism,
    as_features,
    as_intervals,
    flow_from_features,
    log_likelihood,
)
from qpejax.interventions.scm.prior import ridge_penalty, sparsity_penalty

_GOLDEN = (math.sqrt(5) - 1) / 2  # Its multiples, modulo 1, cover the unit interval evenly.
_COLLINEAR = 1e-4  # The variance below which a mix of standardized parents counts as constant.
# In units of the margin's scale. The outlier rule leaves a distant group of more than a few values
# in place, and least squares would follow that group if its values were not clipped.
_TARGET_BOUND = 10.0
_LEAST_SCALE = 1e-3  # Keeps the density finite for a column that its parents determine.
# The share of the steps over which the sparsity penalty rises from zero. At full strength from the
# start, it would hold the weights at zero before they had learnt anything.
_WARM_UP = 0.2


class _StepSettings(NamedTuple):
    """What changes from one training step to the next."""

    phase: Any  # Where in each stratum the batch's row lies, in [0, 1).
    sparsity: Any  # The weight of the sparsity penalty, in [0, 1].


def fit_mechanism(
    key: Array,
    table: Float[Array, "d n"],
    values: Float[Array, " n"],
    mask: Bool[Array, " n"],
    slots: Slots,
    margin: Margin,
    training: Training,
) -> tuple[Mechanism, Int[Array, ""]]:
    """The mechanism of `values` given the parents in `table`, and the status of its training."""
    x = jnp.where(mask[None], encode_parents(slots, table), 0)
    intervals = as_intervals(margin, jnp.where(mask, values, margin.centre))
    baseline = _least_squares(x, intervals, mask, margin.type.discrete)
    params = initial_params(NETWORK, key, slots.used, x.dtype)
    start = Mechanism(params, baseline, slots, margin)
    # Each batch is a systematic sample of the rows sorted by value, with ties broken by a fixed
    # mix of the parents. So it is stratified, and does not depend on the order of the rows.
    tie_breaker = matmul(jnp.sqrt(jnp.arange(2, len(x) + 2, dtype=x.dtype)), x)
    order = jnp.lexsort((tie_breaker, jnp.where(mask, intervals.low, jnp.inf)))
    by_row = jax.tree.map(jnp.transpose, (as_features(baseline, x), intervals))
    loss = partial(_loss, start, by_row, order, row_count(mask, x), training.batch_size)
    step = np.arange(training.steps)
    sparsity = np.minimum(step / (_WARM_UP * training.steps), 1)
    schedule = _StepSettings(*np.array([step * _GOLDEN % 1, sparsity], x.dtype))
    params, _, status = descend(loss, params, schedule, training, keep_best=False)
    return start._replace(params=params), status


def _least_squares(
    x: Float[Array, "slots n"], intervals: LatentIntervals, mask: Array, discrete: Array
) -> LinearBaseline:
    rows, identity = row_count(mask, x), jnp.eye(len(x), dtype=x.dtype)
    mean = x.sum(1, keepdims=True) / rows
    centred = jnp.where(mask[None], x - mean, 0)
    whitening = inverse_cholesky(matmul(centred, centred.T) / rows + _COLLINEAR * identity)
    whitened = matmul(whitening, centred)
    # A discrete column starts from its marginal distribution, since the midpoints of its
    # intervals are a poor guess at the latent values.
    middle = jnp.clip((intervals.low + intervals.high) / 2, -_TARGET_BOUND, _TARGET_BOUND)
    target = keep_rows(middle, mask & ~discrete)
    intercept, slope = target.sum() / rows, matmul(whitened, target) / rows
    scale = jnp.sqrt(masked_mean((target - intercept - matmul(slope, whitened)) ** 2, mask))
    scale = jnp.where(discrete, 1, scale + _LEAST_SCALE)
    return LinearBaseline(mean, whitening, slope, intercept, scale)


def _loss(
    start: Mechanism,
    by_row: tuple[ParentFeatures, LatentIntervals],
    order: Int[Array, " n"],
    rows: Float[Array, ""],
    batch_size: int,
    params: Any,
    step: _StepSettings,
) -> Float[Array, ""]:
    """The penalized negative log-likelihood a row, estimated from one batch."""
    strata = jnp.arange(min(batch_size, len(order)), dtype=rows.dtype)
    stride = jnp.maximum(rows / len(strata), 1)
    batch = order[jnp.minimum((strata + step.phase) * stride, rows - 1).astype(int)]
    parents, intervals = jax.tree.map(lambda part: part[batch].T, by_row)
    flow = flow_from_features(start._replace(params=params), parents)
    ordered = start.margin.type.ordered
    fit = masked_mean(log_likelihood(flow, intervals, ordered), strata < rows)
    penalty = ridge_penalty(params, ordered) + step.sparsity * sparsity_penalty(
        params, ordered, rows
    )
    return penalty / rows - fit
