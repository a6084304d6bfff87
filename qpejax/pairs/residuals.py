"""How far the QPE of the staged flows lies from each span. All values are logarithms."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from qpejax.flows.stages import Fitted, Stages
from qpejax.numerics.linalg import matmul, ridge_solve
from qpejax.numerics.masked import masked_mean, masked_variance, row_count
from qpejax.pairs.cleaning import CauseEffect

_COEFFICIENT_WAVES = 7
_RIDGE = 0.1
_NOISE_REACH = 3.0  # Beyond it, a lone row would fit itself.
_ENDS = 50  # One row in this many, at each end, is too lonely to say how a curve bends.
# Floors, near what chance alone gives. Without them two nothings could differ by any factor.
_LEAST_RESIDUAL, _LEAST_ADDITIVE, _LEAST_SPREAD = 1e-6, 1e-3, 0.02
_LEAST_TURNING, _LEAST_TRAVEL, _LEAST_NATS = 0.01, 0.1, 3.0

Scalar = Float[Array, ""]


class Residuals(NamedTuple):
    stiff_qpe: Scalar
    supple_qpe: Scalar
    additive_qpe: Scalar
    reweighting: Scalar
    scale_roughness: Scalar


def residuals(stages: Stages, way: CauseEffect) -> Residuals:
    stiff, mask = stages.stiff, way.mask
    off_centre = jnp.exp(stiff.log_scale) * (stiff.log_scale_slope * stiff.z + stiff.shape_effect)
    gain = jnp.maximum(stiff.loss - stages.supple.loss, 0)
    return Residuals(
        stiff_qpe=outside_location_scale(stiff, way.cause.rank, mask),
        supple_qpe=outside_location_scale(stages.supple, way.cause.rank, mask),
        additive_qpe=jnp.log(masked_mean(jnp.abs(off_centre), mask) + _LEAST_ADDITIVE),
        reweighting=jnp.log(gain + _LEAST_NATS / row_count(mask, gain)),
        scale_roughness=scale_roughness(stages.location_scale, mask),
    )


def log_residual(found: Residuals) -> Float[Array, "..."]:
    """The logarithm of the weighted geometric mean that `qpe_f` compares."""
    return (found.stiff_qpe + 2 * found.supple_qpe) / 3


def outside_location_scale(flow: Fitted, rank: Array, mask: Bool[Array, " n"]) -> Scalar:
    """The mean absolute distance of ψ from span(1, y), with coefficients smooth in x's rank."""
    turns = np.pi * np.arange(_COEFFICIENT_WAVES, dtype=rank.dtype)[:, None]
    waves = jnp.where(mask[None], jnp.cos(turns * rank[None]), 0)
    design = jnp.concatenate([waves, waves * jnp.clip(flow.z, -_NOISE_REACH, _NOISE_REACH)[None]])
    within = ridge_solve(matmul(design, design.T), matmul(design, flow.shape_effect), _RIDGE)
    outside = jnp.exp(flow.log_scale) * (flow.shape_effect - matmul(within, design))
    return jnp.log(masked_mean(jnp.abs(outside), mask) + _LEAST_RESIDUAL)


def outside_constant(flow: Fitted, mask: Bool[Array, " n"]) -> Scalar:
    """The standard deviation of ψ, which is zero in a linear model."""
    return jnp.log(jnp.sqrt(masked_variance(flow.effect, mask)) + _LEAST_SPREAD)


def scale_roughness(flow: Fitted, mask: Bool[Array, " n"]) -> Scalar:
    """How much σ′ turns for each unit that log σ travels. The rows ascend in x."""
    slots, skipped = jnp.arange(1, len(mask)), mask.sum() // _ENDS
    inner = (slots > skipped) & (slots < mask.sum() - skipped)
    curves = jnp.stack([jnp.exp(flow.log_scale) * flow.log_scale_slope, flow.log_scale])
    turning, travel = jnp.abs(jnp.diff(curves)).sum(1, where=inner[None])
    return jnp.log((turning + _LEAST_TURNING) / (travel + _LEAST_TRAVEL))
