"""Fit the flow of `waves.py` by damped Gauss–Newton steps, freeing one layer after another.

It starts from zero and draws nothing, and damped steps do not amplify rounding as Adam's do. So
the fit depends on the rows alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.scipy.stats import norm
from jaxtyping import Array, Bool, Float

from qpejax.core.masks import keep_rows
from qpejax.flows.waves import (
    SIZES,
    WAVES,
    Coefficients,
    Rows,
    cosines,
    curves_at,
    flow_at,
    jacobians,
)
from qpejax.numerics.linalg import matmul
from qpejax.numerics.masked import masked_mean, row_count
from qpejax.tracing import loops

_FIXED, _VAGUE = 1e-9, 100.0  # Prior variances.
# The steps in which the location, then the shape, the scale, the warp and the weights are free.
_STEPS = np.array([3, 4, 10, 7, 7])
_ENDS = np.cumsum(_STEPS)[2:] - 1
_STEP_SIZE = 0.7
_TRUSTED_CHANGE = 0.5  # Of a row's log slope, in one step.
# Shape can trade against location and scale at no cost, so its steps are damped, by this a row.
_SHAPE_DAMPING, _OFFSET_DAMPING = 0.02, 2.0
_ROUNDING = 2e-5  # On a unit diagonal, this outweighs float32's error.
_KNOTS = 16
_SPECTRUM = (1 + (np.arange(1, WAVES + 1) / 2) ** 2) ** -2.0  # That of a Matérn-3/2 process.
# Where the data say nothing of a curve's size, it is drawn to this variance by half a coefficient.
_USUAL_SIZE, _USUAL_WEIGHT = 0.01, 0.5


def _flat(**fields: float | np.ndarray) -> np.ndarray:
    """One entry for each coefficient. A field's values repeat to fill it, and the rest are 0."""
    sizes = SIZES._asdict().items()
    return np.concatenate([np.resize(fields.get(name, 0.0), size) for name, size in sizes])


_SLOW = _SPECTRUM[: SIZES.warp // 2]
_FREED = [
    _flat(line=_VAGUE, log_scale=_VAGUE, offset=1, tails=0.02, weights=0.005),
    _flat(tails=2, weights=0.5),
    _flat(),
    _flat(warp=0.5 * _SLOW),
    _flat(reweighting=0.2 * _SLOW),
]
_VARIANCES = np.repeat(np.cumsum(_FREED, axis=0), _STEPS, axis=0) + _FIXED
# The sizes of the location and of the scale are learnt, each from the step on which it is free.
_LEARNT = np.stack([_flat(location=_SPECTRUM), _flat(scale=_SPECTRUM)])
_LEARNING = np.repeat([[1, 0], [1, 0], [1, 1], [1, 1], [1, 1]], _STEPS, axis=0)
_FIRST_SIZES = 1.0, 0.1
_DAMPING = _flat(offset=_OFFSET_DAMPING) + _SHAPE_DAMPING * _flat(
    warp=1, tails=1, weights=1, reweighting=1
)


class Fitted(NamedTuple):
    """A flow at each row, on the standardized scale. ψ = shift + σ·(stretch·z + bend)."""

    z: Rows
    u: Rows
    log_scale: Rows  # log σ.
    log_slope: Rows  # log ∂ᵧu.
    shift: Rows  # μ′.
    stretch: Rows  # σ′ / σ.
    bend: Rows  # How fast the quantile of z moves with x.
    loss: Float[Array, ""]  # The negative log-likelihood a row.
    code_length: Float[Array, ""]  # The same plus the cost of the coefficients, after Laplace.


class Stages(NamedTuple):
    location_scale: Fitted  # Its QPE lies in span(1, y).
    stiff: Fitted  # Each tail may stretch with x, which moves the peaks of the noise.
    supple: Fitted  # Mass may also pass from one peak to another.


class _Problem(NamedTuple):
    x: Rows
    waves: Float[Array, "waves n"]
    y: Rows
    mask: Bool[Array, " n"]


def _named(flat: Array) -> Coefficients:
    return Coefficients(*jnp.split(flat, np.cumsum(SIZES)[:-1]))


def _step(problem: _Problem, flat: Array, sizes: Array, variances: Array, learning: Array) -> tuple:
    """The next coefficients and sizes, and what the present coefficients cost in nats."""
    x, waves, y, mask = problem
    rows, learnt = row_count(mask, x), jnp.asarray(_LEARNT, x.dtype)
    flow = flow_at(_named(flat), curves_at(_named(flat), x, waves), y)
    of_u, of_log_slope = (jnp.where(mask[None], each, 0) for each in jacobians(flow, x, waves))
    # The loss u²/2 − log ∂ᵧu is convex in u and ∂ᵧu, so this is its Gauss–Newton matrix.
    information = matmul(of_u, of_u.T) + matmul(of_log_slope, of_log_slope.T)
    variances = variances + matmul(sizes * learning, learnt)
    gradient = matmul(of_u, flow.u) - of_log_slope.sum(1) + flat / variances

    curvature = information + jnp.diag(1 / variances + rows * _DAMPING.astype(x.dtype))
    unit, identity = jax.lax.rsqrt(jnp.diagonal(curvature)), jnp.eye(len(flat), dtype=x.dtype)
    scaled = curvature * jnp.outer(unit, unit) + _ROUNDING * identity
    factor = jnp.linalg.cholesky(scaled, symmetrize_input=False)
    root = solve_triangular(factor, identity, lower=True) * unit[None]
    inverse = matmul(root.T, root)
    move = -matmul(inverse, gradient)
    change = (matmul(move, of_log_slope) ** 2).sum() / rows
    moved = flat + _STEP_SIZE * move * jax.lax.rsqrt(1 + change / _TRUSTED_CHANGE**2)

    # A curve's size is its energy over its effective number of coefficients (MacKay 1992).
    members = (learnt > 0).astype(x.dtype)
    energy = matmul(members / jnp.where(learnt > 0, learnt, 1), moved**2)
    freedom = matmul(members, (inverse * information).sum(1))
    estimates = (energy + _USUAL_WEIGHT * _USUAL_SIZE) / (freedom + _USUAL_WEIGHT)
    cost = flat**2 / variances / 2 + jnp.log(jnp.diagonal(factor) * jnp.sqrt(variances) / unit)
    return moved, jnp.where(learning > 0, estimates, sizes), cost.sum()


def fit_stages(x: Rows, y: Rows, mask: Bool[Array, " n"]) -> Stages:
    """Fit y given x. Both are standardized, x ascends, and the rows that do not count come last."""
    count, rows = mask.sum(), row_count(mask, x)
    knots = x[(2 * jnp.arange(_KNOTS) + 1) * count // (2 * _KNOTS)]
    ends = jnp.stack([x[0], x[count - 1]])
    waves, wave_slopes = jax.jvp(lambda x: cosines(x, knots, ends), (x,), (jnp.ones_like(x),))
    waves = waves - masked_mean(waves.T, mask)[:, None]
    # The flow sees the residual of a line, so that it resolves noise that a trend dwarfs.
    trend = masked_mean(x * y, mask)
    spread = jnp.sqrt(masked_mean((y - trend * x) ** 2, mask) + _FIXED)
    problem = _Problem(x, waves, keep_rows(y - trend * x, mask) / spread, mask)

    def advance(state: tuple[Array, Array], prior: tuple[Array, Array]) -> tuple:
        flat, sizes, cost = _step(problem, *state, *prior)
        return (flat, sizes), (state[0], cost)

    def describe(flat: Array, cost: Array) -> Fitted:
        at, tangents = _named(flat), (jnp.ones_like(x), wave_slopes)
        curves, rates = jax.jvp(lambda *point: curves_at(at, *point), (x, waves), tangents)
        flow, log_scale = flow_at(at, curves, problem.y), curves.log_scale + jnp.log(spread)
        by_warp = (flow.by_curves.log_stretches * rates.log_stretches).sum(0)
        bend = -(by_warp + (flow.by_curves.log_weights * rates.log_weights).sum(0)) / flow.slope
        log_slope = jnp.log(flow.slope) - log_scale
        loss = -masked_mean(norm.logpdf(flow.u) + log_slope, mask)
        effect = trend + spread * rates.location, rates.log_scale, bend
        return Fitted(flow.z, flow.u, log_scale, log_slope, *effect, loss, loss + cost / rows)

    start = jnp.zeros(sum(SIZES), x.dtype), jnp.array(_FIRST_SIZES, x.dtype)
    priors = jnp.asarray(_VARIANCES, x.dtype), jnp.asarray(_LEARNING, x.dtype)
    flats, costs = loops.scan(advance, start, priors)[1]
    fits = jax.vmap(describe)(flats[_ENDS], costs[_ENDS])
    return Stages(*(Fitted(*stage) for stage in zip(*fits, strict=True)))
