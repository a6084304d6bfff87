"""Fit y = μ(x) + σ(x)·ε by robust penalized regression, with no model of the noise's shape."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from qpejax.core import loops
from qpejax.core.features import positions
from qpejax.core.linalg import matmul, raised_inverse_cholesky, squared_distances
from qpejax.core.masked import masked_mean, spread_rows
from qpejax.core.masks import keep_rows

_ROUNDS = 12
# Data show a location in more detail than a scale. A vector cause gets half as many cosines for
# each component, and Gaussian bumps for their interactions.
_LOCATION_COSINES, _SCALE_COSINES = 40, 16
_LOCATION_BUMPS, _SCALE_BUMPS = 128, 32
_MARGIN = 0.1  # Cosines are flat at both ends, so the data keep this far from them.
# No residual pulls on the location by more than this many σ. That loss is convex, so it cannot
# settle on one mode of the noise here and on another there.
_HUBER = 3.0
_FREEDOM = 8.0  # Of the Student's t whose score fits the scale, which bounds a row's pull on it.
_VAGUE = 100.0  # A prior variance that says nothing about standardized data.
# The hyperprior of an amplitude: half a parameter's worth of evidence for a nearly flat curve.
_USUAL_AMPLITUDE, _USUAL_WEIGHT = 0.01, 0.5
_JITTER = 2e-6  # On a unit diagonal. It damps each step, and so biases no fit.

Rows = Float[Array, " n"]


class LocationScaleFit(NamedTuple):
    location: Rows
    log_scale: Rows
    leverage: Rows  # The variance of the fitted location, over σ².


class _Regressors(NamedTuple):
    """A line, cosines and bumps. Each of those groups has one amplitude, which is learnt."""

    values: Float[Array, "p n"]
    spectrum: Float[Array, " p"]  # Prior variances, before the amplitude.
    groups: Float[Array, "3 p"]  # Which group each feature is in.


class _Curve(NamedTuple):
    coefficients: Float[Array, " p"]
    amplitudes: Float[Array, " 3"]
    fitted: Rows
    leverage: Rows


def fit_location_scale(
    x: Float[Array, "n d"], y: Rows, mask: Bool[Array, " n"], scaled: bool
) -> LocationScaleFit:
    """For standardized data. Unless `scaled`, σ is the same for all x."""
    place = _MARGIN + (1 - 2 * _MARGIN) * positions(x, mask)
    of_location = _features(x, place, mask, _LOCATION_COSINES, _LOCATION_BUMPS)
    of_scale = _features(x, place, mask, _SCALE_COSINES, _SCALE_BUMPS)
    counts = mask.astype(y.dtype)
    information = 2 * _FREEDOM / (_FREEDOM + 3)  # Fisher's, of log σ.

    def improve(_: Array, curves: tuple[_Curve, _Curve]) -> tuple[_Curve, _Curve]:
        location, scale = curves
        precision, residuals = jnp.exp(-2 * scale.fitted), y - location.fitted
        weights = counts * precision * jax.lax.rsqrt(1 + precision * (residuals / _HUBER) ** 2)
        location = _step(of_location, location, weights, residuals)
        # A row draws the fit towards itself, which would let σ collapse onto a few rows.
        squares = precision * (y - location.fitted) ** 2 / jnp.maximum(1 - location.leverage, 0.1)
        score = (_FREEDOM + 1) * squares / (_FREEDOM + squares) - 1
        # Fisher scoring lowers σ slowly, so its common level takes a whole step by itself.
        level = jnp.log(jnp.maximum(masked_mean(score + 1, mask), 1e-4)) / 2
        score = (_FREEDOM + 1) * squares / (_FREEDOM * jnp.exp(2 * level) + squares) - 1
        shifted = scale.coefficients.at[0].add(level)
        scale = scale._replace(coefficients=shifted, fitted=scale.fitted + level)
        if scaled:
            scale = _step(of_scale, scale, counts * information, score / information)
        return location, scale

    start = _flat(of_location, y), _flat(of_scale, y)
    location, scale = loops.fori_loop(0, _ROUNDS, improve, start)
    return LocationScaleFit(location.fitted, scale.fitted, location.leverage)


def _features(x: Array, place: Array, mask: Array, cosines: int, bumps: int) -> _Regressors:
    rows, causes = x.shape
    turns = np.arange(1, (cosines if causes == 1 else cosines // 2) + 1, dtype=x.dtype)
    line = jnp.concatenate([jnp.ones((1, rows), x.dtype), x.T])
    waves = jnp.cos(np.pi * turns[None, :, None] * place.T[:, None]).reshape(-1, rows)
    joint = jnp.zeros((0, rows), x.dtype)
    if causes > 1:
        centres, real = spread_rows(x, mask, bumps)
        joint = keep_rows(jnp.exp(-squared_distances(x[centres], x) / causes), real)
    matern = np.tile((1 + (turns / 2) ** 2) ** -2, causes)  # The spectrum of a Matérn-3/2 process.
    spectrum = np.concatenate([np.ones(len(line)), matern, np.ones(len(joint))])
    groups = np.repeat(np.eye(3), [len(line), len(waves), len(joint)], axis=1)
    values = jnp.where(mask[None], jnp.concatenate([line, waves, joint]), 0)
    return _Regressors(values, jnp.asarray(spectrum, x.dtype), jnp.asarray(groups, x.dtype))


def _flat(features: _Regressors, y: Rows) -> _Curve:
    amplitudes = jnp.array([_VAGUE, 1.0, 0.1], y.dtype)
    return _Curve(jnp.zeros(len(features.values), y.dtype), amplitudes, 0 * y, 0 * y)


def _step(features: _Regressors, curve: _Curve, weights: Rows, residuals: Rows) -> _Curve:
    """One step of penalized weighted least squares, and MacKay's (1992) of the amplitudes."""
    values, spectrum, groups = features
    penalty = 1 / (spectrum * matmul(curve.amplitudes, groups))
    gram = matmul(values * weights[None], values.T)
    unit = jax.lax.rsqrt(jnp.diagonal(gram) + penalty)
    balanced = (gram + jnp.diag(penalty)) * jnp.outer(unit, unit)
    root = raised_inverse_cholesky(balanced, jnp.full_like(unit, _JITTER)) * unit[None]
    gradient = matmul(values, weights * residuals) - penalty * curve.coefficients
    coefficients = curve.coefficients + matmul(matmul(root, gradient), root)

    leverages = weights * (matmul(root, values) ** 2).sum(0)
    freedom = jnp.maximum(matmul(groups, (matmul(root.T, root) * gram).sum(1)), 0)
    squares = matmul(groups, coefficients**2 / spectrum)
    amplitudes = (squares + _USUAL_WEIGHT * _USUAL_AMPLITUDE) / (freedom + _USUAL_WEIGHT)
    return _Curve(
        coefficients, amplitudes.at[0].set(_VAGUE), matmul(coefficients, values), leverages
    )
