"""The exact Stein estimator of the score."""

from functools import partial

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.inputs import Mask, as_count, as_numeric, as_setting
from qpejax.core.linalg import distance_blocks, matmul
from qpejax.core.panels import ALL, factorize, solve
from qpejax.core.status import Status, first_failure, flag, require_positive
from qpejax.scores.estimate import Columns, Derivatives, ScoreEstimate, estimate_scores
from qpejax.scores.median import median_distance

MAX_EXACT_ROWS = 12_000


def stein_scores(
    data: Float[ArrayLike, "n d"],
    *,
    mask: Mask = None,
    columns: Columns = None,
    bandwidth: ArrayLike | None = None,
    ridge: ArrayLike = 1e-3,
    max_rows: int = MAX_EXACT_ROWS,
) -> ScoreEstimate:
    """Estimate ∇ log p at the samples by inverting Stein's identity (Li and Turner 2018).

    On standardized columns, score = (K + ridge·I)⁻¹ B, with Kᵢⱼ = exp(−‖xᵢ − xⱼ‖² / 2s²) / s and
    Bᵢ = Σⱼ Kᵢⱼ (xⱼ − xᵢ) / s². The curvature comes from the same Cholesky factor (Rolland et al.
    2022). Time is O(n³) and memory O(n²). The result is in the units of `data`.

    Args:
        data: Shape (n, d).
        mask: Shape (n,). The rows that count.
        columns: Shape (d,), boolean. Estimate the score of these columns' joint density alone.
        bandwidth: s, in standard deviations. The default is the median nonzero distance.
        ridge: The default is the published one.
        max_rows: Larger data are refused. This many rows need about 2 GB in float32.

    Example:
        >>> import jax
        >>> data = jax.random.normal(jax.random.key(0), (500, 2))
        >>> score = stein_scores(data).score  # The truth is −data.
        >>> bool(jnp.median(jnp.abs(score + data)) < 0.4)
        True
    """
    table = as_numeric("data", data, 2)
    require_exact_fits(len(table), as_count("max_rows", max_rows))
    width = None if bandwidth is None else as_setting("bandwidth", bandwidth)
    method = partial(_derivatives, width, as_setting("ridge", ridge))
    return estimate_scores(method, table, mask, columns)


def require_exact_fits(rows: int, max_rows: int) -> None:
    if rows > max_rows:
        raise ValueError(
            f"`data` has {rows:,} rows, and the exact Stein estimator stops at {max_rows:,}: it "
            f"would need about {12 * rows**2 / 1e9:,.0f} GB. Use `qpejax.scores.nystrom_scores` "
            "(as `estimator=` in `fico`) or `causal_graph`, which picks it, or raise `max_rows`"
        )


def _derivatives(
    bandwidth: ArrayLike | None, ridge: ArrayLike, x: Array, mask: Array, columns: Array
) -> Derivatives:
    squares = distance_blocks(x, mask)
    if bandwidth is None:
        bandwidth = median_distance(squares, len(x), columns.sum().astype(x.dtype))
    s = jnp.asarray(bandwidth, x.dtype)
    # Rows that do not count become rows of the identity, which leaves the others' solution alone.
    diagonal = jnp.where(mask, jnp.asarray(ridge, x.dtype), 1)[:, None]

    def system(down: slice, across: slice) -> Float[Array, "rows columns"]:
        """K + diagonal, for a block that starts on the diagonal."""
        kernel = jnp.exp(squares(down, across) * (-0.5 / s**2)) / s
        kernel = jnp.where(mask[down, None] & mask[None, across], kernel, 0)
        return kernel + jnp.where(
            jnp.eye(len(kernel), kernel.shape[1], dtype=bool), diagonal[down], 0
        )

    factor, sums = factorize(system, len(x))
    # system⁻¹ (K − diag(K1)) x = x − system⁻¹ diag(system·1) x, which spares the product with K.
    degree = sums[:, None]
    score = (x - solve(factor, degree * x)) / s**2

    whole = system(ALL, ALL)
    spread = degree * x**2 - 2 * x * matmul(whole, x) + matmul(whole, x**2)
    curvature = solve(factor, spread / s**4 - (degree - diagonal) / s**2) - score**2
    bad_ridge = flag(~(jnp.asarray(ridge) >= 0), Status.INVALID_SETTING)
    return score, curvature, first_failure(require_positive(s), bad_ridge)
