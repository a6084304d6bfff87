"""The linear Gaussian model of one column given its parents, fitted on a correlation matrix.

Parents enter one at a time, each as a row of a Cholesky factor. Every other column is regressed on
them too, so a fit also says what each of those would add as a further parent.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.linalg import matmul

_LEAST_VARIANCE = 1e-4  # A smaller share is lost in the rounding of a float32 correlation matrix.


class LinearFit(NamedTuple):
    """The regressions of k standardized columns, among them the target, on the target's parents."""

    parents: Int[Array, " s"]  # In order of entry. An unused slot holds the target's own index.
    loadings: Float[Array, "s k"]  # On the whitened parents.
    root: Float[Array, "s s"]  # The inverse Cholesky factor of the parents' correlation matrix.
    variances: Float[Array, " k"]  # Of the residuals.
    covariances: Float[Array, " k"]  # Between each residual and the target's.

    def slopes(self, column: Array | int) -> Float[Array, " s"]:
        return matmul(self.loadings[:, column], self.root)


def empty_fit(target: Array | int, correlations: Float[Array, " k"], slots: int) -> LinearFit:
    """The fit without parents. `correlations` are those of the target with every column."""
    return LinearFit(
        parents=jnp.full(slots, target, jnp.int32),
        loadings=jnp.zeros((slots, len(correlations)), correlations.dtype),
        root=jnp.zeros((slots, slots), correlations.dtype),
        variances=jnp.ones_like(correlations),
        covariances=correlations,
    )


def add_parent(
    fit: LinearFit,
    target: Array | int,
    slot: Int[Array, ""],
    parent: Int[Array, ""],
    correlations: Float[Array, " k"],
    enters: Bool[Array, ""],
) -> LinearFit:
    """The fit with `parent`, which has those `correlations`, in a free `slot`, if it `enters`."""
    enters &= fit.variances[parent] > _LEAST_VARIANCE  # Else the others already determine it.
    scale = jnp.where(enters, jax.lax.rsqrt(fit.variances[parent]), 0)
    shared = fit.loadings[:, parent]
    is_slot = jnp.arange(len(fit.parents), dtype=jnp.int32) == slot
    loadings = scale * (correlations - (shared[:, None] * fit.loadings).sum(0))
    weights = scale * jnp.where(is_slot, 1, -(shared[:, None] * fit.root).sum(0))
    entered = enters & (jnp.arange(len(correlations), dtype=jnp.int32) == parent)
    return LinearFit(
        parents=jnp.where(enters & is_slot, parent, fit.parents),
        loadings=fit.loadings.at[slot].set(loadings, mode="drop"),
        root=fit.root.at[slot].set(weights, mode="drop"),
        variances=jnp.where(entered, 0, fit.variances - loadings**2),
        covariances=fit.covariances - loadings[target] * loadings,
    )


def explained_variance(fit: LinearFit) -> Float[Array, " k"]:
    """By how much each column, as a further parent, would lower the target's residual variance."""
    return jnp.where(fit.variances > _LEAST_VARIANCE, fit.covariances**2 / fit.variances, 0)


def information(explained: Array, residual: Array) -> Array:
    """The nats a row gained when the variance falls from `residual + explained` to `residual`."""
    resolved = jnp.minimum(explained, jnp.maximum(residual + explained - _LEAST_VARIANCE, 0))
    # log1p keeps a faint edge's few millionths of a nat, which a million rows multiply.
    return jnp.log1p(resolved / jnp.maximum(residual, _LEAST_VARIANCE)) / 2
