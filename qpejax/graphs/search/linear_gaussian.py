"""The linear Gaussian model of one column given its parents, fitted on a correlation matrix.

Parents enter one at a time, each by a rank-one update. Every other column is regressed on them
too, so a fit also says what each of those would add as a further parent.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

_LEAST_VARIANCE = 1e-4  # A smaller share is lost in the rounding of a float32 correlation matrix.


class LinearFit(NamedTuple):
    """The regressions of k standardized columns, among them the target, on the target's parents."""

    parents: Int[Array, " s"]  # In order of entry. An unused slot holds the target's own index.
    slopes: Float[Array, "s k"]
    inverse: Float[Array, "s s"]  # Of the parents' correlation matrix.
    variances: Float[Array, " k"]  # Of the residuals.
    covariances: Float[Array, " k"]  # Between each residual and the target's.


def empty_fit(target: Array | int, correlations: Float[Array, " k"], slots: int) -> LinearFit:
    """The fit without parents. `correlations` are those of the target with every column."""
    return LinearFit(
        parents=jnp.full(slots, target, jnp.int32),
        slopes=jnp.zeros((slots, len(correlations)), correlations.dtype),
        inverse=jnp.zeros((slots, slots), correlations.dtype),
        variances=jnp.ones_like(correlations),
        covariances=correlations,
    )


def add_parent(
    fit: LinearFit,
    target: Array | int,
    parent: Int[Array, ""],
    correlations: Float[Array, " k"],
    enters: Bool[Array, ""],
) -> LinearFit:
    """The fit with one more parent if `enters`. `correlations` are those of that parent."""
    enters &= fit.variances[parent] > _LEAST_VARIANCE  # Else the others already determine it.
    size = (fit.parents != target).sum(dtype=jnp.int32)
    slot = jnp.arange(len(fit.parents), dtype=jnp.int32) == size
    partial_covariances = correlations - (correlations[fit.parents][:, None] * fit.slopes).sum(0)
    precision = jnp.where(enters, 1 / fit.variances[parent], 0)
    change = jnp.where(slot, 1, -fit.slopes[:, parent])
    entered = enters & (jnp.arange(len(correlations), dtype=jnp.int32) == parent)
    return LinearFit(
        parents=jnp.where(enters & slot, parent, fit.parents),
        slopes=fit.slopes + precision * change[:, None] * partial_covariances[None],
        inverse=fit.inverse + precision * change[:, None] * change[None],
        variances=jnp.where(entered, 0, fit.variances - precision * partial_covariances**2),
        covariances=fit.covariances - precision * partial_covariances[target] * partial_covariances,
    )


def explained_variance(fit: LinearFit) -> Float[Array, " k"]:
    """By how much each column, as a further parent, would lower the target's residual variance."""
    return jnp.where(fit.variances > _LEAST_VARIANCE, fit.covariances**2 / fit.variances, 0)


def information(explained: Array, residual: Array) -> Array:
    """The nats a row gained when the variance falls from `residual + explained` to `residual`."""
    resolved = jnp.minimum(explained, jnp.maximum(residual + explained - _LEAST_VARIANCE, 0))
    # log1p keeps a faint edge's few millionths of a nat, which a million rows multiply.
    return jnp.log1p(resolved / jnp.maximum(residual, _LEAST_VARIANCE)) / 2
