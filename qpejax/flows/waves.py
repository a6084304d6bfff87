"""A small flow for a scalar cause, whose dependence on x is a sum of cosines.

It has three layers: z = (y − μ(x)) / σ(x), a warp v that stretches each tail of z, and a weighted
sum u of fixed sigmoids of v. It is written out by hand because Newton's method needs each row's
derivatives. Rows lie along the last axis.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qpejax.numerics.linalg import matmul

WAVES = 20  # For the location. The scale and the shape are harder to see, and get the first few.
SCALE_WAVES = 10
SHAPE_WAVES = 6
SIGMOIDS = 11
PATTERNS = 3  # The weights of the sigmoids move together: as a tilt, a bulge and an S.

_CENTRES = np.linspace(-2.5, 2.5, SIGMOIDS)[:, None]
_POWERS = np.vander(np.tanh(_CENTRES[:, 0] / 2), PATTERNS + 1, increasing=True)
_PATTERNS = np.linalg.qr(_POWERS)[0][:, 1:] * SIGMOIDS**0.5
_SIDES = np.array([[-1.0], [1.0]])
# With these, coefficients of zero leave a standard normal nearly as it is.
_STEEPNESS, _SIGMOID_WEIGHT, _TAIL_WEIGHT = 2.0, 0.25, 0.2
_WARP_START = 0.5  # Each tail begins this far from the centre.
_KNOT_WIDTH = 0.5  # In standard deviations of x.
_MARGIN = 0.1  # Cosines are flat at both ends, so the data keep this far from them.

Rows = Float[Array, " n"]


class Coefficients(NamedTuple):
    """Each field has shape (k,), or (k, n) for the derivatives of something at each row."""

    line: Array
    location: Array
    log_scale: Array
    scale: Array
    warp: Array
    offset: Array
    tails: Array
    weights: Array
    reweighting: Array


SIZES = Coefficients(
    *np.array([2, WAVES, 1, SCALE_WAVES, 2 * SHAPE_WAVES, 1, 2, SIGMOIDS, PATTERNS * SHAPE_WAVES])
)


class Curves(NamedTuple):
    """What the layers take from x."""

    location: Rows
    log_scale: Rows
    log_stretches: Float[Array, "2 n"]
    log_weights: Float[Array, "sigmoids n"]


class Parts(NamedTuple):
    """Increasing functions whose sum is a layer, with their first two derivatives."""

    value: Float[Array, "k n"]
    slope: Float[Array, "k n"]
    bend: Float[Array, "k n"]


class Pass(NamedTuple):
    """The flow at each row."""

    z: Rows
    u: Rows
    slope: Rows  # ∂u / ∂z.
    by_curves: Curves  # The derivatives of u.
    log_slope_by_curves: Curves  # Those of log ∂ᵧu.
    tails: Float[Array, "2 2 n"]  # The derivatives of u and of log ∂ᵧu by the tails' log weights.


def cosines(
    x: Rows, knots: Float[Array, " k"], ends: Float[Array, " 2"]
) -> Float[Array, "waves n"]:
    """Cosines of a position that is half x and half its smoothed rank among the `knots`."""
    points = jnp.concatenate([ends, x])
    gaps = (points[None] - knots[:, None]) / _KNOT_WIDTH
    both = jnp.stack([points, (gaps * jax.lax.rsqrt(1 + gaps**2)).mean(0)])
    extent = both[:, 1:2] - both[:, :1]
    position = ((both[:, 2:] - both[:, :1]) / jnp.where(extent > 0, extent, 1)).mean(0)
    turns = np.pi * np.arange(1, WAVES + 1, dtype=x.dtype)[:, None]
    return jnp.cos(turns * (_MARGIN + (1 - 2 * _MARGIN) * position)[None])


def curves_at(at: Coefficients, x: Rows, waves: Float[Array, "waves n"]) -> Curves:
    shifts = matmul(jnp.asarray(_PATTERNS, x.dtype), at.reweighting.reshape(PATTERNS, -1))
    return Curves(
        at.line[0] + at.line[1] * x + matmul(at.location, waves),
        at.log_scale[0] + matmul(at.scale, waves[:SCALE_WAVES]),
        matmul(at.warp.reshape(2, -1), waves[:SHAPE_WAVES]),
        at.weights[:, None] + matmul(shifts, waves[:SHAPE_WAVES]),
    )


def _ramps(z: Rows, start: float) -> Parts:
    """Smooth versions of min(z + start, 0) and max(z − start, 0)."""
    sides = _SIDES.astype(z.dtype)
    t = z[None] - start * sides
    damping = jax.lax.rsqrt(1 + t**2)
    value = (t + sides * (1 + t**2) * damping) / 2
    return Parts(value, (1 + sides * t * damping) / 2, sides * damping**3 / 2)


def _sigmoids(v: Rows) -> Parts:
    t = _STEEPNESS * (v[None] - _CENTRES.astype(v.dtype))
    damping = jax.lax.rsqrt(1 + t**2)
    return Parts(t * damping, _STEEPNESS * damping**3, -3 * _STEEPNESS**2 * t * damping**5)


def flow_at(at: Coefficients, curves: Curves, y: Rows) -> Pass:
    precision, stretches = jnp.exp(-curves.log_scale), jnp.exp(curves.log_stretches)
    z = (y - curves.location) * precision
    ramps = _ramps(z, _WARP_START)
    extra, extra_slope, v_bend = (((stretches - 1) * part).sum(0) for part in ramps)
    v, v_slope = z + extra, 1 + extra_slope

    tails = Parts(*(_TAIL_WEIGHT * jnp.exp(at.tails)[:, None] * part for part in _ramps(v, 0)))
    steps = Parts(*(_SIGMOID_WEIGHT * jnp.exp(curves.log_weights) * part for part in _sigmoids(v)))
    u, u_slope, u_bend = (a.sum(0) + b.sum(0) for a, b in zip(tails, steps, strict=True))

    slope, log_bend = u_slope * v_slope, u_bend / u_slope
    log_slope_by_z, moves = log_bend * v_slope + v_bend / v_slope, stretches * ramps.value
    return Pass(
        z,
        u + at.offset[0],
        slope,
        Curves(-slope * precision, -slope * z, u_slope[None] * moves, steps.value),
        Curves(
            -log_slope_by_z * precision,
            -log_slope_by_z * z - 1,
            log_bend[None] * moves + stretches * ramps.slope / v_slope[None],
            steps.slope / u_slope[None],
        ),
        jnp.stack([tails.value, tails.slope / u_slope[None]]),
    )


def jacobians(flow: Pass, x: Rows, waves: Float[Array, "waves n"]) -> tuple[Array, Array]:
    """The derivatives of u and of log ∂ᵧu by every coefficient, each of shape (coefficients, n)."""

    def with_waves(by: Float[Array, "k n"], count: int) -> Array:
        return (by[:, None] * waves[None, :count]).reshape(-1, len(x))

    def chain(by: Curves, by_tails: Array, by_offset: float) -> Array:
        by_patterns = matmul(jnp.asarray(_PATTERNS.T, x.dtype), by.log_weights)
        blocks = Coefficients(
            line=jnp.stack([by.location, by.location * x]),
            location=with_waves(by.location[None], WAVES),
            log_scale=by.log_scale[None],
            scale=with_waves(by.log_scale[None], SCALE_WAVES),
            warp=with_waves(by.log_stretches, SHAPE_WAVES),
            offset=jnp.full_like(x, by_offset)[None],
            tails=by_tails,
            weights=by.log_weights,
            reweighting=with_waves(by_patterns, SHAPE_WAVES),
        )
        return jnp.concatenate(blocks)

    of_u, of_log_slope = flow.tails
    return chain(flow.by_curves, of_u, 1), chain(flow.log_slope_by_curves, of_log_slope, 0)
