"""What every score estimator returns, and the checks that they share."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.core.blas import with_serial_blas
from qpejax.core.centring import offset_of, shifted
from qpejax.core.compile import compiled
from qpejax.core.inputs import Mask, as_mask, as_numeric, float_type
from qpejax.core.masked import masked_variance
from qpejax.core.results import Result, pytree, void_unless_ok
from qpejax.core.standardize import standardize
from qpejax.core.status import Status, first_failure, flag

Columns = Bool[ArrayLike, " d"] | None
Derivatives = tuple[Float[Array, "n d"], Float[Array, "n d"], Int[Array, ""]]


@pytree
class ScoreEstimate(Result):
    """Derivatives of the log-density at the samples. Zero in rows and columns that do not count.

    Attributes:
        score: ∂ⱼ log p.
        curvature: ∂ⱼ² log p. Compiled code that does not use it does not compute it.
        fisher_information: The variance of each column of `score`.
        status: A `Status`. Unless it is OK, the other fields are NaN.
    """

    score: Float[Array, "... n d"]
    curvature: Float[Array, "... n d"]
    fisher_information: Float[Array, "... d"]
    status: Int[Array, "..."]


def estimate_scores(
    method: Callable[[Array, Array, Array], Derivatives],
    data: ArrayLike,
    mask: Mask,
    columns: Columns,
) -> ScoreEstimate:
    """Run `method(standardized data, mask, columns)` and give its answer in the data's units."""
    table = as_numeric("data", data, 2)
    if table.size == 0:
        raise ValueError(f"`data` is empty: its shape is {table.shape}")
    counts = as_mask(mask, len(table))
    kept: Any = np.ones(table.shape[1], bool) if columns is None else jnp.asarray(columns)
    if kept.dtype != bool or kept.shape != table.shape[1:]:
        raise ValueError(f"`columns` must be a boolean array of shape {table.shape[1:]}")
    near = shifted(table, offset_of(table, counts), float_type(table))
    return with_serial_blas(_estimate, method, near, counts, kept)


@compiled
def _estimate(
    method: Callable[[Array, Array, Array], Derivatives], data: Array, mask: Array, columns: Array
) -> ScoreEstimate:
    values, _, scale, status = standardize(data, mask)
    score, curvature, method_status = method(jnp.where(columns[None], values, 0), mask, columns)
    counts = mask[:, None] & columns[None]
    score = jnp.where(counts, score / scale[None], 0)
    curvature = jnp.where(counts, curvature / scale[None] ** 2, 0)
    information = masked_variance(score, mask)
    unsolved = flag(~jnp.isfinite(information).all(), Status.SOLVE_FAILED)
    status = first_failure(status, method_status, unsolved)
    return ScoreEstimate(*void_unless_ok(status, (score, curvature, information)), status)


def unpack_scores(estimate: ScoreEstimate | Array, shape: tuple[int, ...]) -> Derivatives:
    """The score, curvature and status, from what a user's estimator may return."""
    if isinstance(estimate, ScoreEstimate):
        return estimate.score, estimate.curvature, estimate.status
    if getattr(estimate, "shape", None) != shape:
        raise ValueError(f"`estimator` must give a ScoreEstimate or an array of shape {shape}")
    return estimate, jnp.full_like(estimate, jnp.nan), jnp.int32(Status.OK)
