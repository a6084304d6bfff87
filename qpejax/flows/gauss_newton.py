"""Damped Gauss–Newton steps on a flow's negative log-likelihood, under Gaussian priors.

Nothing is drawn, and damped steps do not amplify rounding as Adam's do. So the fit depends only on
the rows and the starting point.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax.traverse_util import flatten_dict
from jax.flatten_util import ravel_pytree
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Bool, Float

from qpejax.core import loops
from qpejax.core.gradients import unshared
from qpejax.core.linalg import matmul, raised_inverse_cholesky
from qpejax.core.loops import typed_like
from qpejax.core.masked import masked_mean, row_count
from qpejax.flows.transforms import Transformed

_STEP_SIZE = 0.7  # Whole steps overshoot, since the loss is not quadratic in the parameters.
_TRUST_RADIUS = 0.5  # The most that one step changes log ∂ᵧu, as a root mean square over rows.
_STEPS, _DAMPING = 30, 0.02  # Unless a transform says otherwise, about those of `Cosine`.
_FROZEN = 1e-9  # The prior variance that holds a parameter at zero.
_JITTER = 2e-5  # On a unit diagonal, this outweighs float32's error.
# The hyperprior of an amplitude: half a parameter's worth of evidence for a nearly flat curve.
_USUAL_AMPLITUDE, _USUAL_WEIGHT = 0.01, 0.5


class Linearized(NamedTuple):
    """A flow at each row, with its derivatives by the parameters in `ravel_pytree`'s order."""

    u: Float[Array, " n"]
    log_slope: Float[Array, " n"]
    u_jacobian: Float[Array, "p n"]
    log_slope_jacobian: Float[Array, "p n"]


class Stage(NamedTuple):
    """Some steps, and what they add to the prior variance of the parameters of each name."""

    steps: int
    variances: Mapping[str, Any]  # Numbers, or arrays that broadcast to the parameter.


class Schedule(NamedTuple):
    """How a transform is fitted. A parameter stays at zero until a stage gives it a variance."""

    stages: tuple[Stage, ...]
    amplitudes: Mapping[str, float]  # First values of factors on variances, which are then learnt.
    damping: Mapping[str, float]  # Levenberg's addition to the curvature, for each row.


class Iterates(NamedTuple):
    """The state before each step."""

    params: Any
    loss: Float[Array, " steps"]  # The negative log-likelihood a row.
    code_length: Float[Array, " steps"]  # The same with the parameters integrated out, by Laplace.


class _Prior(NamedTuple):
    """At one step, the variances are fixed + amplitudes · scaled."""

    fixed: Float[Array, " p"]
    scaled: Float[Array, "amplitudes p"]


class _Iterate(NamedTuple):
    flat: Float[Array, " p"]
    amplitudes: Float[Array, " amplitudes"]


class Staged(nn.Module):
    """A transform that declares its priors, and the stages in which its parameters are freed."""

    schedule: ClassVar[Schedule]


def schedule_for(transform: nn.Module, params: Any) -> Schedule:
    """Parameters that no stage names, as in most transforms, are free in the last from N(0, 1)."""
    plain = Schedule((Stage(_STEPS, {}),), {}, {})
    stages, amplitudes, damping = transform.schedule if isinstance(transform, Staged) else plain
    named = {name for stage in stages for name in stage.variances}
    others = {path[-1] for path in flatten_dict(params)} - named
    last = stages[-1]._replace(variances={**stages[-1].variances, **dict.fromkeys(others, 1.0)})
    return Schedule(
        (*stages[:-1], last), amplitudes, {**damping, **dict.fromkeys(others, _DAMPING)}
    )


def gauss_newton(
    linearize: Callable[[Any], Linearized], params: Any, mask: Bool[Array, " n"], schedule: Schedule
) -> tuple[Iterates, Iterates]:
    """Every iterate, with flat parameters, and the last one of each stage, with named ones."""
    start, unflatten = ravel_pytree(params)
    damping = jnp.asarray(_by_name(params, schedule.damping), start.dtype)
    step = partial(_step, lambda flat: linearize(unflatten(flat)), mask, damping)
    first = _Iterate(start, jnp.array(list(schedule.amplitudes.values()), start.dtype))
    priors = jax.tree.map(lambda each: jnp.asarray(each, start.dtype), _priors(params, schedule))
    iterates = loops.scan(step, first, priors)[1]
    last = np.cumsum([stage.steps for stage in schedule.stages]) - 1
    ends = jax.tree.map(lambda field: field[last], iterates)
    return iterates, ends._replace(params=jax.vmap(unflatten)(ends.params))


def linearize_each_row(
    flow: Callable[[Any, Array, Array], Transformed], x: Array, y: Array, params: Any
) -> Linearized:
    """For any `flow(params, x, y)`: reverse-mode autodiff of one row, mapped over the rows."""

    def one_row(x: Array, y: Array) -> tuple[Array, Array]:
        outputs, pull_back = jax.vjp(lambda at: jnp.concatenate(flow(at, x[None], y[None])), params)
        units = typed_like(jnp.eye(2, dtype=y.dtype), outputs[None])
        return outputs, jax.vmap(lambda unit: ravel_pytree(pull_back(unit))[0])(units)

    (params,) = unshared(lambda at: flow(at, x, y)[0], params)
    outputs, jacobians = jax.vmap(one_row, out_axes=-1)(x, y)
    return Linearized(*outputs, *jacobians)


def linearize_all_rows(flow: Callable[[Any], Transformed], rows: int, params: Any) -> Linearized:
    """The same for a `flow(params)` whose parameters end in an axis that broadcasts over the rows.

    With a copy of the parameters for each row, one backward pass gives every row's gradient. Rows
    stay along the last axis, where they vectorize, so this is several times faster.
    """
    (params,) = unshared(lambda at: flow(at)[0], params)
    copies = jax.tree.map(lambda leaf: jnp.repeat(leaf, rows, axis=-1), params)
    (u, log_slope), pull_back = jax.vjp(flow, copies)

    def jacobian(*cotangents: Array) -> Float[Array, "p n"]:
        leaves = jax.tree.leaves(pull_back(cotangents))
        return jnp.concatenate([leaf.reshape(-1, rows) for leaf in leaves])

    one, zero = jnp.ones_like(u), jnp.zeros_like(u)
    return Linearized(u, log_slope, jacobian(one, zero), jacobian(zero, one))


def _by_name(params: Any, values: Mapping[str, ArrayLike]) -> Float[np.ndarray, " p"]:
    """One entry for each parameter, in the order of `ravel_pytree`. Names not given get zero."""
    leaves = sorted(flatten_dict(params).items())
    parts = [np.broadcast_to(values.get(path[-1], 0.0), leaf.shape) for path, leaf in leaves]
    return np.concatenate([part.ravel() for part in parts])


def _priors(params: Any, schedule: Schedule) -> _Prior:
    """The prior of every step, along a leading axis."""
    added = [_by_name(params, stage.variances) for stage in schedule.stages]
    variances = np.repeat(np.cumsum(added, 0), [stage.steps for stage in schedule.stages], 0)
    members = np.reshape(
        [_by_name(params, {name: 1.0}) for name in schedule.amplitudes], (-1, len(added[0]))
    )
    return _Prior(variances * (1 - members.sum(0)) + _FROZEN, variances[:, None] * members)


def _step(
    linearize: Callable[[Array], Linearized],
    mask: Array,
    damping: Array,
    now: _Iterate,
    prior: _Prior,
) -> tuple[_Iterate, Iterates]:
    flat, rows = now.flat, row_count(mask, now.flat)
    u, log_slope, *jacobians = linearize(flat)
    of_u, of_log_slope = (jnp.where(mask[None], each, 0) for each in jacobians)
    # The loss u²/2 − log ∂ᵧu is convex in u and ∂ᵧu, so this is its Gauss–Newton matrix.
    slope_information = matmul(of_log_slope, of_log_slope.T)
    information = matmul(of_u, of_u.T) + slope_information
    variances = prior.fixed + matmul(now.amplitudes, prior.scaled)
    gradient = matmul(of_u, u) - of_log_slope.sum(1) + flat / variances

    inverse, pivots = _invert(information + jnp.diag(1 / variances + rows * damping))
    move = -matmul(inverse, gradient)
    change = jnp.maximum(matmul(move, matmul(slope_information, move)), 0) / rows
    moved = flat + _STEP_SIZE * move * jax.lax.rsqrt(1 + change / _TRUST_RADIUS**2)
    amplitudes = _learnt_amplitudes(now.amplitudes, prior, moved, (inverse * information).sum(1))

    loss = -masked_mean(norm.logpdf(u) + log_slope, mask)
    penalty = (flat**2 / variances + jnp.log(pivots * variances)).sum() / 2
    return _Iterate(moved, amplitudes), Iterates(flat, loss, loss + penalty / rows)


def _invert(curvature: Float[Array, "p p"]) -> tuple[Float[Array, "p p"], Float[Array, " p"]]:
    """The inverse, and the pivots, whose product is the determinant."""
    unit = jax.lax.rsqrt(jnp.diagonal(curvature))
    # Where the scale shrinks onto a lone row, that row swamps the matrix and more jitter is needed.
    jitter = jnp.full_like(unit, _JITTER)
    root = raised_inverse_cholesky(curvature * jnp.outer(unit, unit), jitter) * unit[None]
    return matmul(root.T, root), jnp.diagonal(root) ** -2


def _learnt_amplitudes(amplitudes: Array, prior: _Prior, flat: Array, freedom: Array) -> Array:
    """MacKay's (1992) update: a group's sum of squares over its effective number of parameters."""
    if not amplitudes.size:
        return amplitudes
    members = prior.scaled > 0
    squares = jnp.where(members, flat[None] ** 2 / jnp.where(members, prior.scaled, 1), 0).sum(1)
    counts = jnp.where(members, freedom[None], 0).sum(1)
    estimates = (squares + _USUAL_WEIGHT * _USUAL_AMPLITUDE) / (counts + _USUAL_WEIGHT)
    return jnp.where(members.any(1), estimates, amplitudes)
