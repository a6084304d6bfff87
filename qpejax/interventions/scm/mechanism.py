"""One column given its parents: an increasing map between its latent axis and normal noise.

A point t of the latent axis has the noise u = a·z + Σₖ wₖ s(bₖ(z − cₖ)), with z = (t − μ) / σ and
s(v) = v / √(1 + v²). A network gives μ, σ, a, w, b and c from the parents. For a categorical
column, the same outputs are the logits of its levels, and each level takes an interval of u.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, ndtri
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.linalg import matmul
from qpejax.core.roots import invert_increasing
from qpejax.core.sigmoids import sum_of_sigmoids
from qpejax.core.status import MAX_LEVELS
from qpejax.flows.transforms import soft_clip
from qpejax.interventions.scm.conditioner import Conditioner, ParentFeatures
from qpejax.interventions.scm.features import Slots, encode_parents
from qpejax.interventions.scm.margins import Margin, from_latent, level_of, to_latent

_SCALARS = 3  # The network's first outputs give μ, σ and a. Those for w, b and c follow.
_SIGMOIDS = 5  # The fewest for which there is an output for each of `MAX_LEVELS` logits.
OUTPUTS = _SCALARS + 3 * _SIGMOIDS
NETWORK = Conditioner(OUTPUTS)
# a, w and c where the outputs are zero. They give u ≈ z, so training starts from a normal.
_BASE_SLOPE, _BASE_HEIGHT, _BASE_CENTRES = 0.5, 0.28, np.linspace(-2, 2, _SIGMOIDS)[:, None]
_SCALE_BOUND, _SHAPE_BOUND = 10, 5  # On exponents, so that nothing overflows far from the data.
_INFINITE_NOISE = 9.0  # Stands in for ∞: the normal mass beyond it is below float64's precision.
# Normal noise passes this in under one row in a million. Beyond it the loss grows only as a
# logarithm, which limits the pull of a value that is an outlier given its parents alone.
_OUTLYING_NOISE = 5.0
_LEAST_MASS = 1e-12  # Keeps the logarithm of a probability finite.
# In standard deviations. The hidden layer sees a parent almost unchanged within the range of a
# normal one, and on a logarithmic scale beyond, so that its units also cover a long tail.
_LINEAR_RANGE = 3.0


class LinearBaseline(NamedTuple):
    """The least-squares fit on whitened parents. The network learns the departure from it."""

    mean: Float[Array, "... slots 1"]
    whitening: Float[Array, "... slots slots"]
    slope: Float[Array, "... slots"]
    intercept: Float[Array, "..."]
    residual_scale: Float[Array, "..."]


class Mechanism(NamedTuple):
    """The fitted structural equation of one column."""

    params: Any  # Of `NETWORK`.
    baseline: LinearBaseline
    slots: Slots
    margin: Margin


class LatentIntervals(NamedTuple):
    """The values of n rows as intervals of the latent axis. A continuous value's has no width."""

    low: Float[Array, " n"]
    high: Float[Array, " n"]
    at_floor: Bool[Array, " n"]  # The value is left-censored: its interval reaches to −∞.
    at_ceiling: Bool[Array, " n"]
    level: Int[Array, " n"]

    @property
    def has_mass(self) -> Bool[Array, " n"]:
        """Whether the value has a probability, rather than a density."""
        return (self.high > self.low) | self.at_floor | self.at_ceiling


class ConditionalFlow(NamedTuple):
    """The parameters of the column's distribution given the parents of each of n rows."""

    location: Float[Array, " n"]  # μ.
    log_scale: Float[Array, " n"]  # log σ.
    slope: Float[Array, " n"]  # a.
    heights: Float[Array, "sigmoids n"]  # w.
    steepness: Float[Array, "sigmoids n"]  # b.
    centres: Float[Array, "sigmoids n"]  # c.
    log_probabilities: Float[Array, "levels n"]  # Of the levels, if the column is categorical.


def as_features(baseline: LinearBaseline, x: Float[Array, "slots n"]) -> ParentFeatures:
    return ParentFeatures(
        compressed=_LINEAR_RANGE * jnp.arcsinh(x / _LINEAR_RANGE),
        whitened=matmul(baseline.whitening, x - baseline.mean),
    )


def as_intervals(margin: Margin, values: Float[Array, " n"]) -> LatentIntervals:
    censored = values <= margin.type.floor, values >= margin.type.ceiling
    return LatentIntervals(*to_latent(margin, values), *censored, level_of(margin, values))


def flow_given(mechanism: Mechanism, table: Float[Array, "d n"]) -> ConditionalFlow:
    """The column's distribution given its parents' values in `table`."""
    x = encode_parents(mechanism.slots, table)
    return flow_from_features(mechanism, as_features(mechanism.baseline, x))


def flow_from_features(mechanism: Mechanism, parents: ParentFeatures) -> ConditionalFlow:
    baseline, shares = mechanism.baseline, mechanism.margin.type.shares[:, None]
    outputs: Any = NETWORK.apply({"params": mechanism.params}, parents)
    shift, widening, log_slope = _rows(outputs, 0, _SCALARS)
    log_heights, log_steepness, shifts = (
        soft_clip(_rows(outputs, first, _SIGMOIDS), _SHAPE_BOUND)
        for first in range(_SCALARS, OUTPUTS, _SIGMOIDS)
    )
    logits = _rows(outputs, 0, MAX_LEVELS) + jnp.log(shares + _LEAST_MASS)
    # σ shrinks exponentially with its output, but grows only linearly, so that it cannot explode
    # on a long-tailed parent such as an income.
    widening = soft_clip(widening, _SCALE_BOUND)
    widening = jnp.where(widening > 0, jnp.log1p(jnp.abs(widening)), widening)
    line = baseline.intercept + matmul(baseline.slope, parents.whitened)
    return ConditionalFlow(
        location=line + baseline.residual_scale * shift,
        log_scale=jnp.log(baseline.residual_scale) + widening,
        slope=_BASE_SLOPE * jnp.exp(soft_clip(log_slope, _SHAPE_BOUND)),
        heights=_BASE_HEIGHT * jnp.exp(log_heights),
        steepness=jnp.exp(log_steepness),
        centres=_BASE_CENTRES.astype(shifts.dtype) + shifts,
        log_probabilities=jax.nn.log_softmax(logits, axis=0),
    )


def _rows(outputs: Array, first: int, count: int) -> Float[Array, "count n"]:
    """`outputs[first : first + count]` as a product. A slice's gradient is slow on a CPU."""
    return matmul(jnp.asarray(np.eye(count, OUTPUTS, first), outputs.dtype), outputs)


def _noise_and_slope(flow: ConditionalFlow, z: Float[Array, " n"]) -> tuple[Array, Array]:
    """u and ∂u/∂z."""
    body, slope = sum_of_sigmoids(z, flow.heights, flow.steepness, flow.centres)
    return flow.slope * z + body, flow.slope + slope


def _noise_bounds(flow: ConditionalFlow, intervals: LatentIntervals) -> tuple[Array, Array, Array]:
    """u at both ends of each interval, and log ∂u/∂t at the lower end."""
    precision = jnp.exp(-flow.log_scale)
    low, slope = _noise_and_slope(flow, (intervals.low - flow.location) * precision)
    high, _ = _noise_and_slope(flow, (intervals.high - flow.location) * precision)
    low = jnp.where(intervals.at_floor, jnp.minimum(high, 0) - _INFINITE_NOISE, low)
    high = jnp.where(intervals.at_ceiling, jnp.maximum(low, 0) + _INFINITE_NOISE, high)
    return low, high, jnp.log(slope) - flow.log_scale


def _normal_cdf(u: Array) -> Array:
    return erfc(-u / math.sqrt(2)) / 2


def _in_lower_tail(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Φ at both ends, mirrored if they lie in the upper tail, where it would round to 1."""
    sign = jnp.where(low + high > 0, -1.0, 1.0)
    return _normal_cdf(sign * low), _normal_cdf(sign * high), sign


def _levels() -> Array:
    return jnp.arange(MAX_LEVELS)[:, None]


def log_likelihood(
    flow: ConditionalFlow, intervals: LatentIntervals, ordered: Bool[Array, ""]
) -> Float[Array, " n"]:
    """The log-probability of each interval, or the log-density of each point, up to a constant."""
    low, high, log_slope = _noise_bounds(flow, intervals)
    start, end, _ = _in_lower_tail(low, high)
    log_mass = jnp.log(jnp.abs(end - start) + _LEAST_MASS)
    size = jnp.abs(low) / _OUTLYING_NOISE
    loss = _OUTLYING_NOISE**2 * (jnp.minimum(size, 1) ** 2 / 2 + jnp.log(jnp.maximum(size, 1)))
    of_level = jnp.where(_levels() == intervals.level[None], flow.log_probabilities, 0).sum(0)
    return jnp.where(ordered, jnp.where(intervals.has_mass, log_mass, log_slope - loss), of_level)


def generate(
    mechanism: Mechanism, flow: ConditionalFlow, noise: Float[Array, " n"]
) -> Float[Array, " n"]:
    """The structural equation: the column's values for standard normal `noise`."""
    z = invert_increasing(lambda z: _noise_and_slope(flow, z)[0], noise)
    column = mechanism.margin.type
    passed = jnp.exp(flow.log_probabilities).cumsum(0) < _normal_cdf(noise)[None]
    level = jnp.minimum(passed.sum(0), (column.shares > 0).sum() - 1)
    value = from_latent(mechanism.margin, flow.location + jnp.exp(flow.log_scale) * z)
    return jnp.where(column.ordered, value, column.atoms[level])


def abduct(
    mechanism: Mechanism,
    flow: ConditionalFlow,
    values: Float[Array, " n"],
    quantile: Float[Array, " n"],
) -> Float[Array, " n"]:
    """Abduction: the noise from which `generate` gives `values`.

    A discrete value can come from a whole interval of noise. The result is then the given
    `quantile`, in (0, 1), of the normal distribution truncated to that interval.
    """
    intervals, ordered = as_intervals(mechanism.margin, values), mechanism.margin.type.ordered
    low, high, _ = _noise_bounds(flow, intervals)
    start, end, sign = _in_lower_tail(low, high)
    of_own_level = jnp.where(_levels() == intervals.level[None], quantile[None], 0)
    fractions = jnp.where(_levels() < intervals.level[None], 1, of_own_level)
    below = (jnp.exp(flow.log_probabilities) * fractions).sum(0)
    cdf = jnp.where(ordered, start + quantile * (end - start), below)
    limits = jnp.finfo(cdf.dtype)
    noise = ndtri(jnp.clip(cdf, limits.tiny, 1 - limits.eps))
    in_interval = jnp.where(intervals.has_mass, jnp.clip(sign * noise, low, high), low)
    return jnp.where(ordered, in_interval, noise)
