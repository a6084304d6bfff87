"""Pair models y = g(a(x) + b(x)·w), whose QPE is known in closed form.

All functions here take scalars.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Float

from qpejax.core.gradients import grad
from qpejax.simulate.draws import Draws, Waves, random_waves

Scalar = Float[Array, ""]

# No flow with a y² term maps the whole line onto itself, so Qd-V's noise must be bounded.
_NOISE_BOUND = 2.0
_LARGEST_BEND = 0.35  # Times the noise bound it is under 1, so the Möbius map has no pole.


class Model(NamedTuple):
    mechanism: Partial  # (x, u) ↦ y, increasing in u.
    qpe: Partial  # (x, y) ↦ ψ.
    features: Partial | None  # y ↦ φ(y), which spans ψ.


class _Curves(NamedTuple):
    slope: Scalar
    location: Waves
    log_scale: Waves
    bend: Waves
    warp: Float[Array, " 2"]

    def a(self, x: Scalar) -> Scalar:
        return self.slope * x + self.location.at(x)

    def b(self, x: Scalar) -> Scalar:
        return jnp.exp(self.log_scale.at(x))

    def c(self, x: Scalar) -> Scalar:
        return _LARGEST_BEND * jnp.tanh(self.bend.at(x))

    def g(self, inner: Scalar) -> Scalar:
        return jnp.sinh(self.warp[0] * inner + self.warp[1]) / self.warp[0]

    def g_inverse(self, y: Scalar) -> Scalar:
        return (jnp.arcsinh(self.warp[0] * y) - self.warp[1]) / self.warp[0]

    def g_slope(self, y: Scalar) -> Scalar:
        """g′(g⁻¹(y))."""
        return jnp.sqrt(1 + (self.warp[0] * y) ** 2)


def _random_curves(draws: Draws, *, linear: bool = False, heteroscedastic: bool = True) -> _Curves:
    steepness, skew = draws.uniform(2)
    return _Curves(
        slope=draws.signed_uniform() * (1 if linear else 0.5),
        location=random_waves(draws, scale=0 if linear else 1),
        log_scale=random_waves(draws, scale=0.5 if heteroscedastic else 0),
        bend=random_waves(draws),
        warp=jnp.stack([0.3 + 0.4 * steepness, 2 * skew - 1]),
    )


def _location_scale(curves: _Curves, x: Scalar, u: Scalar) -> Scalar:
    return curves.a(x) + curves.b(x) * u


def _location_scale_qpe(curves: _Curves, x: Scalar, y: Scalar) -> Scalar:
    return grad(curves.a)(x) + grad(curves.b)(x) * (y - curves.a(x)) / curves.b(x)


def _warped(curves: _Curves, x: Scalar, u: Scalar) -> Scalar:
    return curves.g(_location_scale(curves, x, u))


def _warped_qpe(curves: _Curves, x: Scalar, y: Scalar) -> Scalar:
    return curves.g_slope(y) * _location_scale_qpe(curves, x, curves.g_inverse(y))


def _bent(curves: _Curves, x: Scalar, u: Scalar) -> Scalar:
    bounded = u / jnp.sqrt(1 + (u / _NOISE_BOUND) ** 2)
    return _location_scale(curves, x, bounded / (1 - curves.c(x) * bounded))


def _bent_qpe(curves: _Curves, x: Scalar, y: Scalar) -> Scalar:
    square_term = grad(curves.c)(x) * (y - curves.a(x)) ** 2 / curves.b(x)
    return _location_scale_qpe(curves, x, y) + square_term


def _constant(y: Scalar) -> Float[Array, " 1"]:
    return jnp.ones_like(y)[None]


def _affine(y: Scalar) -> Float[Array, " 2"]:
    return jnp.stack([jnp.ones_like(y), y])


def _quadratic(y: Scalar) -> Float[Array, " 3"]:
    return jnp.stack([jnp.ones_like(y), y, y**2])


def _warped_features(curves: _Curves, inner: Partial, y: Scalar) -> Float[Array, " k"]:
    return curves.g_slope(y) * inner(curves.g_inverse(y))


def location_scale_model(
    draws: Draws, *, linear: bool = False, heteroscedastic: bool = False, warped: bool = False
) -> Model:
    """The rows of the paper's table of models and bases."""
    curves = _random_curves(draws, linear=linear, heteroscedastic=heteroscedastic)
    features = Partial(_affine if heteroscedastic else _constant)
    if warped:
        features = Partial(_warped_features, curves, features)
        return Model(Partial(_warped, curves), Partial(_warped_qpe, curves), features)
    return Model(Partial(_location_scale, curves), Partial(_location_scale_qpe, curves), features)


def quadratic_model(draws: Draws) -> Model:
    """A Möbius map of the noise: the general solution of dy/dx = c₀(x) + c₁(x)·y + c₂(x)·y²."""
    curves = _random_curves(draws)
    return Model(Partial(_bent, curves), Partial(_bent_qpe, curves), Partial(_quadratic))
