"""One column given its parents: an increasing map between its latent axis and normal noise.

u = a·z + Σₖ wₖ s(bₖ(z − cₖ)), with z = (t − μ) / σ and s(v) = v / √(1 + v²). All of μ, σ, a, w, b
and c follow the parents, linearly and through a small network. For a category the same outputs
are the logits of its levels, which divide the noise's axis among them.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erfc, ndtri
from jaxtyping import Array, Bool, Float

from qpejax.core.status import MAX_LEVELS
from qpejax.flows.transforms import soft_clip
from qpejax.models.features import Slots, features
from qpejax.models.margins import Margin, from_latent, level_of, to_latent
from qpejax.numerics.linalg import matmul
from qpejax.numerics.roots import invert_increasing

SIGMOIDS = 5
_SCALARS = 3  # μ, σ and a.
OUTPUTS = _SCALARS + 3 * SIGMOIDS  # No fewer than MAX_LEVELS.
# With these, u starts close to z.
_FIRST_SLOPE, _FIRST_HEIGHT, _FIRST_CENTRES = 0.5, 0.28, np.linspace(-2, 2, SIGMOIDS)[:, None]
_SCALE_BOUND, _SHAPE_BOUND = 10, 5  # On exponents, so that nothing overflows far from the data.
_OPEN_END = 9.0  # The noise beyond which nothing lies, in float32.
_WILD_NOISE = 5.0  # Beyond it the loss grows as a logarithm, so one wild value sways little.
_LEAST_MASS = 1e-12  # Keeps the logarithm of a probability finite.
_BEND = 3.0  # In scales. The network sees what lies farther out drawn in.


class Weights(NamedTuple):
    first: Float[Array, "... hidden slots"]
    first_bias: Float[Array, "... hidden 1"]
    last: Float[Array, "... outputs hidden"]
    linear: Float[Array, "... outputs slots"]
    bias: Float[Array, "... outputs 1"]


class Frame(NamedTuple):
    """What least squares settles before training, so that the weights start near their goal."""

    mean: Float[Array, "... slots 1"]
    whiten: Float[Array, "... slots slots"]
    slope: Float[Array, "... slots"]
    intercept: Float[Array, "..."]
    spread: Float[Array, "..."]


class Mechanism(NamedTuple):
    weights: Weights
    frame: Frame
    slots: Slots
    margin: Margin
    categorical: Bool[Array, "..."]


class Inputs(NamedTuple):
    """The parents of n rows, as the network and the linear terms see them."""

    bounded: Float[Array, "slots n"]
    white: Float[Array, "slots n"]


class Stretches(NamedTuple):
    """The values of n rows, as stretches of the latent axis."""

    low: Float[Array, " n"]
    high: Float[Array, " n"]
    is_floor: Bool[Array, " n"]
    is_ceiling: Bool[Array, " n"]
    level: Array


class Law(NamedTuple):
    """The column's distribution in each of n rows."""

    location: Float[Array, " n"]
    log_scale: Float[Array, " n"]
    slope: Float[Array, " n"]
    heights: Float[Array, "sigmoids n"]
    steepness: Float[Array, "sigmoids n"]
    centres: Float[Array, "sigmoids n"]
    log_shares: Float[Array, "levels n"]


def as_inputs(frame: Frame, x: Float[Array, "slots n"]) -> Inputs:
    return Inputs(_BEND * jnp.arcsinh(x / _BEND), matmul(frame.whiten, x - frame.mean))


def as_stretches(margin: Margin, values: Float[Array, " n"]) -> Stretches:
    ends = values <= margin.floor, values >= margin.ceiling
    return Stretches(*to_latent(margin, values), *ends, level_of(margin, values))


def law_at(mechanism: Mechanism, table: Float[Array, "d n"]) -> Law:
    return law_of(mechanism, as_inputs(mechanism.frame, features(mechanism.slots, table)))


def law_of(mechanism: Mechanism, inputs: Inputs) -> Law:
    weights, frame, shares = mechanism.weights, mechanism.frame, mechanism.margin.shares[:, None]
    # Bumps fit smooth functions with fewer units than sigmoids do, and level off beyond the data.
    hidden = 2 / (1 + (matmul(weights.first, inputs.bounded) + weights.first_bias) ** 2) - 1
    outputs = matmul(weights.last, hidden) + matmul(weights.linear, inputs.white) + weights.bias
    shift, widening, log_slope = _rows(outputs, 0, _SCALARS)
    log_heights, log_steepness, shifts = (
        soft_clip(_rows(outputs, first, SIGMOIDS), _SHAPE_BOUND)
        for first in range(_SCALARS, OUTPUTS, SIGMOIDS)
    )
    logits = _rows(outputs, 0, MAX_LEVELS) + jnp.log(shares + _LEAST_MASS)
    # The scale shrinks exponentially, but grows only in proportion, as it does with an income.
    widening = soft_clip(widening, _SCALE_BOUND)
    widening = jnp.where(widening > 0, jnp.log1p(jnp.abs(widening)), widening)
    return Law(
        location=frame.intercept + matmul(frame.slope, inputs.white) + frame.spread * shift,
        log_scale=jnp.log(frame.spread) + widening,
        slope=_FIRST_SLOPE * jnp.exp(soft_clip(log_slope, _SHAPE_BOUND)),
        heights=_FIRST_HEIGHT * jnp.exp(log_heights),
        steepness=jnp.exp(log_steepness),
        centres=_FIRST_CENTRES.astype(shifts.dtype) + shifts,
        log_shares=jax.nn.log_softmax(logits, axis=0),
    )


def _rows(outputs: Array, first: int, count: int) -> Float[Array, "count n"]:
    """A product and not a slice, whose gradient would take most of each step on a CPU."""
    return matmul(jnp.asarray(np.eye(count, OUTPUTS, first), outputs.dtype), outputs)


def _bend(law: Law, z: Float[Array, " n"]) -> tuple[Array, Array]:
    """u and ∂u/∂z."""
    v = law.steepness * (z[None] - law.centres)
    damping = jax.lax.rsqrt(1 + v**2)
    u = law.slope * z + (law.heights * v * damping).sum(0)
    return u, law.slope + (law.heights * law.steepness * damping**3).sum(0)


def _noise_ends(law: Law, stretches: Stretches) -> tuple[Array, Array, Array]:
    """u at each end of the stretches, and log ∂u/∂t at the low one."""
    precision = jnp.exp(-law.log_scale)
    low, slope = _bend(law, (stretches.low - law.location) * precision)
    high, _ = _bend(law, (stretches.high - law.location) * precision)
    low = jnp.where(stretches.is_floor, jnp.minimum(high, 0) - _OPEN_END, low)
    high = jnp.where(stretches.is_ceiling, jnp.maximum(low, 0) + _OPEN_END, high)
    return low, high, jnp.log(slope) - law.log_scale


def _normal_cdf(u: Array) -> Array:
    return erfc(-u / math.sqrt(2)) / 2


def _in_lower_tail(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Φ at both ends, mirrored if they lie in the upper tail, where it would round to 1."""
    sign = jnp.where(low + high > 0, -1.0, 1.0)
    return _normal_cdf(sign * low), _normal_cdf(sign * high), sign


def log_likelihood(law: Law, stretches: Stretches, categorical: Array) -> Float[Array, " n"]:
    """The log-probability of each stretch, or the log-density of each point, up to a constant."""
    low, high, log_slope = _noise_ends(law, stretches)
    start, end, _ = _in_lower_tail(low, high)
    log_mass = jnp.log(jnp.abs(end - start) + _LEAST_MASS)
    size = jnp.abs(low) / _WILD_NOISE
    surprise = _WILD_NOISE**2 * (jnp.minimum(size, 1) ** 2 / 2 + jnp.log(jnp.maximum(size, 1)))
    own_share = jnp.where(_levels() == stretches.level[None], law.log_shares, 0).sum(0)
    ordered = jnp.where(stretches.high > stretches.low, log_mass, log_slope - surprise)
    return jnp.where(categorical, own_share, ordered)


def _levels() -> Array:
    return jnp.arange(MAX_LEVELS)[:, None]


def outcome(mechanism: Mechanism, law: Law, noise: Float[Array, " n"]) -> Float[Array, " n"]:
    """The value that standard normal `noise` gives."""
    z = invert_increasing(lambda z: _bend(law, z)[0], noise)
    margin = mechanism.margin
    passed = jnp.exp(law.log_shares).cumsum(0) < _normal_cdf(noise)[None]
    level = jnp.minimum(passed.sum(0), (margin.shares > 0).sum() - 1)
    ordered = from_latent(margin, law.location + jnp.exp(law.log_scale) * z)
    return jnp.where(mechanism.categorical, margin.atoms[level], ordered)


def noise_behind(
    mechanism: Mechanism, law: Law, values: Float[Array, " n"], place: Float[Array, " n"]
) -> Float[Array, " n"]:
    """Undo `outcome`. An atom has a range of noise, and `place` in (0, 1) is a quantile of that."""
    stretches = as_stretches(mechanism.margin, values)
    low, high, _ = _noise_ends(law, stretches)
    start, end, sign = _in_lower_tail(low, high)
    part = jnp.where(_levels() == stretches.level[None], place[None], 0)
    below = (jnp.exp(law.log_shares) * jnp.where(_levels() < stretches.level[None], 1, part)).sum(0)
    share = jnp.where(mechanism.categorical, below, start + place * (end - start))
    limits = jnp.finfo(share.dtype)
    noise = ndtri(jnp.clip(share, limits.tiny, 1 - limits.eps))
    ordered = jnp.where(stretches.high > stretches.low, jnp.clip(sign * noise, low, high), low)
    return jnp.where(mechanism.categorical, noise, ordered)
