"""Turn two residuals into a `Direction`."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.results import Direction, void_unless_ok
from qpejax.core.status import Status, first_failure, flag


def compare_residuals(
    residuals: Float[Array, " 2"], status: Int[Array, ""], tied: Bool[Array, ""]
) -> Direction:
    """score = log(backward / forward), as a difference so that a swap negates it exactly."""
    logs = jnp.log(jnp.maximum(residuals, jnp.finfo(residuals.dtype).tiny))
    status = first_failure(status, flag(~jnp.isfinite(logs).all(), Status.SOLVE_FAILED))
    fields = logs[1] - logs[0], residuals[0], residuals[1]
    return Direction(*void_unless_ok(status, fields), status, tied=tied)
