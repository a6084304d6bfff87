"""The `Cosine` flow at each row of a pair, after four stages of its fit."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core.status import Status
from qpejax.core.units import Units
from qpejax.flows.cosine import LOOSE_STAGES, TESTED_STAGES, Cosine
from qpejax.flows.fitting import newton_fit
from qpejax.flows.gauss_newton import Iterates
from qpejax.flows.model import FlowModel, Trend

_KEPT = (2, 3, 4, 6)  # Which stages of the fit end in the fields of `Stages`.

Rows = Float[Array, " n"]


class Fitted(NamedTuple):
    """A flow at each row, on the standardized scale. ψ = μ′ + σ′·z + σ·shape_effect."""

    z: Rows  # (y − μ) / σ.
    u: Rows
    log_scale: Rows  # log σ.
    log_slope: Rows  # log ∂ᵧu.
    effect: Rows  # ψ.
    log_scale_slope: Rows  # σ′ / σ.
    shape_effect: Rows  # The QPE of x on z, which is zero in a location-scale model.
    loss: Float[Array, ""]  # The negative log-likelihood a row.
    code_length: Float[Array, ""]  # The same with the parameters integrated out.


class Stages(NamedTuple):
    location_scale: Fitted  # The noise has one shape for all x, so the QPE lies in span(1, y).
    stiff: Fitted  # Each tail of the noise may also stretch with x.
    supple: Fitted  # Mass may also pass from one mode to another.
    loose: Fitted  # The same with weak priors, so that the shape may change sharply.
    flows: list[FlowModel]  # The stiff and the supple stage, which `qpe_f` tests.


def fit_stages(x: Rows, y: Rows, mask: Bool[Array, " n"]) -> Stages:
    """Fit y given x. Both are standardized, x ascends, and the rows that do not count come last."""
    # `Cosine` starts at zero, whatever the key.
    fit = newton_fit(
        jax.random.key(0), Cosine(), x[:, None], y, mask, then=LOOSE_STAGES, ascending=True
    )
    ends = jax.tree.map(lambda field: jnp.stack([field[at] for at in _KEPT]), fit.ends)
    fits = jax.vmap(partial(_at_rows, fit.constants, fit.trend, x, y))(ends)
    zero, one = jnp.zeros((), y.dtype), jnp.ones((), y.dtype)
    units = Units(zero, zero, one)
    flows = fit.flows(units, units, jnp.int32(Status.OK))[: -len(LOOSE_STAGES)][-TESTED_STAGES:]
    return Stages._make([*(Fitted(*stage) for stage in zip(*fits, strict=True)), flows])


def _at_rows(constants: Any, trend: Trend, x: Rows, y: Rows, fit: Iterates) -> Fitted:
    def layers(x: Rows) -> tuple[tuple[Rows, Rows, Rows], Rows]:
        variables, causes = {"params": fit.params, **constants}, x[:, None]
        found: Any = Cosine().apply(
            variables, causes, trend.residual(causes, y), mutable="intermediates"
        )
        (u, log_slope), [(log_scale, z)] = found[0], found[1]["intermediates"]["location_scale"]
        return (u, z, log_scale + jnp.log(trend.spread)), log_slope - jnp.log(trend.spread)

    # Rows do not interact, so one forward pass gives every row's derivatives in x.
    (u, z, log_scale), (u_slope, z_slope, log_scale_slope), log_slope = jax.jvp(
        layers, (x,), (jnp.ones_like(x),), has_aux=True
    )
    effect = -u_slope * jnp.exp(-log_slope)
    shape_effect = z_slope + effect * jnp.exp(-log_scale)
    return Fitted(
        z, u, log_scale, log_slope, effect, log_scale_slope, shape_effect, fit.loss, fit.code_length
    )
