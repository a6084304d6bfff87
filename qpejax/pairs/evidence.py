"""Measures of how badly x → y explains a pair. Lower is better, and all are logarithms."""

from operator import itemgetter
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, Bool, Float

from qpejax.core import loops
from qpejax.core.entropy import SPACING_BIAS, spacing_entropy, unevenness
from qpejax.core.linalg import matmul
from qpejax.core.masked import masked_mean, masked_ranks, masked_variance, row_count
from qpejax.core.masks import keep_rows
from qpejax.flows.stages import Fitted, Stages, fit_stages
from qpejax.pairs.cleaning import CauseEffect
from qpejax.pairs.identifiability import doubt, smooth_components
from qpejax.pairs.kernel import kernel_residual
from qpejax.pairs.levels import fit_levels
from qpejax.pairs.recipes import NEWTON, log_residual
from qpejax.pairs.residuals import outside_constant, residuals

_BUMPS, _BUMP_REACH = 13, 3.0  # HSIC's features lie one bump's width apart, over ±3 deviations.
_NOISE_REACH = 5.0  # In standard deviations. Beyond it every bump is zero already.
# The kernel density's grid points are about a bandwidth apart. Its floor keeps lone rows finite.
_DENSITY_POINTS, _DENSITY_WIDTH, _LEAST_DENSITY = 96, 0.1, 0.004
_LEAST_COVARIANCE = 0.003  # Near what chance alone gives.
_LEAST_GAIN = 0.01  # In nats a row. The same.

Column = Float[Array, " n"]
Rows = Bool[Array, " n"]


class PairEvidence(NamedTuple):
    costs: dict[str, Float[Array, ""]]
    tests: dict[str, Float[Array, ""]]  # Of the location-scale model's fit.
    traits: dict[str, Float[Array, ""]]  # Of the effect.
    log_residual: Float[Array, ""]  # That of `qpe_f`.
    doubt: Float[Array, ""]
    ties: Float[Array, ""]  # The chance that two rows hold the same effect.
    distinct: Float[Array, ""]  # The effect's number of values, over that of the rows.


class _Fits(NamedTuple):
    values: Stages
    scores: Stages  # Of the effect's normal scores, which no monotone distortion changes.
    by_level: Stages  # Given a cause of few levels, with its ties intact.
    alone: Stages  # Given nothing.


def measure_evidence(way: CauseEffect) -> PairEvidence:
    cause, effect, mask = way
    levels = fit_levels(way)
    fits = _fit_flows(way, levels.discrete_cause & ~levels.discrete_effect)
    plain, supple = fits.values.location_scale, fits.values.supple
    alone, by_level = fits.alone.location_scale, fits.by_level.location_scale
    columns = jnp.stack([cause.values, supple.u, alone.u, by_level.u])
    of_cause, of_noise, *of_latents = jax.vmap(spacing_entropy, (0, None))(columns, mask)
    saved = _corrected_length(alone, of_latents[0], mask) - _corrected_length(
        by_level, of_latents[1], mask
    )
    gain = jnp.where(
        levels.discrete_effect, levels.gain, jnp.where(levels.discrete_cause, saved, 0)
    )
    found = residuals(fits.values, way)
    costs = found._asdict() | {
        "kernel_qpe": jnp.log(kernel_residual(cause.values, effect.values, mask, mask, mask)),
        "linear_qpe": outside_constant(fits.scores.supple, mask),
        "independence": log_dependence(cause.values, plain.z, mask),
        "rank_independence": log_rank_dependence(cause.rank, plain.z, mask),
        "crowding": crowding(cause.values, fits.scores.location_scale.log_scale, mask),
        "code_length": fits.scores.stiff.code_length,
        "entropy": of_cause + of_noise - masked_mean(supple.log_slope, mask),
        "evenness": unevenness(cause.values, mask),
        "levels": -gain,
    }
    tests = {
        "noise_dependence": costs["rank_independence"],
        "qpe_distance": found.loose_qpe,
        "copula_gain": log_gain_over_copula(way, fits.scores.location_scale.loss),
    }
    distinct = (effect.level.max() + 1).astype(gain.dtype) / row_count(mask, gain)
    residual = log_residual(
        NEWTON.tests["quantile"], fits.values.flows, cause.values, effect.values, None, mask
    )
    return PairEvidence(
        costs, tests, levels.effect_traits, residual, doubt(way, levels), effect.ties, distinct
    )


def _corrected_length(flow: Fitted, latent_entropy: Array, mask: Rows) -> Float[Array, ""]:
    """The code length, less the KL divergence of the flow's latent from a standard normal.

    A smooth flow blurs sharp edges and spikes in the noise. The spacing entropy does not.
    """
    blur = -masked_mean(norm.logpdf(flow.u), mask) - latent_entropy
    return flow.code_length - jnp.maximum(blur - SPACING_BIAS, 0)


def _fit_flows(way: CauseEffect, by_level: Bool[Array, ""]) -> _Fits:
    """The fits share one compiled loop. The last two are zero unless `by_level`."""
    cause, effect, mask = way
    causes = jnp.stack([cause.values, cause.values, cause.recorded, 0 * cause.values])
    effects = jnp.stack([effect.values, effect.scores, effect.values, effect.values])

    fit_one = jax.jit(fit_stages)  # The shapes and the loop then share one trace.

    def fit(index: Array, fits: Stages) -> Stages:
        found = fit_one(causes[index], effects[index], mask)
        return jax.tree.map(lambda all_fits, one: all_fits.at[index].set(one), fits, found)

    shapes = jax.eval_shape(fit_one, causes[0], effects[0], mask)
    empty = jax.tree.map(lambda one: jnp.zeros((len(causes), *one.shape), one.dtype), shapes)
    fits = loops.fori_loop(0, jnp.where(by_level, 4, 2), fit, empty)
    return _Fits(*(jax.tree.map(itemgetter(index), fits) for index in range(len(causes))))


def log_dependence(a: Column, b: Column, mask: Rows) -> Float[Array, ""]:
    """A normalized HSIC, with Gaussian bumps for features."""

    def features(values: Column) -> Float[Array, "n k"]:
        z = (values - masked_mean(values, mask)) / jnp.sqrt(masked_variance(values, mask))
        z = jnp.clip(z, -_NOISE_REACH, _NOISE_REACH)
        centres = jnp.linspace(-_BUMP_REACH, _BUMP_REACH, _BUMPS, dtype=z.dtype)
        bumps = jnp.exp(-2 * (z[:, None] - centres[None]) ** 2)
        centred = keep_rows(bumps - masked_mean(bumps, mask)[None], mask)
        return centred / jnp.sqrt((centred**2).sum())

    first, second = jax.vmap(features)(jnp.stack([a, b]))
    return jnp.log((matmul(first.T, second) ** 2).sum())


def log_rank_dependence(rank: Column, noise: Column, mask: Rows) -> Float[Array, ""]:
    """The χ² of Neyman's smooth test over its degrees of freedom, so near 0 under independence."""
    return jnp.log(smooth_components(jnp.stack([rank, masked_ranks(noise, mask)]), mask).mean())


def log_gain_over_copula(way: CauseEffect, loss: Float[Array, ""]) -> Float[Array, ""]:
    """The nats a row by which a model of the effect's normal scores beats a Gaussian copula.

    That copula is symmetric, so without a gain the asymmetries come from the marginals alone.
    """
    correlation = masked_mean(way.cause.scores * way.effect.scores, way.mask)
    unexplained = jnp.maximum(1 - correlation**2, 1e-6)
    copula_loss = jnp.log(2 * jnp.pi * jnp.e * unexplained) / 2
    return jnp.log(jnp.maximum(copula_loss - loss, 0) + _LEAST_GAIN)


def crowding(x: Column, log_scale: Column, mask: Rows) -> Float[Array, ""]:
    """|Cov(log σ(x), log p(x))|, near 0 if cause and mechanism are independent. x ascends."""
    grid = jnp.linspace(x[0], x[mask.sum() - 1], _DENSITY_POINTS)
    bumps = jnp.exp(-0.5 * ((grid[:, None] - x[None]) / _DENSITY_WIDTH) ** 2)
    weights = mask.astype(x.dtype) / row_count(mask, x)
    on_grid = matmul(bumps, weights) / (_DENSITY_WIDTH * (2 * jnp.pi) ** 0.5)
    # Each row averages the grid points near it, by the same bumps.
    log_density = matmul(jnp.log(on_grid + _LEAST_DENSITY), bumps) / (bumps.sum(0) + 1e-12)
    covariance = masked_mean((log_scale - masked_mean(log_scale, mask)) * log_density, mask)
    return jnp.log(jnp.abs(covariance) + _LEAST_COVARIANCE)
