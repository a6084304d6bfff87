"""Fit a conditional flow by maximum likelihood."""

from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax.traverse_util import flatten_dict
from jax.flatten_util import ravel_pytree
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.core.compile import compiled
from qpejax.core.inputs import Mask, as_count, as_key, as_setting
from qpejax.core.linalg import matmul, ridge_solve
from qpejax.core.masked import masked_mean, row_count
from qpejax.core.masks import keep_rows
from qpejax.core.samples import Sample, as_sample
from qpejax.core.status import Status, first_failure, flag
from qpejax.core.units import Units
from qpejax.flows.contract import is_built_in, require_module, slope_status
from qpejax.flows.cosine import Cosine, at_rows
from qpejax.flows.from_nnx import is_nnx, split_nnx
from qpejax.flows.gauss_newton import (
    Iterates,
    Stage,
    gauss_newton,
    linearize_all_rows,
    linearize_each_row,
    schedule_for,
)
from qpejax.flows.model import FlowModel, Trend, apply_flow
from qpejax.flows.training import Optimizer, Training, as_training, clipped_adam, converged, train
from qpejax.flows.transforms import Smooth, Transformed, as_transformed

_SMOOTH, _COSINE = Smooth(), Cosine()
_INITIAL_ROWS = 257  # Quantiles in steps of 1 / 256, with both extremes.
_MOST_PARAMETERS = 1000  # A Gauss–Newton step's time grows as the cube of their number.


def fit_flow(
    key: Array,
    x: Float[ArrayLike, "n ..."],
    y: Float[ArrayLike, " n"],
    *,
    mask: Mask = None,
    transform: Any = _SMOOTH,
    steps: int = 400,
    batch_size: int = 1024,
    learning_rate: ArrayLike = 0.02,
    weight_decay: ArrayLike | None = None,
    shape_decay: ArrayLike = 0.03,
    optimizer: Optimizer = clipped_adam,
    detrend: bool = True,
) -> FlowModel:
    """Fit u(x, y), increasing in y, by maximizing Σᵢ log N(u(xᵢ, yᵢ)) + log ∂ᵧu(xᵢ, yᵢ).

    `jax.grad` through the fit raises, since Adam's steps amplify any change in the data. Use
    `fit_gauss_newton` for that.

    Args:
        key: Draws the first parameters and the minibatches.
        x: Shape (n,) or (n, d).
        y: Shape (n,).
        mask: Shape (n,). The rows that count.
        transform: One from `qpejax.flows`, or a linen or nnx module with the same contract.
            Its log ∂ᵧu is checked against autodiff, and a fault sets `status`. An nnx module starts
            from its own parameters, and is left as it was.
        steps: The number of gradient steps. The best one is kept.
        batch_size: With more rows than this, each step sees a random batch.
        learning_rate: The peak rate.
        weight_decay: The L2 penalty on all parameters. The default is 0.1 / √n.
        shape_decay: A further one on the kernels of layers named "shape", as in `Smooth`. The
            larger it is, the closer the flow stays to a location-scale model.
        optimizer: Maps (learning_rate, steps) to an optax transformation.
        detrend: Show the transform the standardized residual of a linear fit, instead of y. It
            then resolves the noise even where a steep trend dwarfs it.

    Example:
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 1000))
        >>> flow = fit_flow(jax.random.key(1), x, x**2 + 0.3 * noise)
        >>> round(float(flow.qpe_at_level(1.0, 0.5)))  # The median's slope is 2x.
        2
    """
    require_module(transform)
    sample = as_sample(x, y, mask)
    if weight_decay is None:
        weight_decay = 0.1 * jax.lax.rsqrt(row_count(sample.mask, sample.y))
    training = as_training(steps, batch_size, learning_rate, weight_decay, optimizer)
    stiffness = as_setting("shape_decay", shape_decay)
    return _fit(as_key(key), sample, transform, training, stiffness, bool(detrend))


@compiled
def _fit(
    key: Array,
    sample: Sample,
    transform: nn.Module,
    training: Training,
    shape_decay: Any,
    detrend: bool,
) -> FlowModel:
    stiffness = jnp.asarray(shape_decay, sample.y.dtype)
    trend = Trend(0 * sample.x[0], jnp.ones_like(stiffness))
    trend = linear_trend(sample.x, sample.y, sample.mask) if detrend else trend
    start_key, batch_key = jax.random.split(key)
    typical = typical_rows(sample.x, sample.y, sample.mask)
    transform, start, constants = initialize(start_key, transform, *typical)

    def row_losses(params: Any, x: Array, y: Array) -> Array:
        u, log_slope = apply_flow(transform, constants, trend, params, x, y)
        bends = [w for path, w in flatten_dict(params).items() if path[-2:] == ("shape", "kernel")]
        return stiffness / 2 * sum((w**2).sum() for w in bends) - norm.logpdf(u) - log_slope

    params, losses, outcome = train(
        batch_key, row_losses, start, (sample.x, sample.y), sample.mask, training
    )
    status = first_failure(sample.status, flag(~(stiffness >= 0), Status.INVALID_SETTING))
    if not is_built_in(transform):
        flow = partial(apply_flow, transform, constants, trend)
        status = first_failure(status, slope_status(flow, params, *typical))
    status = first_failure(status, outcome)
    units = sample.x_units, sample.y_units
    return FlowModel(params, losses, trend, *units, status, transform, constants)


def fit_gauss_newton(
    key: Array,
    x: Float[ArrayLike, "n ..."],
    y: Float[ArrayLike, " n"],
    *,
    mask: Mask = None,
    transform: Any = _COSINE,
    steps: int | None = None,
) -> FlowModel:
    """Fit a small flow as `fit_flow` does, but by damped Gauss–Newton steps on all rows.

    Each step solves (JᵀJ + prior precision + damping)·δ = −gradient, where J holds every row's
    derivatives of u and log ∂ᵧu by the parameters. It takes tens of steps where Adam takes
    hundreds, and has no learning rate. Memory grows as rows × parameters.

    Args:
        key: Draws the first parameters. `Cosine` starts at zero, so there it changes nothing.
        x: Shape (n,) or (n, d).
        y: Shape (n,).
        mask: Shape (n,). The rows that count.
        transform: Any transform of at most 1,000 parameters. Their priors are standard normal,
            except that `Cosine` has its own, and frees its parameters in stages.
        steps: The number of steps with every parameter free: by default 30, or 7 for `Cosine`.

    Example:
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 1000))
        >>> flow = fit_gauss_newton(jax.random.key(1), x, x**2 + 0.3 * noise)
        >>> round(float(flow.qpe_at_level(1.0, 0.5)))  # The median's slope is 2x.
        2
    """
    count = None if steps is None else as_count("steps", steps)
    return _last_stage(as_key(key), as_sample(x, y, mask), transform, count)


@compiled
def _last_stage(key: Array, sample: Sample, transform: nn.Module, steps: int | None) -> FlowModel:
    return flows_by_stage(key, sample, transform, steps)[-1]


def flows_by_stage(
    key: Array, sample: Sample, transform: nn.Module, steps: int | None = None
) -> list[FlowModel]:
    """The flow at the end of each stage of a Gauss–Newton fit."""
    require_module(transform)
    fit = newton_fit(key, transform, sample.x, sample.y, sample.mask, steps)
    diverged = flag(~converged(fit.losses[0], fit.losses[-1]), Status.DIVERGED)
    status = first_failure(sample.status, fit.transform_status, diverged)
    return fit.flows(sample.x_units, sample.y_units, status)


class NewtonFit(NamedTuple):
    ends: Iterates  # The last iterate of each stage.
    losses: Float[Array, " steps"]
    trend: Trend
    transform: nn.Module
    constants: Any
    transform_status: Int[Array, ""]

    def flows(self, x_units: Units, y_units: Units, status: Int[Array, ""]) -> list[FlowModel]:
        rest = self.losses, self.trend, x_units, y_units, status, self.transform, self.constants
        stages = range(len(self.ends.loss))
        return [FlowModel(jax.tree.map(itemgetter(at), self.ends.params), *rest) for at in stages]


def newton_fit(
    key: Array,
    transform: nn.Module,
    x: Float[Array, "n d"],
    y: Float[Array, " n"],
    mask: Bool[Array, " n"],
    steps: int | None = None,
    then: tuple[Stage, ...] = (),
    ascending: bool = False,
) -> NewtonFit:
    """The Gauss–Newton fit of a transform to standardized data, after a linear trend.

    `steps` replaces the length of its last stage, and `then` adds further stages.
    """
    trend = linear_trend(x, y, mask)
    typical = typical_rows(x, y, mask, ascending)
    transform, start, constants = initialize(key, transform, *typical)
    whole = partial(apply_flow, transform, constants, trend)
    if (size := sum(leaf.size for leaf in jax.tree.leaves(start))) > _MOST_PARAMETERS:
        raise ValueError(
            f"`transform` has {size:,} parameters, and Gauss–Newton takes at most "
            f"{_MOST_PARAMETERS:,}. Make it smaller, as in `Smooth(hidden=(8,))`, or train it "
            'with `fit_flow` or `qpe_f(preset="trained")`'
        )
    if type(transform) is Cosine:  # The same Jacobian, several times faster.
        layers, residual = at_rows(constants, x), trend.residual(x, y)

        def flow(params: Any) -> Transformed:
            u, log_slope = layers(params, residual)
            return u, log_slope - jnp.log(trend.spread)

        linearize = partial(linearize_all_rows, flow, len(y))
    else:
        linearize = partial(linearize_each_row, whole, x, y)
    schedule = schedule_for(transform, start)
    *early, last = schedule.stages
    schedule = schedule._replace(stages=(*early, last._replace(steps=steps or last.steps), *then))
    iterates, ends = gauss_newton(linearize, start, mask, schedule)
    status = jnp.int32(Status.OK)
    if not is_built_in(transform):
        # A faulty transform can drive the last iterate to NaN, where nothing can be checked.
        best = jnp.argmin(jnp.where(jnp.isfinite(iterates.loss), iterates.loss, jnp.inf))
        status = slope_status(whole, ravel_pytree(start)[1](iterates.params[best]), *typical)
    return NewtonFit(ends, iterates.loss, trend, transform, constants, status)


def typical_rows(
    x: Float[Array, "n d"], y: Float[Array, " n"], mask: Bool[Array, " n"], ascending: bool = False
) -> tuple[Float[Array, "m d"], Float[Array, " m"]]:
    """The rows at evenly spaced quantiles of x, on which a transform is initialized and checked.

    `ascending` promises that x ascends and that masked rows come last, which saves a sort.
    """
    levels = np.linspace(0, 1, _INITIAL_ROWS, dtype=y.dtype)
    rows = jnp.round(levels * (row_count(mask, y) - 1)).astype(int)
    rows = rows if ascending else jnp.lexsort((*x.T[::-1], ~mask))[rows]
    return x[rows], y[rows]


def initialize(
    key: Array, transform: Any, x: Float[Array, "m d"], y: Float[Array, " m"]
) -> tuple[nn.Module, Any, dict[str, Any]]:
    """A linen module, its first parameters, and its other variables, which may adapt to rows."""
    name = type(transform).__name__
    if is_nnx(transform):
        transform, variables = split_nnx(transform, y.dtype)
        outputs = transform.apply(variables, x, y)
    else:
        outputs, variables = transform.init_with_output(key, x, y)
    as_transformed(name, outputs, y)
    constants = dict(variables)
    if "params" not in constants:
        raise ValueError("`transform` has no parameters to fit; put it in a `Chain` with others")
    return transform, constants.pop("params"), constants


def linear_trend(x: Float[Array, "n d"], y: Float[Array, " n"], mask: Bool[Array, " n"]) -> Trend:
    """The least-squares line through standardized data, and the spread about it."""
    x, y = keep_rows(x, mask), keep_rows(y, mask)
    # Just enough ridge for float32, if the causes are collinear.
    slope = ridge_solve(matmul(x.T, x), matmul(y, x), 1e-5 * row_count(mask, y))
    return Trend(slope, jnp.sqrt(masked_mean((y - matmul(x, slope)) ** 2, mask)))
