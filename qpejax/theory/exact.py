"""The exact QPE, ψ(y | x) = ∇ₓQ(τ | x) at τ = F(y | x), from any one description of a model."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from qpejax.core.gradients import grad
from qpejax.core.inputs import as_setting
from qpejax.core.roots import find_root
from qpejax.theory.points import Model, PointFunction, checked, pointwise


def qpe_from_cdf(cdf: Model) -> PointFunction:
    """ψ = −∇ₓF / ∂ᵧF.

    Args:
        cdf: (x, y) ↦ F(y | x), a scalar.

    Returns:
        (x, y) ↦ ψ(y | x), of the shape of x. NaN where the density is zero or underflows.

    >>> from jax.scipy.stats import norm
    >>> qpe = qpe_from_cdf(lambda x, y: norm.cdf(y - x**2))
    >>> round(float(qpe(1.5, 2.0)), 4)
    3.0
    """
    return _along_level_sets(checked("cdf", cdf))


def qpe_from_inverse(inverse: Model) -> PointFunction:
    """ψ = −∇ₓu / ∂ᵧu, whatever the distribution of the noise u.

    Args:
        inverse: (x, y) ↦ u, a scalar that is strictly monotone in y, such as a normalizing flow.

    Returns:
        (x, y) ↦ ψ(y | x), of the shape of x.

    >>> qpe = qpe_from_inverse(lambda x, y: y - 2 * x[0] + x[1])
    >>> qpe(jnp.zeros(2), 1.0).tolist()
    [2.0, -1.0]
    """
    return _along_level_sets(checked("inverse", inverse))


def qpe_from_mechanism(
    mechanism: Model, *, bounds: tuple[ArrayLike, ArrayLike] | None = None
) -> PointFunction:
    """ψ = ∇ₓf(x, u) at the u for which f(x, u) = y, which is found by bisection.

    Args:
        mechanism: (x, u) ↦ y, a scalar that is strictly monotone in u. The noise u must be
            independent of x.
        bounds: The finite ends of an open interval of u, if the mechanism is not defined and
            monotone on the whole line. Traced.

    Returns:
        (x, y) ↦ ψ(y | x), of the shape of x. NaN where no u gives y.

    >>> qpe = qpe_from_mechanism(lambda x, u: jnp.exp(3 * x + u))
    >>> round(float(qpe(0.5, 2.0)), 4)
    6.0
    """
    if bounds is not None:
        if not isinstance(bounds, tuple | list) or len(bounds) != 2:
            raise ValueError(f"`bounds` must be a pair (low, high), not {bounds!r}")
        bounds = as_setting("bounds", bounds[0]), as_setting("bounds", bounds[1])
    return _at_fixed_noise(checked("mechanism", mechanism), bounds)


def qpe_from_quantile(quantile: Model) -> PointFunction:
    """ψ = ∇ₓQ(τ | x) at the τ for which Q(τ | x) = y, which is found by bisection.

    Args:
        quantile: (x, τ) ↦ Q(τ | x), a scalar, for τ in (0, 1).

    Returns:
        (x, y) ↦ ψ(y | x), of the shape of x. NaN outside the support, and so far in a tail that
        τ rounds to 0 or 1. Near τ = 1 float32 loses digits: prefer `qpe_from_mechanism` there.

    >>> qpe = qpe_from_quantile(lambda x, tau: -x * jnp.log1p(-tau))  # Exponential, of mean x.
    >>> round(float(qpe(2.0, 1.0)), 4)
    0.5
    """
    return _at_fixed_noise(checked("quantile", quantile), (0.0, 1.0))


def _along_level_sets(level: Callable[..., Array]) -> PointFunction:
    def qpe(x: Array, y: Array) -> Array:
        by_x, by_y = grad(level, (0, 1))(x, y)
        return -by_x / by_y

    return pointwise(qpe)


def _at_fixed_noise(
    mechanism: Callable[..., Array], bounds: tuple[ArrayLike, ArrayLike] | None
) -> PointFunction:
    def qpe(x: Array, y: Array) -> Array:
        ends = bounds and (jnp.asarray(bounds[0], y.dtype), jnp.asarray(bounds[1], y.dtype))
        noise = find_root(lambda u: mechanism(x, u) - y, y, ends)
        # Under additive noise the gradient ignores u, and would hide that there is none.
        return jnp.where(jnp.isnan(noise), jnp.nan, grad(mechanism)(x, noise))

    return pointwise(qpe)
