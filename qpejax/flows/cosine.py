"""A small transform whose dependence on x is a cosine series, with its Gaussian-process priors."""

from collections.abc import Callable
from typing import Any, ClassVar

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qpejax.core.linalg import matmul
from qpejax.core.sigmoids import sum_of_sigmoids
from qpejax.flows.gauss_newton import Schedule, Stage, Staged
from qpejax.flows.transforms import Transformed

# Data show a location in more detail than a scale, and a scale in more detail than a shape.
_LOCATION_TERMS, _SCALE_TERMS, _SHAPE_TERMS = 20, 10, 6
_KNOTS, _KNOT_WIDTH = 16, 0.5  # These smooth x's rank over half a standard deviation.
_MARGIN = 0.1  # Cosines are flat at both ends, so the data keep this far from them.

_CENTRES = np.linspace(-2.5, 2.5, 11)[:, None]  # Of the sigmoids, which are as wide as their gaps.
# With these, parameters of zero leave a standard normal nearly as it is.
_STEEPNESS, _SIGMOID_WEIGHT, _TAIL_WEIGHT = 2.0, 0.25, 0.2
_WARP_START = 0.5  # The warp leaves the centre to the scale, and begins this far out.
# x moves the sigmoids' log weights along three orthogonal polynomials: linear, quadratic and cubic.
_POWERS = np.vander(np.tanh(_CENTRES[:, 0] / 2), 4, increasing=True)
_POLYNOMIALS = np.linalg.qr(_POWERS)[0][:, 1:] * len(_CENTRES) ** 0.5

# The spectrum of a Matérn-3/2 process, as the prior variances of a series.
_MATERN = (1 + (np.arange(1, _LOCATION_TERMS + 1)[:, None] / 2) ** 2) ** -2.0
_VAGUE = 100.0  # A variance that says nothing about standardized data.
# The location is freed first and the shape last, or the shape would absorb shifts in location. The
# numbers were tuned for the accuracy of `qpe_f` and `direction` in `benchmarks.bivariate`.
_SCHEDULE = Schedule(
    stages=(
        Stage(
            3,
            {"slope": _VAGUE, "intercepts": _VAGUE, "location": _MATERN}
            | {"offset": 1.0, "tails": 0.02, "weights": 0.005},
        ),
        Stage(4, {"tails": 2.0, "weights": 0.5}),
        Stage(10, {"scale": _MATERN[:_SCALE_TERMS]}),
        Stage(7, {"warp": 0.5 * _MATERN[:_SHAPE_TERMS]}),
        Stage(7, {"reweighting": 0.2 * _MATERN[:_SHAPE_TERMS]}),
    ),
    amplitudes={"location": 1.0, "scale": 0.1},
    # The shape can trade against location and scale at no cost, so only its steps need damping.
    damping={"offset": 2.0} | dict.fromkeys(("warp", "tails", "weights", "reweighting"), 0.02),
)
TESTED_STAGES = 2  # The earlier ones are location-scale models, which cannot leave the span.
# Further stages, with weak priors on the shape. They overfit, and so are no use for estimating the
# QPE, but they follow sharp changes of shape that a basis test should see.
LOOSE_STAGES = (
    Stage(5, dict.fromkeys(("warp", "reweighting"), 2 * _MATERN[:_SHAPE_TERMS])),
    Stage(5, dict.fromkeys(("warp", "reweighting"), 0.2)),
)

Rows = Float[Array, " n"]


class Cosine(Staged):
    """u = Σₖ wₖ(x) s(v − cₖ) + linear tails, where v stretches each tail of z = (y − μ(x)) / σ(x).

    s is a sigmoid and the cₖ are fixed. μ, log σ, the two log stretches and log w are cosine
    series in x, added over a vector's components. For a scalar x it has 77 parameters, which
    start at zero, so it needs no random numbers. It is the default flow of `qpe_f`. A subclass
    inherits its priors.

    >>> x, y = jnp.zeros((5, 1)), jnp.arange(5.0)
    >>> (u, log_slope), _ = Cosine().init_with_output(jax.random.key(0), x, y)
    >>> bool(jnp.all(jnp.diff(u) > 0))
    True
    """

    schedule: ClassVar[Schedule] = _SCHEDULE

    def __call__(self, x: Float[Array, "n d"], y: Float[Array, " n"]) -> Transformed:
        return self._layers(x, y, self._features(x))

    def setup(self) -> None:
        self._features = _CosineFeatures()

    @nn.compact
    def _layers(self, x: Array, y: Array, cosines: Float[Array, "d terms n"]) -> Transformed:
        def parameter(name: str, *shape: int) -> Array:
            # The last axis is that of the rows. `self.param` would insist that its length is 1.
            return self.variable("params", name, jnp.zeros, (*shape, 1), y.dtype).value

        def series(name: str, outputs: int, terms: int) -> Float[Array, "outputs n"]:
            kernel = parameter(name, outputs, x.shape[1], terms)
            return (kernel * cosines[None, :, :terms]).sum((1, 2))

        intercepts, line = parameter("intercepts", 2), (parameter("slope", x.shape[1]) * x.T).sum(0)
        location = intercepts[0] + line + series("location", 1, _LOCATION_TERMS)[0]
        log_scale = intercepts[1] + series("scale", 1, _SCALE_TERMS)[0]
        z = (y - location) * jnp.exp(-log_scale)
        self.sow("intermediates", "location_scale", (log_scale, z))

        stretches = jnp.exp(series("warp", 2, _SHAPE_TERMS)) - 1
        extra, extra_slope = _ramps(z, stretches, _WARP_START)
        v = z + extra

        moves = series("reweighting", _POLYNOMIALS.shape[1], _SHAPE_TERMS)
        log_weights = parameter("weights", len(_CENTRES))
        log_weights += matmul(jnp.asarray(_POLYNOMIALS, y.dtype), moves)
        weights = _SIGMOID_WEIGHT * jnp.exp(log_weights)
        body, body_slope = sum_of_sigmoids(v, weights, _STEEPNESS, _CENTRES.astype(v.dtype))
        tails, tail_slope = _ramps(v, _TAIL_WEIGHT * jnp.exp(parameter("tails", 2)), 0)
        slope = (body_slope + tail_slope) * (1 + extra_slope)
        return parameter("offset") + body + tails, jnp.log(slope) - log_scale


def at_rows(constants: Any, x: Float[Array, "n d"]) -> Callable[[Any, Array], Transformed]:
    """`Cosine` as a function of (params, y), with its features of x computed once.

    Each parameter's last axis may have length n, which gives every row a copy of its own.
    """
    cosines = _CosineFeatures().apply({"constants": constants["constants"]["_features"]}, x)
    return lambda params, y: Cosine().apply({"params": params}, x, y, cosines, method="_layers")  # type: ignore[return-value]


class _CosineFeatures(nn.Module):
    """Centred cosines of a position that is half x and half x's smoothed rank.

    The rank gives detail where data are dense. Knots, range and means are constants, which are
    taken from the rows that initialize the module.
    """

    @nn.compact
    def __call__(self, x: Float[Array, "n d"]) -> Float[Array, "d terms n"]:
        def constant(name: str, compute: Callable[[], Array]) -> Array:
            return self.variable("constants", name, compute).value

        rows = (2 * np.arange(_KNOTS) + 1) * len(x) // (2 * _KNOTS)
        gaps = (x.T[None] - constant("knots", lambda: x[rows, :, None])) / _KNOT_WIDTH
        both = jnp.stack([x.T, (gaps * jax.lax.rsqrt(1 + gaps**2)).mean(0)])
        low = constant("low", lambda: both.min(2, keepdims=True))
        extent = constant("extent", lambda: both.max(2, keepdims=True) - low)
        position = ((both - low) / jnp.where(extent > 0, extent, 1)).mean(0)
        # Far from the data the series would repeat itself, so there it is held constant.
        position = jnp.clip(_MARGIN + (1 - 2 * _MARGIN) * position, 0, 1)
        frequencies = np.pi * np.arange(1, _LOCATION_TERMS + 1, dtype=x.dtype)[None, :, None]
        cosines = jnp.cos(frequencies * position[:, None])
        return cosines - constant("means", lambda: cosines.mean(2, keepdims=True))


def _ramps(z: Rows, weights: Float[Array, "2 n"], start: float) -> tuple[Rows, Rows]:
    """A weighted sum of min(z + start, 0) and max(z − start, 0), smoothed, and its slope."""
    # XLA does not vectorize a sum over an axis of length 2, so the sides are added one by one.
    value, slope = jnp.zeros_like(z), jnp.zeros_like(z)
    for side, weight in zip((-1, 1), weights, strict=True):
        t = z - side * start
        damping = jax.lax.rsqrt(1 + t**2)
        value += weight * (t + side * (1 + t**2) * damping) / 2
        slope += weight * (1 + side * t * damping) / 2
    return value, slope
