"""Fit one column's mechanism by penalized maximum likelihood."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.masks import keep_rows
from qpejax.flows.training import Training, descend
from qpejax.models.features import Slots, features
from qpejax.models.margins import Margin
from qpejax.models.mechanism import (
    OUTPUTS,
    Frame,
    Inputs,
    Mechanism,
    Stretches,
    Weights,
    as_inputs,
    as_stretches,
    law_of,
    log_likelihood,
)
from qpejax.numerics.linalg import matmul
from qpejax.numerics.masked import masked_mean, row_count

_GOLDEN = (math.sqrt(5) - 1) / 2
_COLLINEAR = 1e-4  # The variance below which a mix of standardized parents counts as constant.
_WILD_TARGET = 10.0  # In scales. Least squares sees nothing farther out.
_LEAST_SPREAD = 1e-3  # In scales. A column that its parents determine still gets some noise.
_HIDDEN = 32
_FIRST_WEIGHT, _FIRST_BIAS = 0.7, 2.0  # The bounds of their first draws.


class _Stiffness(NamedTuple):
    """The precision of a normal prior on the weights into each kind of output."""

    location: float
    scale: float
    shape: float


_LINEAR = _Stiffness(location=0.3, scale=20.0, shape=1000.0)
_NONLINEAR = _Stiffness(location=1.0, scale=5.0, shape=300.0)
_SMOOTHNESS = 15.0  # The same for the weights into the network.
_PLAIN_SHAPE = 10.0  # The same for the shape's departure from a normal.
# A network costs a price, much as a parameter does in BIC: its weights vanish unless the data
# need them, and then hardly shrink. The price rises over the first steps, so that it can learn.
_PRICE, _PRICE_GROWTH, _PRICE_ONSET = 4.4, 0.2, 0.2
_NEGLIGIBLE = 1 / 3  # In standard errors: the size of weights below which the price falls away.
_SMOOTH_NORM = 1e-4  # Gives a norm a gradient at zero.


class _Step(NamedTuple):
    phase: Any  # Where in each stratum the batch's row lies.
    price: Any  # As a share of the full one.


def fit_mechanism(
    key: Array,
    table: Float[Array, "d n"],
    values: Float[Array, " n"],
    counts: Bool[Array, " n"],
    slots: Slots,
    margin: Margin,
    categorical: Bool[Array, ""],
    training: Training,
) -> tuple[Mechanism, Int[Array, ""]]:
    """The mechanism of `values` given the parents in `table`, and how its training ended."""
    x = jnp.where(counts[None], features(slots, table), 0)
    stretches = as_stretches(margin, jnp.where(counts, values, margin.centre))
    frame = _least_squares(x, stretches, counts, margin.discrete)
    start = Mechanism(_first_weights(key, slots.used, x.dtype), frame, slots, margin, categorical)
    # Sorted rows make every batch a stratified sample, whatever order they came in.
    blend = matmul(jnp.sqrt(jnp.arange(2, len(x) + 2, dtype=x.dtype)), x)
    order = jnp.lexsort((blend, jnp.where(counts, stretches.low, jnp.inf)))
    by_row = jax.tree.map(jnp.transpose, (as_inputs(frame, x), stretches))
    loss = partial(_loss, start, by_row, order, row_count(counts, x), training.batch_size)
    count = np.arange(training.steps)
    price = np.minimum(count / (_PRICE_ONSET * training.steps), 1)
    steps = _Step(*np.array([count * _GOLDEN % 1, price], x.dtype))
    weights, _, status = descend(loss, start.weights, steps, training, keep_best=False)
    return start._replace(weights=weights), status


def _least_squares(x: Array, stretches: Stretches, counts: Array, discrete: Array) -> Frame:
    rows, identity = row_count(counts, x), jnp.eye(len(x), dtype=x.dtype)
    mean = x.sum(1, keepdims=True) / rows
    centred = jnp.where(counts[None], x - mean, 0)
    factor = jnp.linalg.cholesky(matmul(centred, centred.T) / rows + _COLLINEAR * identity)
    whiten = solve_triangular(factor, identity, lower=True)
    white = matmul(whiten, centred)
    # A discrete column starts from its shares alone: the middles of its stretches mean little.
    middle = jnp.clip((stretches.low + stretches.high) / 2, -_WILD_TARGET, _WILD_TARGET)
    target = keep_rows(middle, counts & ~discrete)
    intercept, slope = target.sum() / rows, matmul(white, target) / rows
    spread = jnp.sqrt(masked_mean((target - intercept - matmul(slope, white)) ** 2, counts))
    return Frame(mean, whiten, slope, intercept, jnp.where(discrete, 1, spread + _LEAST_SPREAD))


def _first_weights(key: Array, used: Bool[Array, " slots"], dtype: np.dtype) -> Weights:
    # Row by row, so that spare slots change no draw. In float32, so that precision does not.
    draws = jax.random.uniform(key, (1 + len(used), _HIDDEN), jnp.float32, -1, 1).astype(dtype)
    first = _FIRST_WEIGHT * jnp.where(used[None], draws[1:].T, 0)
    blank = (jnp.zeros((OUTPUTS, size), dtype) for size in (_HIDDEN, len(used), 1))
    return Weights(first, _FIRST_BIAS * draws[0][:, None], *blank)


def _loss(
    start: Mechanism,
    by_row: tuple[Inputs, Stretches],
    order: Int[Array, " n"],
    rows: Float[Array, ""],
    batch_size: int,
    weights: Weights,
    step: _Step,
) -> Float[Array, ""]:
    places = jnp.arange(min(batch_size, len(order)), dtype=rows.dtype)
    stride = jnp.maximum(rows / len(places), 1)
    picked = order[jnp.minimum((places + step.phase) * stride, rows - 1).astype(int)]
    inputs, stretches = jax.tree.map(lambda part: part[picked].T, by_row)
    law = law_of(start._replace(weights=weights), inputs)
    fit = masked_mean(log_likelihood(law, stretches, start.categorical), places < rows)
    return _penalty(weights, start.categorical, rows, step.price) / rows - fit


def _penalty(weights: Weights, categorical: Array, rows: Array, price: Array) -> Float[Array, ""]:
    def by_output(stiffness: _Stiffness) -> Array:
        each = [stiffness.location, stiffness.scale] + [stiffness.shape] * (OUTPUTS - 2)
        return jnp.where(categorical, stiffness.location, jnp.array(each, rows.dtype))

    sizes = (weights.last**2).sum(1)
    ridge = (
        _SMOOTHNESS * (weights.first**2).sum()
        + (by_output(_NONLINEAR) * sizes).sum()
        + (by_output(_LINEAR) * (weights.linear**2).sum(1)).sum()
        + _PLAIN_SHAPE * (weights.bias[2:] ** 2).sum()
    )
    # Location and scale each pay for themselves. A category's logits pay together.
    groups = jnp.where(categorical, sizes.sum() * np.array([1, 0], sizes.dtype), sizes[:2])
    paid = jnp.log1p(jnp.sqrt(rows * (groups + _SMOOTH_NORM)) / _NEGLIGIBLE).sum()
    return (ridge + price * _PRICE * rows**_PRICE_GROWTH * paid) / 2
