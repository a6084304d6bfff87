"""Transforms u(x, y) that increase in y, with closed-form slopes.

A transform is a flax module that maps x (n, d) and y (n,) to u (n,) and log ∂ᵧu (n,), treating
each row alone.
"""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qpejax.core.sigmoids import sum_of_sigmoids
from qpejax.flows.perceptron import Linear, Perceptron

Transformed = tuple[Float[Array, " n"], Float[Array, " n"]]


def as_transformed(name: str, outputs: Any, y: Float[Array, " n"]) -> Transformed:
    """A transform's outputs. A wrong shape raises, since it would broadcast without an error."""
    shapes = jax.tree.map(jnp.shape, outputs)
    if shapes not in ((y.shape, y.shape), [y.shape, y.shape]):
        raise ValueError(
            f"`transform` {name} must return the pair u, log(du/dy), each "
            f"shaped like y. That is {(y.shape, y.shape)} here, not {shapes}"
        )
    return outputs


class Hashable(nn.Module):
    """Stores lists as tuples, since a transform is a static argument."""

    def __post_init__(self) -> None:
        for name, value in list(vars(self).items()):
            if isinstance(value, list):
                object.__setattr__(self, name, tuple(value))
        super().__post_init__()


def soft_clip(values: Array, bound: float) -> Array:
    """Keeps an exponent in (−bound, bound), so that far from the data nothing overflows."""
    return values * jax.lax.rsqrt(1 + (values / bound) ** 2)


class Affine(Hashable):
    """u = (y − μ(x)) / σ(x): the location-scale model with Gaussian noise.

    >>> x, y = jnp.zeros((5, 1)), jnp.arange(5.0)
    >>> (u, log_slope), _ = Affine().init_with_output(jax.random.key(0), x, y)
    >>> bool(jnp.all(jnp.diff(u) > 0))
    True
    """

    hidden: tuple[int, ...] = (100, 100)

    @nn.compact
    def __call__(self, x: Float[Array, "n d"], y: Float[Array, " n"]) -> Transformed:
        location, log_scale = Perceptron(self.hidden, 2)(x.T)
        log_scale = soft_clip(log_scale, 10)
        return (y - location) * jnp.exp(-log_scale), -log_scale


class Smooth(Hashable):
    """u = 0.3z + Σₖ wₖ(x) s(aₖ(x)(z − cₖ(x))), with z = (y − μ(x)) / σ(x), s(t) = t / √(1 + t²).

    Location and scale move the conditional distribution and a few sigmoids shape it. It is
    smooth, so its QPE is too. The layer that makes the shape depend on x is named "shape",
    which lets `fit_flow(shape_decay=...)` penalize it.

    >>> x, y = jnp.zeros((5, 1)), jnp.arange(5.0)
    >>> (u, log_slope), _ = Smooth().init_with_output(jax.random.key(0), x, y)
    >>> bool(jnp.all(jnp.diff(u) > 0))
    True
    """

    hidden: tuple[int, ...] = (32, 32)
    sigmoids: int = 4

    @nn.compact
    def __call__(self, x: Float[Array, "n d"], y: Float[Array, " n"]) -> Transformed:
        features = x.T
        for depth, width in enumerate(self.hidden):
            features = nn.silu(Linear(width, gain=1.0 if depth else 3.0)(features))
        location, log_scale = Linear(2, gain=0.1)(features)
        shape = soft_clip(Linear(3 * self.sigmoids, gain=0.1, name="shape")(features), 5)
        log_weights, log_steepness, shifts = jnp.split(shape, 3)
        log_scale = soft_clip(log_scale, 15)
        z = (y - location) * jnp.exp(-log_scale)
        centres = np.linspace(-1.5, 1.5, self.sigmoids, dtype=y.dtype)[:, None] + shifts
        weights, steepness = jnp.exp(log_weights) * (1.6 / self.sigmoids), jnp.exp(log_steepness)
        body, slope = sum_of_sigmoids(z, weights, steepness, centres)
        return 0.3 * z + body, jnp.log(0.3 + slope) - log_scale


class Spline(Hashable):
    """A rational-quadratic spline of y within ±bound, with knots set by x (Durkan et al. 2019).

    Beyond the bounds it is the identity.

    >>> x, y = jnp.zeros((5, 1)), jnp.arange(5.0)
    >>> (u, log_slope), _ = Spline().init_with_output(jax.random.key(0), x, y)
    >>> bool(jnp.all(jnp.diff(u) > 0))
    True
    """

    hidden: tuple[int, ...] = (100, 100)
    bins: int = 8
    bound: float = 5.0

    @nn.compact
    def __call__(self, x: Float[Array, "n d"], y: Float[Array, " n"]) -> Transformed:
        import distrax  # Slow to import, so not before it is needed.

        knots = soft_clip(Perceptron(self.hidden, 3 * self.bins + 1)(x.T).T, 5)
        # distrax multiplies by booleans, which a caller's strict promotion would refuse.
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            spline = distrax.RationalQuadraticSpline(knots, -self.bound, self.bound, "identity")
            return spline.forward_and_log_det(y)


class Bijector(Hashable):
    """u = b(y) for a scalar distrax bijector b, whose parameters a network computes from x.

    Attributes:
        bijector: A function from an array of shape (n, parameters) to an increasing bijector. With
            no parameters it is the bijector itself, which is then a fixed layer for a `Chain`.
        parameters: How many numbers the network gives for each row.
        hidden: The widths of the network's layers.

    Example:
        >>> import distrax
        >>> affine = Bijector(lambda p: distrax.ScalarAffine(p[:, 0], log_scale=p[:, 1]), 2)
        >>> x, y = jnp.zeros((5, 1)), jnp.arange(5.0)
        >>> (u, log_slope), _ = affine.init_with_output(jax.random.key(0), x, y)
        >>> bool(jnp.all(jnp.diff(u) > 0))
        True
    """

    bijector: Any
    parameters: int = 0
    hidden: tuple[int, ...] = (32, 32)

    @nn.compact
    def __call__(self, x: Float[Array, "n d"], y: Float[Array, " n"]) -> Transformed:
        # distrax mixes types and ranks, which a caller's strict promotion would refuse.
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            bijector = self.bijector
            if self.parameters and callable(bijector):
                bijector = bijector(Perceptron(self.hidden, self.parameters)(x.T).T)
            elif self.parameters:
                raise TypeError("with `parameters`, `bijector` must be a function of them")
            if not hasattr(bijector, "forward_and_log_det"):
                raise TypeError(
                    "`bijector` must be a distrax bijector or, if `parameters` is above 0, "
                    f"a function that returns one; got {bijector!r}"
                )
            return bijector.forward_and_log_det(y)


class Chain(Hashable):
    """Transforms applied in turn, each with its own parameters. Their log-slopes add.

    >>> x, y = jnp.zeros((5, 1)), jnp.arange(5.0)
    >>> (u, log_slope), _ = Chain((Affine(), Smooth())).init_with_output(jax.random.key(0), x, y)
    >>> bool(jnp.all(jnp.diff(u) > 0))
    True
    """

    layers: tuple[nn.Module, ...]

    @nn.compact
    def __call__(self, x: Float[Array, "n d"], y: Float[Array, " n"]) -> Transformed:
        total = jnp.zeros_like(y)
        for depth, layer in enumerate(self.layers):
            if not isinstance(layer, nn.Module):
                raise TypeError(f"a `Chain` takes linen modules, not {type(layer).__name__}")
            # A copy, or flax would share the parameters of a layer that is listed twice.
            outputs = layer.copy(name=f"layer_{depth}")(x, y)
            y, log_slope = as_transformed(type(layer).__name__, _with_slope_by_row(outputs), y)
            total += log_slope
        return y, total


def _with_slope_by_row(outputs: Any) -> Any:
    """Within a `Chain`, a layer may give one log-slope for all rows."""
    match outputs:
        case (u, log_slope) if jnp.size(log_slope) == 1:
            return u, jnp.zeros_like(u) + log_slope
    return outputs
