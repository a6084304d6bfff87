"""How far the QPE of the `Cosine` flow lies from each span, as terms of `direction`.

All values are logarithms.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from qpejax.core.linalg import matmul, ridge_solve
from qpejax.core.masked import masked_mean, masked_variance, row_count
from qpejax.flows.stages import Fitted, Stages
from qpejax.pairs.cleaning import CauseEffect

_COEFFICIENT_TERMS = 7  # A constant, and as many cosines as the flow's shape has.
_RIDGE = 0.1  # A tenth of a row's worth, which only keeps the solve finite.
_NOISE_REACH = 3.0  # Beyond this z, a lone row would decide its own coefficient.
_ENDS = 50  # One row in this many, at each end of x, is too isolated to say how a curve bends.
# Floors, near what chance alone gives. Without them, two residuals that are both negligible could
# differ by any factor.
_LEAST_RESIDUAL, _LEAST_ADDITIVE, _LEAST_SPREAD = 1e-6, 1e-3, 0.02
_LEAST_TURNING, _LEAST_TRAVEL, _LEAST_NATS = 0.01, 0.1, 3.0

Scalar = Float[Array, ""]


class Residuals(NamedTuple):
    stiff_qpe: Scalar  # The stiff stage's distance from span(1, y).
    supple_qpe: Scalar  # The supple stage's.
    loose_qpe: Scalar  # The loose stage's.
    additive_qpe: Scalar  # The stiff stage's distance from span(1).
    reweighting: Scalar  # The likelihood that the supple stage gains.
    scale_roughness: Scalar


def residuals(stages: Stages, way: CauseEffect) -> Residuals:
    stiff, rank, mask = stages.stiff, way.cause.rank, way.mask
    not_additive = jnp.exp(stiff.log_scale) * (stiff.log_scale_slope * stiff.z + stiff.shape_effect)
    gain = jnp.maximum(stiff.loss - stages.supple.loss, 0)
    tested = jax.tree.map(lambda *fields: jnp.stack(fields), stiff, stages.supple, stages.loose)
    distances = jax.vmap(outside_location_scale, (0, None, None))(tested, rank, mask)
    return Residuals(
        stiff_qpe=distances[0],
        supple_qpe=distances[1],
        loose_qpe=distances[2],
        additive_qpe=jnp.log(masked_mean(jnp.abs(not_additive), mask) + _LEAST_ADDITIVE),
        reweighting=jnp.log(gain + _LEAST_NATS / row_count(mask, gain)),
        scale_roughness=scale_roughness(stages.location_scale, mask),
    )


def outside_location_scale(flow: Fitted, rank: Array, mask: Bool[Array, " n"]) -> Scalar:
    """The mean absolute distance of ψ from span(1, y), with coefficients smooth in x's rank."""
    frequencies = np.pi * np.arange(_COEFFICIENT_TERMS, dtype=rank.dtype)[:, None]
    cosines = jnp.where(mask[None], jnp.cos(frequencies * rank[None]), 0)
    z = jnp.clip(flow.z, -_NOISE_REACH, _NOISE_REACH)
    design = jnp.concatenate([cosines, cosines * z[None]])
    # The rest of ψ, μ′ + σ′·z, lies in the span exactly.
    within = ridge_solve(matmul(design, design.T), matmul(design, flow.shape_effect), _RIDGE)
    outside = jnp.exp(flow.log_scale) * (flow.shape_effect - matmul(within, design))
    return jnp.log(masked_mean(jnp.abs(outside), mask) + _LEAST_RESIDUAL)


def outside_constant(flow: Fitted, mask: Bool[Array, " n"]) -> Scalar:
    """The standard deviation of ψ, which is zero in a linear model."""
    return jnp.log(jnp.sqrt(masked_variance(flow.effect, mask)) + _LEAST_SPREAD)


def scale_roughness(flow: Fitted, mask: Bool[Array, " n"]) -> Scalar:
    """The total variation of σ′ over that of log σ. The rows ascend in x."""
    slots, skipped = jnp.arange(1, len(mask)), mask.sum() // _ENDS
    inner = (slots > skipped) & (slots < mask.sum() - skipped)
    curves = jnp.stack([jnp.exp(flow.log_scale) * flow.log_scale_slope, flow.log_scale])
    turning, travel = jnp.abs(jnp.diff(curves)).sum(1, where=inner[None])
    return jnp.log((turning + _LEAST_TURNING) / (travel + _LEAST_TRAVEL))
